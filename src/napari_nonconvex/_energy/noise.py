"""Noise models: how the variance depends on the intensity, and how to take that out."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from .._base import Array, Declared, Parameter, declared_parameters
from .._base.declarations import one_of
from .._image import gaussian_blur

MEASURED, GIVEN, SERIES = "measured", "given", "series"
_level = functools.partial(Parameter, intensity=True, includes_minimum=True)
_SIGMA = _level("Noise level", "Its standard deviation; for photon noise, at the mean intensity")
_READ_NOISE = _level("Read noise", "The standard deviation in the dark")
_GAIN = Parameter("Gain", "The intensity that one photon adds", intensity=True)
_OFFSET = Parameter("Offset", "The value recorded for no signal", -math.inf, intensity=True)
_PADDING = Parameter("Padding", "The value of areas with no data", -math.inf, intensity=True)
_COILS = Parameter("Coils", "Whose squares were summed", maximum=128, integer=True)
_CORRELATION = Parameter("Correlation", minimum=-0.5, maximum=0.99, includes_minimum=True)


@dataclass(frozen=True)
class Noise(Declared):
    """A kind of noise. This base class has the same variance everywhere, and no bias.

    `correlation` is that between neighbours: one number, or one for each axis of a stack.
    With a `map`, the level varies with position, and the other values only sum it up. It is
    "measured" in each image, or in each "series", or "given" by the user as an array.
    Areas that have the value `padding` and a clean outline hold no data, and so no noise.
    """

    registry: ClassVar[dict[str, Any]] = {}
    label: ClassVar[str] = "noise"
    is_uniform: ClassVar[bool] = False  # a solve can then do without its values
    sigma: Annotated[float | None, _SIGMA] = None
    correlation: float | tuple[float, ...] | None = None
    padding: float | None = field(default=None, kw_only=True)
    map: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.padding is not None:
            object.__setattr__(self, "padding", _PADDING.check("padding", self.padding))
        if self.map is not None:
            one_of("", "", MEASURED, GIVEN, SERIES).check(f"map of {self.name}", self.map)
        given = self.correlation
        name = f"correlation of {self.name}"
        if isinstance(given, list | tuple | np.ndarray):
            each = tuple(_CORRELATION.check(name, value) for value in given)
            object.__setattr__(self, "correlation", each)
        elif given is not None:
            object.__setattr__(self, "correlation", _CORRELATION.check(name, given))

    @property
    def resolved(self) -> bool:
        """Whether a solve needs nothing more."""
        optional = ("correlation", "padding", "coils", "map")
        return all(v is not None for key, v in self.to_dict().items() if key not in optional)

    @property
    def has_level(self) -> bool:
        """Whether its values say how strong it is."""
        return self.sigma is not None

    def correlations(self, ndim: int) -> tuple[float, ...]:
        """The correlation along each of the smoothed axes."""
        if not isinstance(self.correlation, tuple):
            return (self.correlation or 0.0,) * ndim
        if len(self.correlation) != ndim:
            raise ValueError(
                f"The noise has {len(self.correlation)} correlations, and {ndim} axes longer than "
                "one voxel are smoothed. Give one number, or one for each such axis."
            )
        return self.correlation

    def coarse_power(self, ndim: int) -> float:
        """Its power at the low frequencies, over sigma². Correlation raises that."""
        return math.prod(1 + 2 * max(rho, 0) for rho in self.correlations(ndim))

    def transposed(self, order: Sequence[int]) -> Self:
        """The same noise in an image whose axes are in this order."""
        if not isinstance(self.correlation, tuple):
            return self
        return self.replace(correlation=[self.correlations(len(order))[axis] for axis in order])

    def check_against(self, size: float) -> None:
        """Refuse values that are out of all proportion to an image of this magnitude."""
        for name, parameter in declared_parameters(type(self)).items():
            value = abs(getattr(self, name) or 0) * (parameter is not _COILS)
            if size and value and not (1e-12 * (parameter is not _OFFSET) < value / size < 1e6):
                raise ValueError(
                    f"{name} of the noise is {getattr(self, name):g}, and the image's values reach "
                    f"{size:g}. Give it in the image's own units, or leave it out."
                )

    def in_units(self, origin: float, unit: float) -> Self:
        """The same noise, in the image (f − origin) / unit."""
        changes = {
            name: (value - origin * (parameter is _OFFSET)) / unit
            for name, parameter in declared_parameters(type(self)).items()
            if (value := getattr(self, name)) is not None and parameter is not _COILS
        }
        return self.replace(**changes)

    @property
    def floor(self) -> float:
        """An intensity that the true image can't lie below."""
        return -math.inf

    def stabilise(self, f: Array) -> Array:
        """Map intensities so that the noise has the level `sigma`. It never changes `f`."""
        return f

    def unstabilise(self, u: Array) -> Array:
        """Map a denoised, stabilised image back to the mean of the values."""
        return u

    def unbias(self, mean: Array) -> Array:
        """The true intensity, from the mean of the values that it gives rise to."""
        return mean

    def bias(self, true: Array) -> Array:
        """The mean of the values that a true intensity gives rise to."""
        return true

    def variance(self, mean: Array) -> Array:
        """The variance of the values that have this mean, over sigma²."""
        return np.ones_like(mean)

    def confidence(self, f: Array) -> Array | float:
        """How much each voxel of a (channel, *space) array counts in a data term."""
        return 1.0

    def relevance(self, mean: Array) -> Array | float:
        """How much an error at this intensity matters. The noise is in units of its sigma."""
        return 1.0

    def with_total_of(self, f: Array, u: Array) -> Array:
        """An unstabilised result u, with any intensity that it has lost beside the data f."""
        return u

    def without_bias(self) -> "Noise":
        """The noise about the mean of the values, rather than about the true intensity."""
        return self

    @property
    def spike(self) -> float:
        """The height of the least event that noise can't pass for: sigma, or one photon."""
        return self.sigma or 0.0


