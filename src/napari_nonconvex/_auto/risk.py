"""Stein's unbiased estimate of a model's squared error, by Monte Carlo, on a few blocks.

For noise of covariance Σ, the error of u(f) is ‖u − f‖² + 2·tr(Σ ∂u/∂f), less a constant. The trace
comes from a second restoration, of f plus a little simulated noise (Ramani, Blu and Unser).
"""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._declarations import Array
from .._noise import Gaussian, Rician
from .._operators import Blur
from .._operators.steering import Steered, Steering, gaussian_blur
from .._solvers import Model, Setting, match_solver, solve
from .._solvers.conjugate_gradients import ConjugateGradients
from .._solvers.steered import steer
from .._solvers.workspace import filled
from .._traits import traits_of
from .noise import NoiseEstimate
from .search import line_minimum
from .spectrum import colour

# Over the noise level. A small nudge would miss the jumps of a nonconvex model, and a large one
# makes a pilot look noisier than it is.
_NUDGE, _SMALL_NUDGE = 0.3, 0.08
_FEWEST_PROBES = 1 << 15  # voxels; a smaller image is probed several times over
_DAMPING = 0.1  # of the mean power that a PSF lets through
_SEAM = 2  # voxels that don't count where two blocks meet
_MOST_STEPS = 12
_MOST_ROUNDS = 50  # of conjugate gradients, after which the search had better end


class Risk(NamedTuple):
    """Sums over the blocks, in units of sigma²."""

    error: float  # up to a constant that all models share
    freedom: float  # the trace; near the best weight, about the size of the true error


