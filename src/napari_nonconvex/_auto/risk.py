"""Stein's unbiased estimate of a model's squared error, by Monte Carlo, on a few blocks.

For noise of covariance Σ, the error of u(f) is ‖u − f‖² + 2·tr(Σ ∂u/∂f), less a constant. The trace
comes from a second restoration, of f plus a little simulated noise (Ramani, Blu and Unser).
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._declarations import Array
from .._noise import Gaussian, Rician
from .._operators.steering import Steered, Steering, gaussian_blur
from .._solvers import Model, Setting, solve
from .._solvers.conjugate_gradients import ConjugateGradients
from .._solvers.steered import steer
from .._solvers.workspace import filled
from .._traits import traits_of
from .noise import NoiseEstimate
from .spectrum import colour

_NUDGE = 0.3  # of the noise level; a smaller one would miss the jumps of a nonconvex model
_FEWEST_PROBES = 1 << 13  # voxels; a smaller image is probed several times over
_SEAM = 2  # voxels that don't count where two blocks meet


class Risk(NamedTuple):
    """Sums over the blocks, in units of sigma²."""

    error: float  # up to a constant that all models share
    freedom: float  # the trace; near the best weight, about the size of the true error


class Trial:
    """Restores the same blocks with one model after another. `pause` is called often."""

    def __init__(
        self,
        blocks: Array,
        weights: Array,
        estimate: NoiseEstimate,
        setting: Setting,
        pause: Callable[[], None],
    ) -> None:
        assert estimate.model.sigma
        self._noise, self._sigma = estimate.model, estimate.model.sigma
        self._setting, self._pause, self._blocks = setting, pause, blocks
        known = ~np.isnan(blocks) & ~np.isin(blocks, estimate.clipped)
        self._origin = float(np.nanmean(blocks))
        self._f = np.nan_to_num(self._normalised(blocks))
        noise = self._noise.in_units(self._origin, self._sigma)
        self._unit_noise, widths = noise, [1.5] * (blocks.ndim - 2)
        present = gaussian_blur((~np.isnan(blocks)).astype(np.float32), widths)
        level = gaussian_blur(self._f, widths) / np.maximum(present, 1e-6)
        self._variances = known * noise.variance(level)
        self._weights = (known * weights.reshape(-1, *[1] * (blocks.ndim - 1))).astype(np.float32)
        if len(blocks) > 1 and blocks.shape[2] > 4 * _SEAM:
            self._weights[:, :, :_SEAM] = self._weights[:, :, -_SEAM:] = 0
        if isinstance(noise, Rician):  # the air around a body is of little interest
            self._weights *= np.clip(noise.unbias(level) - (noise.offset or 0) - 1, 0.05, 1)
        repeats = min(math.ceil(_FEWEST_PROBES / blocks.size), 8 if setting.psf is None else 1)
        white = np.random.default_rng(0).choice([-1.0, 1.0], (repeats, *blocks.shape))
        probes = colour(white.reshape(-1, *blocks.shape[2:]), estimate.spectrum)
        self._probes = (probes.reshape(white.shape) * np.sqrt(self._variances)).astype(np.float32)
        nudged = blocks + (_NUDGE * self._sigma) * self._probes.astype(float)
        self._inputs = np.concatenate([blocks, *nudged])
        self._system: ConjugateGradients | None = None
        self._steerings: dict[float, Steering] = {}

    def risk(self, model: Model) -> Risk:
        """The estimate. With a PSF, it is that of the result blurred again."""
        warm = isinstance(model.order, Steered) and traits_of(model.potential).quadratic
        if warm and self._setting.psf is None:
            outputs = self._steered(model)
        else:
            outputs = self._solved(self._inputs, model, max(self._setting.tol, 1e-3))
        u, *nudged = outputs.reshape(-1, *self._f.shape)
        response = np.mean((np.array(nudged) - u) * self._probes, axis=0) / _NUDGE
        freedom = self._total(response)
        return Risk(self._total(np.square(u - self._f)) + 2 * freedom, freedom)

    def discrepancy(self, model: Model) -> float:
        """The mean square of Ku − f, over that of the noise."""
        u = self._solved(self._blocks, model, self._setting.tol)
        return self._total(np.square(u - self._f)) / (self._total(self._variances) or 1)

    def _total(self, values: Array) -> float:
        return float((values * self._weights).sum(dtype=float))

    def _normalised(self, values: Array) -> Array:
        return np.asarray((values - self._origin) / self._sigma, np.float32)

    def _solved(self, inputs: Array, model: Model, tol: float) -> Array:
        """Ku for each input. Without a PSF they are joined end to end, and solved at once."""
        if isinstance(model.noise, Rician):  # the data scatter about the biased mean
            model = dataclasses.replace(model, noise=Gaussian(self._sigma, model.noise.correlation))
        setting = dataclasses.replace(self._setting, tol=tol)

        def fitted(stack: Array) -> Array:
            return solve(stack, model, setting, lambda _: bool(self._pause()), blurred=True).image

        if setting.psf is None:
            outputs = np.split(fitted(np.concatenate(inputs, axis=1)), len(inputs), axis=1)
        else:
            outputs = [fitted(stack) for stack in inputs]
        return np.nan_to_num(self._normalised(np.stack(outputs)))

    def _steered(self, model: Model) -> Array:
        """The quadratic steered model, started from the last result."""
        assert isinstance(model.order, Steered)
        if self._system is None:
            missing = np.isnan(self._inputs)
            self._filled = self._normalised(self._inputs)
            if missing.any():
                self._filled = np.stack(list(map(filled, self._filled, missing)))
            known = (~missing).astype(np.float32)
            self._system = ConjugateGradients(self._filled, known, None, self._setting.workers)
        system, pilot = self._system, model.order.width
        if pilot not in self._steerings:
            steering = self._steerings[pilot] = Steering(self._filled.shape, np.float32)
            for _ in steer(steering, self._filled, pilot, self._setting.spacing, self._unit_noise):
                self._pause()
        stiffness = model.weight * traits_of(model.potential).curvature
        system.start(self._steerings[pilot], model.order.weights(stiffness))
        for _ in range(50):
            for _ in system.iterate():
                self._pause()
            if system.excess <= 1e-4 * system.energy:
                break
        return system.u