@dataclass(frozen=True)
class Gaussian(Noise):
    """Additive noise of one strength."""

    name = "gaussian"
    label = "Gaussian noise"
    is_uniform = True


@dataclass(frozen=True)
class Poisson(Noise):
    """Photon noise and read noise: the variance is gain·(f − offset) + read_noise²."""

    name = "poisson"
    label = "signal-dependent noise"
    citation = "Mäkitalo and Foi, Optimal inversion of the generalized Anscombe transformation"
    gain: Annotated[float | None, _GAIN] = None
    read_noise: Annotated[float | None, _READ_NOISE] = None
    offset: Annotated[float | None, _OFFSET] = None

    @property
    def has_level(self) -> bool:
        return self.sigma is not None or self.gain is not None

    @property
    def floor(self) -> float:
        """Where the variance would vanish. That is known far better than the offset is."""
        gain, read, offset = _known(self.gain, self.read_noise, self.offset)
        return offset - read**2 / gain if self.sigma else -math.inf

    def stabilise(self, f: Array) -> Array:
        if not self.sigma:
            return f
        gain, read, offset = _known(self.gain, self.read_noise, self.offset)
        photons = (f - offset) / gain + ((read / gain) ** 2 + 3 / 8)
        stabilised: Array = 2 * self.sigma * np.sqrt(np.maximum(photons, 0))
        return stabilised

    def unstabilise(self, u: Array) -> Array:
        if not self.sigma:
            return u
        gain, read, offset = _known(self.gain, self.read_noise, self.offset)
        z = np.maximum(u / self.sigma, 0)
        nodes, excess = _anscombe_excess(read / gain)
        photons = z * z / 4 - np.interp(z, nodes, excess).astype(z.dtype)
        restored: Array = gain * photons + offset
        return restored

    def variance(self, mean: Array) -> Array:
        sigma, gain, read, offset = _known(self.sigma, self.gain, self.read_noise, self.offset)
        return np.asarray(np.maximum((mean - offset) * (gain / sigma**2) + (read / sigma) ** 2, 0))

    def confidence(self, f: Array) -> Array | float:
        """One over the variance at a local mean, since a voxel's own noise would bias it."""
        if not (self.sigma and self.gain):
            return 1.0
        variance = self.variance(gaussian_blur(f.astype(float), [1.5] * (f.ndim - 1)))
        # In the dark, the local mean can't tell fractions of a photon apart.
        return np.asarray(1 / np.maximum(variance, 3 / 8 * (self.gain / self.sigma) ** 2))

    def with_total_of(self, f: Array, u: Array) -> Array:
        """Share out the light that u lacks over a wide neighbourhood, by brightness.

        Smoothing the roots of a few photons loses a percent or two of them at the edges.
        """
        if not (self.sigma and self.gain) or self.sigma > 3 * self.gain:
            return u
        widths = [100 ** (1 / (u.ndim - 1))] * (u.ndim - 1)
        light = np.maximum(u - self.floor, 0).astype(np.float32) + 1e-3 * self.gain
        lost = (f - u).astype(np.float32) / gaussian_blur(light, widths)
        return np.asarray(u + light * gaussian_blur(lost, widths))

    @property
    def spike(self) -> float:
        return max(self.sigma or 0.0, self.gain or 0.0)


