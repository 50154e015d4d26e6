"""Monte Carlo SURE: Stein's unbiased estimate of a model's squared error, on a few blocks.

For noise of covariance Σ, the error of u(f) is ‖u − f‖² + 2·tr(Σ ∂u/∂f), less a constant. That
divergence comes from restoring f plus ε times simulated noise (Ramani, Blu and Unser, 2008).
"""

import math
import time
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._analysis.noise.evidence import clipped_values
from ..._analysis.noise.local import Gauge, modelled_map
from ..._analysis.noise.spectrum import with_correlation
from ..._base import Array, Progress
from ..._base.cancelling import Watcher
from ..._energy import Blur
from ..._energy.noise import Noise
from ..._energy.traits import traits_of
from ..._image import gaussian_blur
from ..._image.values import filled
from ..._regularisers.base import Clues, Regulariser, WarmSolver
from ..recipe import Model, Setting
from ..stack import solve

# ε over the noise level. A small one would miss the jumps of a nonconvex model, and a large one
# makes a pilot look noisier than it is.
_EPSILON, _SMALL_EPSILON = 0.3, 0.08
_FEWEST_PROBES = 1 << 15  # voxels; a smaller image is probed several times over
_DAMPING = 0.1  # of the mean power that a PSF lets through
_SEAM = 2  # voxels that don't count where two blocks meet
_MOST_STEPS = 12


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
        self._setting, self._watcher, self._count, self._heard = setting, watcher, 0, -math.inf
        self._origin, self._sigma = float(np.nanmean(blocks)), noise.sigma
        self._noise = noise.in_units(self._origin, self._sigma)
        self._blocks, missing, planes = (
            blocks,
            np.isnan(blocks),
            blocks.reshape(-1, *blocks.shape[2:]),
        )
        self._f = self._normalised(blocks)
        if missing.any():
            self._f = np.stack(list(map(filled, self._f, missing)))
        known = ~missing & ~np.isin(blocks, clipped_values(planes))
        if noise.map:
            levels = Gauge(setting.workers, self._pause).read(planes).noise_map(noise)
            if not noise.network:  # of which only the level is known here
                levels *= noise.sigma / np.sqrt(np.mean(np.square(levels)))
        else:
            levels = modelled_map(planes, noise)
        self._levels = levels.reshape(blocks.shape)
        self._variances = known * np.square(self._levels / noise.sigma).astype(np.float32)
        self._weights = (known * weights.reshape(-1, *[1] * (blocks.ndim - 1))).astype(np.float32)
        if len(blocks) > 1 and blocks.shape[2] > 4 * _SEAM:
            self._weights[:, :, :_SEAM] = self._weights[:, :, -_SEAM:] = 0
        self._weights *= self._noise.relevance(gaussian_blur(self._f, [1.5] * (blocks.ndim - 2)))
        self._warm: dict[type[Regulariser], WarmSolver] = {}
        self._results: dict[str, Array] = {}  # by the model, whose potential may have no hash
        steps = min(setting.max_num_iter, _MOST_STEPS)
        self._rough = replace(setting, tol=max(setting.tol, 1e-3), max_num_iter=steps)

    @property
    def exhausted(self) -> bool:
        """Whether the search has had its share of the time."""
        return any(warm.exhausted for warm in self._warm.values())

    def risk(self, model: Model) -> Risk:
        """The estimate for one model."""
        if (outputs := self._solved_warm(model)) is not None:
            return self._risk_of(outputs, _SMALL_EPSILON)
        perturbed = self._blocks + (_EPSILON * self._sigma) * self._probes.astype(float)
        outputs = self._solved(
            np.concatenate([self._blocks, *perturbed]), _quickest(model), self._rough
        )
        self._results[repr(model)] = outputs[: len(self._blocks)]
        return self._risk_of(outputs, _EPSILON)

    def restored(self, model: Model) -> Array:
        """The blocks, roughly restored, without taking out any bias."""
        if (key := repr(model)) not in self._results:
            self._results[key] = self._solved(self._blocks, _quickest(model), self._rough)
        return np.asarray(self._origin + self._sigma * self._results[key].astype(float))

    def error_of_blur(self, width: float) -> float:
        """The risk of a Gaussian blur, whose width is in the finest voxels."""
        widths = [width / step for step in self._setting.spacing]
        return self._risk_of(gaussian_blur(self._inputs, widths), _SMALL_EPSILON).error

    def discrepancy(self, model: Model) -> float:
        """The mean square of Ku − f, over that of the noise."""
        u = self._solved(self._blocks, model, self._setting)
        return self._total(np.square(u - self._f)) / (self._total(self._variances) or 1)

    def _pause(self, _: object = None) -> bool:
        if time.monotonic() - self._heard > 0.05:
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

    @cached_property
    def _inputs(self) -> Array:
        """The blocks and then their perturbed copies, normalised and with no gaps."""
        return np.concatenate([self._f, *(self._f + _SMALL_EPSILON * self._probes)])

    def _risk_of(self, outputs: Array, epsilon: float) -> Risk:
        outputs = outputs.reshape(-1, *self._f.shape)
        responses = self._sharpened(outputs[1:] - outputs[0]) * self._sharpened(self._probes)
        divergence = self._total(responses) / (epsilon * len(responses))
        misfit = self._total(np.square(self._sharpened(outputs[0] - self._f)))
        return Risk(misfit + 2 * divergence, divergence)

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
        model = replace(model, noise=model.noise.without_bias())

        def fitted(stack: Array, levels: Array) -> Array:
            how: Any = {"levels": levels, "blurred": True, "with_edges": False}
            return solve(stack, model, setting, self._pause, **how).image

        levels = np.resize(self._levels, inputs.shape)
        if setting.psf is None:
            # A D that looks far must see each copy of the blocks in the same surroundings.
            looks_far = model.regulariser.context(len(setting.spacing))[0]
            parts = len(inputs) // len(self._blocks) if looks_far else 1
            stacks = (np.split(np.concatenate(x, axis=1), parts, axis=1) for x in (inputs, levels))
            joined = np.concatenate(list(map(fitted, *stacks)), axis=1)
            outputs = np.split(joined, len(inputs), axis=1)
        else:
            outputs = list(map(fitted, inputs, levels))
        normalised = self._normalised(np.stack(outputs))
        return np.where(np.isnan(normalised), 0, normalised)

    def _solved_warm(self, model: Model) -> Array | None:
        """The inputs, denoised from the last result on, if the regulariser has a way to."""
        traits, setting, kind = traits_of(model.potential), self._setting, type(model.regulariser)
        if not traits.quadratic or setting.psf is not None or model.noise.map:
            return None
        if kind not in self._warm:
            known = np.resize(~np.isnan(self._blocks), self._inputs.shape).astype(np.float32)
            clues = Clues(self._noise, setting.spacing)
            if not (
                warm := model.regulariser.warm_solver(self._inputs, known, clues, setting.workers)
            ):
                return None
            self._warm[kind] = warm
        self._count += 1
        for _ in self._warm[kind].solve(model.regulariser, model.weight * traits.curvature):
            self._pause()
        return self._warm[kind].u


def _quickest(model: Model) -> Model:
    """With the best solver, where the one asked for would reach the same image."""
    if not model.solver.is_replaceable:
        return model
    return replace(model, solver=model.regulariser.match_solver(model.potential))
