"""From a stack in the user's units to a `Problem`, and back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._analysis.noise.local import Gauge
from .._base import Array
from .._energy import Blur, Problem
from .._energy.noise import Noise
from .._energy.traits import is_built_in
from .._image.hot_pixels import rules_out_spikes, without_camera_faults, without_hot_pixels
from .._image.values import filled, result_type
from .._kernels.threads import in_slabs
from .._solvers.base import Step
from ..potentials import Potential
from .local_weight import local_weight
from .recipe import Model, Setting


class Workspace:
    """The stack, stabilised, centred and scaled by a power of two, so that float32 serves it."""

    def __init__(
        self, stack: Array, model: Model, setting: Setting, levels: Array | None, gauge: Gauge
    ) -> None:
        self._model, self._setting, self._type = model, setting, result_type(stack.dtype)
        regulariser, noise = model.regulariser, model.noise
        # A blur acts on true intensities, so there the noise sets a confidence instead.
        self._stabilised = setting.psf is None and not regulariser.is_adaptive
        stabilise = noise.stabilise if self._stabilised else Noise().stabilise
        low, high = float(stack.min()), float(stack.max())
        self.missing = None if math.isfinite(high - low) else ~np.isfinite(stack)
        ignored, self._stack = self.missing, stack
        self._kept = _either(None, noise.padding_in(stack))
        ignored = self._gaps = _either(ignored, self._kept)
        data = stack if ignored is None else filled(stack, ignored)
        self.hot = None
        if setting.removes_hot_pixels and model.weight:
            cleaned, count = without_camera_faults(data, 10 * noise.spike, stack, noise.padding)
            self.hot, data = cleaned != data if count else None, cleaned
        self._data = data
        # A spike would ring under a PSF, and an adaptive D would take all around it for structure.
        if not self._stabilised and (setting.psf is None or rules_out_spikes(setting.psf)):
            cleaned = without_hot_pixels(data, 10 * noise.spike)
            if cleaned is not data:
                spikes, data = cleaned != data, cleaned
                ignored = _either(ignored, spikes)
                if setting.psf is None:  # it may be a true point
                    self._kept = _either(self._kept, spikes)
        factor = None
        if model.needs_local_weight and low != high:
            shown = data if ignored is None else np.where(ignored, np.nan, data)
            factor = local_weight(shown, model, levels, gauge, setting.psf is not None)
        data = stabilise(data)
        if data is not stack:
            low, high = float(data.min()), float(data.max())
        self.is_trivial = low == high or (model.weight == 0 and setting.psf is None)
        sample = data.flat[:: max(1, data.size // 2039)].astype(float)
        self._offset = float(np.median(sample))
        span = high - low or 1.0
        spread = span * max(float(np.sqrt(np.mean(((sample - self._offset) / span) ** 2))), 1e-6)
        weight = model.weight or 1e-6 * spread  # deconvolution needs some, to be well posed
        self.unit = 2.0 ** round(math.log2(min(max(weight, 1e-6 * span), span)))
        if self._stabilised:  # float32 resolves the gap only down to about this
            double = setting.tol * min(weight / spread, 1) < 1e-7
        else:
            double = setting.tol < 1e-6
        f = self._normalised(data, np.float64 if double else np.float32)
        floor = float(stabilise(np.zeros(1))[0]) if setting.nonnegative else -math.inf
        if setting.psf is not None and not regulariser.needs_psf:
            floor = max(floor, model.noise.floor)
        # The minimum of a first-order denoising energy lies within the data's range.
        confined = setting.psf is None and regulariser.is_first_order
        self._range = (max(low, floor), max(high, floor)) if confined else (floor, math.inf)
        confidence = None if ignored is None else (~ignored).astype(f.dtype)
        blur = None
        if setting.psf is not None and not self.is_trivial:
            radii = regulariser.margins(setting.psf)
            blur = Blur(setting.psf, f.shape[1:], f.dtype, setting.workers, radii)
            if not regulariser.needs_psf:
                known = np.ones_like(f) if confidence is None else confidence
                confidence = (known * noise.confidence(data)).astype(f.dtype)
            f = np.pad(f, [(0, 0), *blur.margins], mode="symmetric")
            confidence = None if confidence is None else np.pad(confidence, [(0, 0), *blur.margins])
            factor = None if factor is None else np.pad(factor, blur.margins, mode="symmetric")
        self._regulariser = regulariser.in_units(self._offset, self.unit)
        self.problem = Problem(
            f,
            weight / self.unit,
            _in_units(model.potential, self.unit),
            regulariser.differences(setting.spacing),
            blur,
            confidence,
            (floor - self._offset) / self.unit,
            spread / self.unit,
            setting.tol,
            setting.workers,
            None if factor is None else factor.astype(f.dtype),
            noise.fills_gaps,
        )

    def steps(self) -> Iterator[Step]:
        """The steps towards the problem's minimum."""
        model = self._model
        noise = model.noise.in_units(self._offset, self.unit)
        return self._regulariser.steps(self.problem, model.solver, noise)

    def _normalised(self, data: Array, dtype: type[np.floating]) -> Array:
        f = np.empty(data.shape, dtype)
        exact = np.result_type(data.dtype, dtype)
        self._offset = float(exact.type(self._offset))

        def fill(rows: slice) -> None:
            centred = np.subtract(data[:, rows], self._offset, dtype=exact)
            np.divide(centred, self.unit, out=f[:, rows], casting="same_kind")

        in_slabs(fill, f.shape[1], f.size, self._setting.workers)
        return f

    def _in_own_units(self, u: Array) -> Array:
        image = np.empty(u.shape, np.result_type(u, self._type))

        def fill(rows: slice) -> None:
            part = np.multiply(u[:, rows], self.unit, out=image[:, rows], dtype=image.dtype)
            part += self._offset
            np.clip(part, *self._range, out=part)

        in_slabs(fill, u.shape[1], u.size, self._setting.workers)
        return image

    def _framed(self, u: Array) -> Array:
        return u[self.problem.blur.frame] if self.problem.blur else u

    def _with_true_mean(self, u: Array) -> Array:
        """The minimum has the data's mean, which conjugate gradients are slowest to reach."""
        problem, space = self.problem, tuple(range(1, u.ndim))
        known = True if problem.confidence is None else problem.confidence > 0
        sums = np.sum(problem.f - u, space, float, keepdims=True, where=known)
        counts = np.broadcast_to(known, u.shape).sum(space, keepdims=True)
        return np.asarray(u + (sums / np.maximum(counts, 1)).astype(u.dtype))

    def image(self, u: Array, blurred: bool = False) -> Array:
        """A new array in the user's units: u, or Ku."""
        if blurred and self.problem.blur:
            u = self.problem.blur(u)
        elif not self._stabilised and not self.problem.blur:
            u = self._with_true_mean(u)
        image = self._in_own_units(self._framed(u))
        noise = self._model.noise
        if self._stabilised:
            image = noise.with_total_of(self._data, noise.unstabilise(image))
        else:
            image = noise.unbias(image)
        image = image.astype(self._type, copy=False)
        if self._kept is not None:
            image[self._kept] = self._stack[self._kept]
        if self._setting.nonnegative:
            np.maximum(image, 0, out=image)
        if self.missing is not None:
            image[self.missing] = np.nan
        return np.asarray(image)

    def edges(self, u: Array) -> Array:
        """The edge map of u."""
        omega = self._regulariser.edge_map(self.problem, self._framed(u))
        if self._gaps is not None and not self.problem.fills_gaps:  # their guess has false edges
            omega = np.where(self._gaps.all(0), 1, omega)
        return omega.astype(self._type, copy=False)


def _either(first: Array | None, second: Array | None) -> Array | None:
    """The union of two sets of voxels. None is the empty one."""
    if second is None or not second.any():
        return first
    return second if first is None else first | second


@dataclass(frozen=True)
class _Rescaled(Potential):
    """A user's potential for differences that are measured in `unit`."""

    original: Potential
    unit: float

    @property
    def scale(self) -> float | None:
        return float(getattr(self.original, "scale", 1.0) / self.unit)

    def __call__(self, t: Array) -> Array:
        return np.asarray(self.original(np.multiply(t, self.unit, dtype=float)) / self.unit)

    def derivative(self, t: Array) -> Array:
        slope = self.original.derivative(np.multiply(t, self.unit, dtype=float))
        return np.broadcast_to(slope, np.shape(t))


def _in_units(potential: Potential, unit: float) -> Potential:
    if not is_built_in(potential):
        return _Rescaled(potential, unit)
    scale = getattr(potential, "scale", None)
    return potential if scale is None else potential.replace(scale=scale / unit)