@dataclass(frozen=True)
class Rician(Noise):
    """The noise of a magnitude MR image, which lifts dark regions by up to 1.25·sigma.

    The root sum of squares of several coils has a non-central χ distribution, and more bias.
    """

    name = "rician"
    label = "MRI (Rician) noise"
    citation = "Gudbjartsson and Patz, The Rician distribution of noisy MRI data"
    offset: Annotated[float | None, _OFFSET] = None
    coils: Annotated[int | None, _COILS] = None

    def unbias(self, mean: Array) -> Array:
        if not self.sigma:
            return mean
        (offset,) = _known(self.offset)
        means, variances = rician_moments(self.coils or 1)
        m = np.maximum((mean - offset) / self.sigma, 0)
        # The second moment, m² + variance, is exactly amplitude² + 2·coils.
        squared = m * m + np.interp(m, means, variances - 2 * (self.coils or 1)).astype(m.dtype)
        amplitude: Array = self.sigma * np.sqrt(np.maximum(squared, 0)) + offset
        return amplitude

    def bias(self, true: Array) -> Array:
        if not self.sigma:
            return true
        (offset,) = _known(self.offset)
        means, variances = rician_moments(self.coils or 1)
        excess = 2 * (self.coils or 1) - variances  # of the squared mean over the squared amplitude
        squared = np.square((true - offset) / self.sigma)
        mean: Array = np.sqrt(squared + np.interp(squared, means**2 - excess, excess))
        return self.sigma * mean + offset

    def variance(self, mean: Array) -> Array:
        sigma, offset = _known(self.sigma, self.offset)
        means, variances = rician_moments(self.coils or 1)
        return np.interp((mean - offset) / sigma, means, variances).astype(mean.dtype)

    def relevance(self, mean: Array) -> Array | float:
        """The air around a body is of little interest."""
        return np.asarray(np.clip(self.unbias(mean) - (self.offset or 0) - 1, 0.05, 1))

    def without_bias(self) -> Noise:
        return Gaussian(self.sigma, self.correlation, padding=self.padding, map=self.map)


def correlated_power(correlation: float, cycles: Array | float = 0.0) -> Array:
    """The spectrum along one axis of noise of variance 1, if its correlation is Gaussian."""
    lags = np.arange(1, 40)
    cosines = np.cos(2 * np.pi * np.multiply.outer(cycles, lags))
    return np.asarray(np.maximum(1 + 2 * np.sum(correlation**lags**2 * cosines, axis=-1), 1e-3))


def with_correlation(white: Array, correlations: Sequence[float]) -> Array:
    """Blur (batch, *space) white noise by a Gaussian to these correlations. Its variance stays."""
    from scipy.fft import dct, idct

    for axis, rho in enumerate(correlations, 1):
        if rho:
            power = correlated_power(rho, np.linspace(0, 0.5, white.shape[axis], endpoint=False))
            gain = np.sqrt(power / power.mean()).reshape(-1, *[1] * (white.ndim - axis - 1))
            white = idct(dct(white, axis=axis) * gain.astype(white.dtype), axis=axis)
    return white


@functools.cache
def rician_moments(coils: int) -> tuple[Array, Array]:
    """A table of the magnitude's mean and variance at rising amplitudes, for sigma = 1."""
    from scipy.special import hyp1f1, poch

    squares = np.sinh(np.linspace(0, 5, 128)) ** 2
    means = math.sqrt(2) * poch(coils, 0.5) * hyp1f1(-0.5, coils, -squares / 2)
    return means, squares + 2 * coils - means**2


@functools.lru_cache(maxsize=16)
def _anscombe_excess(read: float) -> tuple[Array, Array]:
    """A table of z, the transform's mean at some photon count, and of z²/4 less that count."""
    photons = np.linspace(0, 8, 65)[:, None] ** 2
    counts = np.arange(128)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    chances = np.exp(counts * np.log(photons + 1e-300) - photons - log_factorials)
    normal = np.linspace(-6, 6, 241)
    density = np.exp(-(normal**2) / 2)
    values = 2 * np.sqrt(np.maximum(counts[:, None] + read * normal + read**2 + 3 / 8, 0))
    z = chances @ (values @ density) / density.sum()
    return z, z**2 / 4 - photons[:, 0]


def _known(*values: float | None) -> list[float]:
    if None in values:
        raise ValueError("This noise model has values that are still to be estimated.")
    return [value for value in values if value is not None]
