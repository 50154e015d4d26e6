"""Monte Carlo SURE: an unbiased estimate of a model's squared error (Stein, 1981), on a few blocks.

For noise of covariance Σ, the error of u(f) is ‖u − f‖² + 2·tr(Σ ∂u/∂f), less a constant. That
divergence comes from restoring f plus ε times simulated noise (Ramani, Blu and Unser, 2008).
"""

import math
import time
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._analysis.network.features import STRIDE
from ..._analysis.noise.evidence import is_clipped_below
from ..._analysis.noise.maps import noise_map
from ..._analysis.saturation import saturated_in
from ..._base import Array, Progress
from ..._base.cancelling import HEARTBEAT, Watcher
from ..._energy import Blur
from ..._energy.noise import GIVEN, Noise, with_correlation
from ..._image import gaussian_blur
from ..._image.values import filled
from ..._regularisers.solvers import match_solver
from ..recipe import Model, Setting
from ..stack import network_for, solve

_EPSILON = 0.3  # over the noise level. A smaller ε would miss the jumps of a nonconvex model.
_FEWEST_PROBES = 1 << 15  # voxels; a smaller image is probed several times over
_DAMPING = 0.1  # of the mean power that a PSF lets through
_SEAM = 2  # voxels that don't count where two blocks meet
_MOST_STEPS = 12
# Gradients over the noise's along one axis: a step's at a blur of 1 voxel, and a slope's at 3.
_STEP = 4.5
_SLOPE = 3.0
_NEAR_STEP = 13  # voxels
# The share of the voxels that may seem to lie on a slope. Noise puts 1% there, and the drawings on
# which flat regions win up to 3.2%. Less is allowed where few voxels are far from any step.
_CALM = (0, 0.2)
_SLOPING = (0.003, 0.05)


class Risk(NamedTuple):
    """Sums over the blocks, in units of sigma²."""

    error: float  # up to a constant that all models share
    divergence: float  # near the best weight, about the size of the true error


