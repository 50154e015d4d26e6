"""From a stack in the user's units to a `Problem`, and back."""

import math
from dataclasses import dataclass

import numpy as np

from .._declarations import Array
from .._kernels.threads import in_slabs
from .._noise import Noise, Poisson
from .._operators import Blur, Differences
from .._operators.steering import Steered, gaussian_blur
from .._outliers import rules_out_spikes, without_hot_pixels
from .._problem import Problem
from .._traits import edge_weights, is_built_in
from ..potentials import Potential
from .model import Model, Setting
from .steered import SteeredDiffusivity


def result_type(dtype: np.dtype[np.generic]) -> type[np.floating]:
    """float64 for float64 input, and float32 for all else."""
    return np.float64 if dtype.kind == "f" and dtype.itemsize >= 8 else np.float32


class Workspace:
    """The stack, stabilised, centred and scaled by a power of two, so that float32 serves it."""

    def __init__(self, stack: Array, model: Model, setting: Setting) -> None:
        self._model, self._setting, self._type = model, setting, result_type(stack.dtype)
        self.missing: Array | None = None
        order, noise = model.order, model.noise
        # A blur acts on true intensities, so there the noise sets a confidence instead. The steered
        # model stabilises only its pilot.
        self._stabilised = setting.psf is None and not isinstance(order, Steered)
        stabilise = noise.stabilise if self._stabilised else Noise().stabilise
        data = stack
        low, high = float(stack.min()), float(stack.max())
        if not math.isfinite(high - low):
            self.missing = ~np.isfinite(stack)
            data = filled(stack, self.missing)
        self._data, self._hot, ignored = data, None, self.missing
        # A hot pixel would ring under a PSF, and a pilot would take all around it for structure.
        if not self._stabilised and (setting.psf is None or rules_out_spikes(setting.psf)):
            least = 10 * max(noise.sigma or 0, getattr(noise, "gain", 0))
            cleaned = without_hot_pixels(data, least)
            if cleaned is not data:
                self._hot, data = cleaned != data, cleaned
                ignored = self._hot if ignored is None else ignored | self._hot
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
        if setting.psf is not None:
            floor = max(floor, model.noise.floor)
        # The minimum of a first-order denoising energy lies within the data's range.
        confined = setting.psf is None and model.order == 1
        self._range = (max(low, floor), max(high, floor)) if confined else (floor, math.inf)
        confidence = None if ignored is None else (~ignored).astype(f.dtype)
        blur = None
        if setting.psf is not None and not self.is_trivial:
            blur = Blur(setting.psf, f.shape[1:], f.dtype, setting.workers)
            confidence = _confidence(data, model.noise, confidence).astype(f.dtype)
            f = np.pad(f, [(0, 0), *blur.margins], mode="symmetric")
            confidence = np.pad(confidence, [(0, 0), *blur.margins])
        self.problem = Problem(
            f,
            weight / self.unit,
            _in_units(model.potential, self.unit),
            Differences(setting.spacing, 1 if isinstance(order, Steered) else order),
            blur,
            confidence,
            (floor - self._offset) / self.unit,
            spread / self.unit,
            setting.tol,
            setting.workers,
        )
        self.solver = model.solver
        if isinstance(order, Steered):
            self.solver = SteeredDiffusivity(order, model.noise.in_units(self._offset, self.unit))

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
        image = noise.unstabilise(image) if self._stabilised else noise.unbias(image)
        if self._stabilised and isinstance(noise, Poisson):
            image = _with_all_photons(image, self._data, noise)
        image = image.astype(self._type, copy=False)
        if self._hot is not None and self._setting.psf is None:  # it may be a true point
            image[self._hot] = self._data[self._hot]
        if self._setting.nonnegative:
            np.maximum(image, 0, out=image)
        if self.missing is not None:
            image[self.missing] = np.nan
        return np.asarray(image)

    def edges(self, u: Array) -> Array:
        """The edge map of u."""
        problem = self.problem
        t = problem.differences.magnitude(self._framed(u), problem.workers)
        omega = edge_weights(problem.potential, problem.traits, problem.weight)
        return problem.evaluate(omega, t, t).astype(self._type, copy=False)


def filled(stack: Array, missing: Array) -> Array:
    """The stack with a first guess in each gap: the local mean around the nearest known voxel."""
    from scipy import ndimage

    result = np.where(missing, 0, stack).astype(result_type(stack.dtype), copy=False)
    for values, gaps in zip(result, missing, strict=True):
        if gaps.any() and not gaps.all():
            nearest = ndimage.distance_transform_edt(
                gaps, return_distances=False, return_indices=True
            )
            at = tuple(nearest[:, gaps])
            sums = ndimage.uniform_filter(values, 5)[at]
            values[gaps] = sums / ndimage.uniform_filter((~gaps).astype(values.dtype), 5)[at]
        elif gaps.any() and not missing.all():
            values[...] = np.mean(result, where=~missing)
    return result


def _with_all_photons(image: Array, data: Array, noise: Poisson) -> Array:
    """Share out the light that the image lacks over a wide neighbourhood, by brightness.

    Smoothing the roots of a few photons loses a percent or two of them at the edges.
    """
    if not (noise.sigma and noise.gain) or noise.sigma > 3 * noise.gain:
        return image
    ndim, zero = image.ndim - 1, noise.floor
    widths = [100 ** (1 / ndim)] * ndim
    light = np.maximum(image - zero, 0).astype(np.float32) + 1e-3 * noise.gain
    lost = (data - image).astype(np.float32) / gaussian_blur(light, widths)
    return np.asarray(image + light * gaussian_blur(lost, widths))


def _confidence(data: Array, noise: Noise, known: Array | None) -> Array:
    """One over the variance. It's read from a local mean, since a voxel's own noise biases it."""
    confidence = np.ones(data.shape, np.float32) if known is None else known
    if not (isinstance(noise, Poisson) and noise.sigma and noise.gain):
        return confidence
    variance = noise.variance(gaussian_blur(data.astype(float), [1.5] * (data.ndim - 1)))
    # In the dark, the local mean can't tell fractions of a photon apart.
    return np.asarray(confidence / np.maximum(variance, 3 / 8 * (noise.gain / noise.sigma) ** 2))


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