class Trial:
    """Restores the same (block, channel, *space) array with one model after another.

    It calls `pause` often, with the number of models that it has tried.
    """

    def __init__(
        self,
        blocks: Array,
        weights: Array,
        estimate: NoiseEstimate,
        setting: Setting,
        pause: Callable[[int], None],
    ) -> None:
        assert estimate.model.sigma
        self._setting, self._count = setting, 0
        self._pause: Callable[[], None] = lambda: pause(self._count)
        self._origin, self._sigma = float(np.nanmean(blocks)), estimate.model.sigma
        self._noise = noise = estimate.model.in_units(self._origin, self._sigma)
        self._blocks, self._spectrum, missing = blocks, estimate.spectrum, np.isnan(blocks)
        self._f = self._normalised(blocks)
        if missing.any():
            self._f = np.stack(list(map(filled, self._f, missing)))
        known = ~missing & ~np.isin(blocks, estimate.clipped)
        level = gaussian_blur(self._f, [1.5] * (blocks.ndim - 2))
        self._variances = known * noise.variance(level)
        self._weights = (known * weights.reshape(-1, *[1] * (blocks.ndim - 1))).astype(np.float32)
        if len(blocks) > 1 and blocks.shape[2] > 4 * _SEAM:
            self._weights[:, :, :_SEAM] = self._weights[:, :, -_SEAM:] = 0
        if isinstance(noise, Rician):  # the air around a body is of little interest
            self._weights *= np.clip(noise.unbias(level) - (noise.offset or 0) - 1, 0.05, 1)
        self._steerings: dict[float, Steering] = {}
        self._rounds = 0

    @property
    def exhausted(self) -> bool:
        """Whether the steered model has had its share of the time."""
        return self._rounds > _MOST_ROUNDS

    def risk(self, model: Model) -> Risk:
        """The estimate for one model."""
        warm = isinstance(model.order, Steered) and traits_of(model.potential).quadratic
        if warm and self._setting.psf is None:
            return self._risk_of(self._steered(model), _SMALL_NUDGE)
        nudged = self._blocks + (_NUDGE * self._sigma) * self._probes.astype(float)
        if model.solver.name in ("gnc", "half_linear"):  # the same energy, by the quickest way
            model = dataclasses.replace(model, solver=match_solver(model.potential, None))
        setting = self._setting
        steps = min(setting.max_num_iter, _MOST_STEPS)
        rough = dataclasses.replace(setting, tol=max(setting.tol, 1e-3), max_num_iter=steps)
        return self._risk_of(
            self._solved(np.concatenate([self._blocks, *nudged]), model, rough), _NUDGE
        )

    def best_width(self) -> float:
        """The width of the Gaussian blur with the least risk, in the finest voxels."""

        def error(x: float) -> float:
            widths = [math.exp(x) / step for step in self._setting.spacing]
            return self._risk_of(gaussian_blur(self._inputs, widths), _SMALL_NUDGE).error

        return math.exp(line_minimum(error, 0.3)) if self._setting.psf is None else 1.0

    def discrepancy(self, model: Model) -> float:
        """The mean square of Ku − f, over that of the noise."""
        u = self._solved(self._blocks, model, self._setting)
        return self._total(np.square(u - self._f)) / (self._total(self._variances) or 1)

    @cached_property
    def _probes(self) -> Array:
        """(repeat, block, channel, *space): simulated noise."""
        shape = self._f.shape
        repeats = min(
            math.ceil(_FEWEST_PROBES / self._f.size), 1 if self._setting.psf is not None else 8
        )
        signs = np.random.default_rng(0).integers(2, size=(repeats, *shape), dtype=np.int8)
        probes = colour((2 * signs - 1).astype(np.float32).reshape(-1, *shape[2:]), self._spectrum)
        return np.asarray(probes.reshape(signs.shape) * np.sqrt(self._variances), np.float32)

    @cached_property
    def _inputs(self) -> Array:
        """The blocks and then their nudged copies, normalised and with no gaps."""
        return np.concatenate([self._f, *(self._f + _SMALL_NUDGE * self._probes)])

    def _risk_of(self, outputs: Array, nudge: float) -> Risk:
        outputs = outputs.reshape(-1, *self._f.shape)
        responses = self._sharpened(outputs[1:] - outputs[0]) * self._sharpened(self._probes)
        freedom = self._total(responses) / (nudge * len(responses))
        misfit = self._total(np.square(self._sharpened(outputs[0] - self._f)))
        return Risk(misfit + 2 * freedom, freedom)

    def _sharpened(self, v: Array) -> Array:
        """With the blur undone at the frequencies that it lets through, and none of the rest.

        The error of Ku itself would hardly tell a sharp result from a soft one.
        """
        if (psf := self._setting.psf) is None:
            return v
        blur = Blur(psf, self._f.shape[2:], v.dtype, self._setting.workers)
        gain, least = np.abs(blur.transfer), _DAMPING * float(np.square(psf).sum())
        planes = v.reshape(-1, *self._f.shape[2:])
        spectrum = blur.transform(np.pad(planes, [(0, 0), *blur.margins]))
        spectrum *= 2 * math.sqrt(least) * gain / (gain**2 + least)
        return blur.invert(spectrum)[blur.frame].reshape(v.shape)

    def _total(self, values: Array) -> float:
        return float((values * self._weights).sum(dtype=float))

    def _normalised(self, values: Array) -> Array:
        return np.asarray((values - self._origin) / self._sigma, np.float32)

    def _solved(self, inputs: Array, model: Model, setting: Setting) -> Array:
        """Ku for each input. Without a PSF they are joined end to end, and solved at once."""
        self._count += 1
        if isinstance(model.noise, Rician):  # the data scatter about the biased mean
            model = dataclasses.replace(model, noise=Gaussian(self._sigma, model.noise.correlation))

        def report(_: object) -> bool:
            self._pause()
            return False

        def fitted(stack: Array) -> Array:
            return solve(stack, model, setting, report, blurred=True).image

        if setting.psf is None:
            outputs = np.split(fitted(np.concatenate(inputs, axis=1)), len(inputs), axis=1)
        else:
            outputs = [fitted(stack) for stack in inputs]
        normalised = self._normalised(np.stack(outputs))
        return np.where(np.isnan(normalised), 0, normalised)

    @cached_property
    def _system(self) -> ConjugateGradients:
        known = np.resize(~np.isnan(self._blocks), self._inputs.shape).astype(np.float32)
        return ConjugateGradients(self._inputs, known, None, self._setting.workers)

    def _steered(self, model: Model) -> Array:
        """The quadratic steered model, started from the last result."""
        assert isinstance(model.order, Steered)
        self._count += 1
        system, pilot = self._system, model.order.width
        if pilot not in self._steerings:
            steering = self._steerings[pilot] = Steering(self._inputs.shape, np.float32)
            for _ in steer(steering, self._inputs, pilot, self._setting.spacing, self._noise):
                self._pause()
        stiffness = model.weight * traits_of(model.potential).curvature
        system.start(self._steerings[pilot], model.order.weights(stiffness))
        for _ in range(50):
            self._rounds += 1
            for _ in system.iterate():
                self._pause()
            if system.excess <= 2e-4 * system.energy:
                break
        return system.u