class Trial:
    """Restores the same (block, channel, *space) array with one model after another.

    It tells the watcher of its progress, and raises `CancelledError` if that cancels.
    """

    def __init__(
        self,
        blocks: Array,
        weights: Array,
        noise: Noise,
        setting: Setting,
        watcher: Watcher,
    ) -> None:
        assert noise.sigma
        # The blocks' padding is NaN by now, and their hot pixels are gone.
        self._setting = replace(setting, removes_hot_pixels=False, bound=None)
        self._watcher = watcher
        self._count = 0
        self._heard = -math.inf
        self._origin = float(np.nanmean(blocks))
        self._sigma = noise.sigma
        self._noise = noise.in_units(self._origin, self._sigma)
        self._blocks = blocks
        missing = np.isnan(blocks)
        planes = blocks.reshape(-1, *blocks.shape[2:])
        self._f = self._normalised(blocks)
        if missing.any():
            self._f = np.stack(list(map(filled, self._f, missing)))
        known = ~missing & ~saturated_in(planes).reshape(blocks.shape)
        if is_clipped_below(planes):
            known &= blocks > np.nanmin(blocks)
        network = network_for(setting, Watcher(self._pause), "")
        levels = np.nan_to_num(noise_map(planes, noise, network), nan=noise.sigma)
        if noise.map == GIVEN:  # of which only the root mean square is known here
            levels *= noise.sigma / np.sqrt(np.mean(np.square(levels)))
        self._levels = levels.reshape(blocks.shape)
        self._variances = known * np.square(self._levels / noise.sigma).astype(np.float32)
        self._weights = (known * weights.reshape(-1, *[1] * (blocks.ndim - 1))).astype(np.float32)
        if len(blocks) > 1 and blocks.shape[2] > 4 * _SEAM:
            self._weights[:, :, :_SEAM] = self._weights[:, :, -_SEAM:] = 0
        self._weights *= self._noise.relevance(gaussian_blur(self._f, [1.5] * (blocks.ndim - 2)))
        steps = min(setting.max_num_iter, _MOST_STEPS)
        self._rough = replace(self._setting, tol=max(setting.tol or 0, 1e-3), max_num_iter=steps)

    def risk(self, model: Model) -> Risk:
        """The estimate for one model."""
        perturbed = self._blocks + (_EPSILON * self._sigma) * self._probes.astype(float)
        inputs = np.concatenate([self._blocks, *perturbed])
        outputs = self._solved(inputs, _quickest(model), self._rough).reshape(-1, *self._f.shape)
        responses = self._sharpened(outputs[1:] - outputs[0]) * self._sharpened(self._probes)
        divergence = self._total(responses) / (_EPSILON * len(responses))
        misfit = self._total(np.square(self._sharpened(outputs[0] - self._f)))
        return Risk(misfit + 2 * divergence, divergence)

    def shows_slopes(self) -> bool:
        """Whether much of the image has a gradient that neither a step nor the noise explains."""
        from scipy import ndimage

        def gradient(f: Array, width: float) -> Array:
            return np.asarray(np.hypot(*np.gradient(gaussian_blur(f, [width] * 2), axis=(-2, -1))))

        def over_noise(width: float) -> Array:
            power = np.sum(gradient(self._probes[0], width) ** 2) / (2 * self._variances.sum() or 1)
            return np.asarray(gradient(self._f, width) / np.sqrt(power * self._variances + 1e-12))

        if min(self._f.shape[-2:]) < _NEAR_STEP:
            return False
        is_calm = ndimage.maximum_filter(over_noise(1), _NEAR_STEP, axes=(-2, -1)) < _STEP
        is_sloping = is_calm & (over_noise(3) > _SLOPE)
        count = self._total(np.ones(1)) or 1
        allowed = np.interp(self._total(is_calm) / count, _CALM, _SLOPING)
        return bool(self._total(is_sloping) > allowed * count)

    def discrepancy(self, model: Model) -> float:
        """The mean square of Ku − f, over that of the noise."""
        u = self._solved(self._blocks, model, self._setting)
        return self._total(np.square(u - self._f)) / (self._total(self._variances) or 1)

    def _pause(self, _: object = None) -> bool:
        if time.monotonic() - self._heard > HEARTBEAT:
            self._watcher.check(Progress(1 - 0.85**self._count, "Choosing the model"))
            self._heard = time.monotonic()
        return False

    @cached_property
    def _probes(self) -> Array:
        """(repeat, block, channel, *space): simulated noise."""
        shape = self._f.shape
        repeats = min(
            math.ceil(_FEWEST_PROBES / self._f.size), 1 if self._setting.psf is not None else 8
        )
        signs = np.random.default_rng(0).integers(2, size=(repeats, *shape), dtype=np.int8)
        white = (2 * signs - 1).astype(np.float32).reshape(-1, *shape[2:])
        probes = with_correlation(white, self._noise.correlations(len(shape) - 2))
        return np.asarray(probes.reshape(signs.shape) * np.sqrt(self._variances), np.float32)

    def _sharpened(self, v: Array) -> Array:
        """With the blur undone at the frequencies that it lets through, and none of the rest.

        The error of Ku itself would hardly tell a sharp result from a soft one.
        """
        if (psf := self._setting.psf) is None:
            return v
        blur = Blur(psf, self._f.shape[2:], v.dtype, self._setting.workers)
        gain = np.abs(blur.transfer)
        least = _DAMPING * float(np.square(psf).sum())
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
        model = replace(model, noise=model.noise.without_bias())

        def fitted(stack: Array, levels: Array) -> Array:
            watcher = Watcher(self._pause)
            return solve(
                stack, model, setting, watcher, levels=levels, blurred=True, with_edges=False
            ).image

        levels = np.resize(self._levels, inputs.shape)
        if setting.psf is None:
            # Each copy must lie alike on the network's grid, which is within the slices.
            length = inputs.shape[2]
            extra = -length % STRIDE if inputs.ndim == 4 else 0
            widths = [(0, extra * (axis == 2)) for axis in range(inputs.ndim)]
            joined = (np.concatenate(np.pad(x, widths, "reflect"), 1) for x in (inputs, levels))
            outputs = [part[:, :length] for part in np.split(fitted(*joined), len(inputs), axis=1)]
        else:
            outputs = list(map(fitted, inputs, levels))
        normalised = self._normalised(np.stack(outputs))
        return np.where(np.isnan(normalised), 0, normalised)


def _quickest(model: Model) -> Model:
    """With the best solver, where the one asked for would reach the same image."""
    if not model.solver.is_replaceable:
        return model
    return replace(model, solver=match_solver(model.regulariser, model.potential))
