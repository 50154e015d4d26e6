"""The noise model that sums up what the network reads in an image."""

import math

import numpy as np

from ..._base import Array
from ..._energy.noise import Gaussian, Noise, Poisson, Rician
from ..._image import gaussian_blur
from .evidence import rounding_noise, shows_noise
from .local import Gauge, Readings
from .magnitude import fit_magnitude

_MOST_PHOTONS = 1e4  # in the noise of a typical voxel; a smaller gain changes nothing
_MOST_CELLS = 1 << 15  # in the fit of a line
_SIGNIFICANT = 0.8  # the fall in a reading's squared miss, over its squared error
_UNEVEN = 0.2  # the scatter of ln σ about a model, beyond which the map is needed


def estimate_noise(
    f: Array, given: Noise | None = None, gauge: Gauge | None = None, *, blurred: bool = False
) -> Noise:
    """Fill in what `given` leaves open, or choose a model too. f is (batch, *space).

    If the image is `blurred`, its rounding counts, since deconvolution would amplify that.
    """
    if given and given.resolved and given.correlation is not None:
        return given.replace(correlation=given.correlations(f.ndim - 1))
    gauge = gauge or Gauge()
    readings = gauge.read(f) if shows_noise(f) else None
    return summed_up(f, readings, given, gauge.network, blurred=blurred)


def summed_up(
    f: Array, readings: Readings | None, given: Noise | None, network: str, *, blurred: bool = False
) -> Noise:
    """`given`, or the simplest model, completed from the readings of f. None shows no noise."""
    ndim = f.ndim - 1
    pinned = None if given is None or given.correlation is None else given.correlations(ndim)
    if readings is None or not readings.weight.any():
        noise = _without_evidence(f, given or Gaussian(), rounding_noise(f) * blurred)
        return noise.replace(correlation=pinned or (0.0,) * ndim)
    found = (min(max(readings.average(each), -0.5), 0.95) for each in readings.correlations)
    correlation = pinned or tuple(round(rho, 3) + 0.0 for rho in found)
    return fit_noise(f, readings, given, network).replace(correlation=correlation)


def fit_noise(f: Array, readings: Readings, given: Noise | None, network: str) -> Noise:
    """The simplest model that explains the readings, with the map if none does."""
    noise: Noise | None = None
    if isinstance(given, Rician | None):
        noise = fit_magnitude(f, readings, given)
    if noise is None and isinstance(given, Poisson | None):
        noise = _fit_photons(f, readings, given)
    if noise is None:
        noise = given or Gaussian()
        if noise.sigma is None:
            start = Gaussian(math.exp(readings.average(readings.log_sigma)))
            factor = math.sqrt(readings.average(np.exp(2 * readings.excess_over(start))))
            noise = noise.replace(sigma=factor * (start.sigma or 0))
    if given is None:
        excess = readings.excess_over(noise)
        if readings.average(np.square(excess - readings.average(excess))) > _UNEVEN**2:
            return noise.replace(map=network)
    return noise


def _fit_photons(f: Array, readings: Readings, given: Poisson | None) -> Poisson | None:
    """None unless the user says so, or the variance rises by more than the readings' errors."""
    cells = np.flatnonzero(readings.weight)
    cells = cells[:: 1 + cells.size // _MOST_CELLS]
    mean, logs, weight = (
        each.ravel()[cells] for each in (readings.mean, readings.log_sigma, readings.weight)
    )
    flat, dark = float(np.average(logs, weights=weight)), float(np.quantile(mean, 0.05))
    unit = math.exp(flat)
    x, logs = (mean - dark) / unit, logs - flat
    level, slope = _line(x, logs, weight, given.gain / unit if given and given.gain else None)
    if given is None:
        line = np.log(np.maximum(level + slope * x, 0.5 * level)) / 2
        gains = (weight * (logs**2 - (logs - line) ** 2))[np.abs(line) > 0.1]
        if gains.size < 12 or gains.mean() < _SIGNIFICANT:
            return None
    model, variance = given or Poisson(), level * unit**2
    gain, read, offset = model.gain, model.read_noise, model.offset
    average = float(np.mean(f, where=np.isfinite(f)))
    if gain is None:
        gain = slope * unit
        if read is not None and offset is not None and average > offset:
            gain = (variance + gain * (average - dark) - read**2) / (average - offset)
        gain = max(gain, unit / math.sqrt(_MOST_PHOTONS))
    if offset is None:
        if read is None:
            offset = _camera_offset(f, readings, dark, variance, gain)
        else:
            offset = dark - (variance - read**2) / gain
    if read is None:
        read = math.sqrt(max(variance - gain * (dark - offset), 0))
    sigma = model.sigma
    if sigma is None:
        sigma = math.sqrt(max(gain * (average - offset) + read**2, 0.01 * gain**2))
    model = model.replace(sigma=sigma, gain=gain, read_noise=read, offset=offset)
    return model if given or readings.bears_out(model) else None


def _line(x: Array, logs: Array, weight: Array, pinned: float | None) -> tuple[float, float]:
    """The level and the slope of the variance, by Gauss-Newton steps on its logarithm."""
    level, slope, x = 1.0, pinned or 0.0, np.maximum(x, 0)
    for _ in range(12):
        expected = level + slope * x
        miss = 2 * logs - np.log(expected)
        share = weight / np.sqrt(1 + weight * miss**2 / 8) / expected**2  # Huber's, smoothed
        target = expected * (1 + miss)
        centre, height = np.average(x, weights=share), np.average(target, weights=share)
        if pinned is None:
            spread = np.sum(share * (x - centre) ** 2)
            slope = max(np.sum(share * (x - centre) * target) / spread, 0) if spread > 0 else 0
        level = max(height - slope * centre, 0.2 * level)
    return float(level), float(slope)


def _camera_offset(
    f: Array, readings: Readings, dark: float, variance: float, gain: float
) -> float:
    """The value for no light, from the variance at a dark level.

    Variance alone can't tell read noise from a background of photons. The third moment can: it is
    gain²·(mean − offset). The darkest level, or 0, is taken where it agrees with that.
    """

    def detail(image: Array) -> Array:
        for _ in range(2):  # slopes and blobs would add a skew of their own
            image = image - gaussian_blur(image, [1.5] * (f.ndim - 1))
        return image

    lowest = dark - variance / gain  # where the variance would reach 0
    # The darkest means lie below their level by chance.
    near = (readings.weight > 0) & (readings.mean <= dark + 0.6 * math.sqrt(variance))
    highest = max(float(np.median(readings.mean[near])), lowest)
    natural = [highest, 0.0] if lowest <= 0 <= highest else [highest]
    if max(map(readings.average, readings.correlations)) > 0.2:
        return natural[-1]
    impulse = np.zeros((1, *[21] * (f.ndim - 1)))
    impulse.flat[impulse.size // 2] = 1
    skew = float(np.sum(detail(impulse) ** 3))
    photons = np.maximum(readings.mean - lowest, 0.1 * gain) / gain  # read noise included
    sureness = np.minimum(readings.weight / readings.average(readings.weight), 1)
    weight, most, mean = map(
        readings.at_voxels, (sureness / photons**3, (36 * photons + 9) ** 1.5, readings.mean)
    )
    third = detail(np.where(np.isfinite(f), f - dark, 0) / gain) ** 3 / skew
    weight = weight * (np.isfinite(f) & (np.abs(third) < most)) + 1e-300
    estimate = float(np.average(mean - gain * third, weights=weight))
    error = gain * (math.sqrt(6 / (skew * weight.sum())) + 0.03 * np.median(photons[near]))
    estimate = min(max(estimate, lowest), highest)
    nearest = min(natural, key=lambda offset: abs(offset - estimate))
    return nearest if abs(nearest - estimate) < 3 * error else estimate


def _without_evidence(f: Array, given: Noise, least: float) -> Noise:
    """Complete a model for an image that shows no noise: only the user's values say otherwise."""
    if isinstance(given, Poisson):
        gain, read, offset = given.gain or 1.0, given.read_noise or 0.0, given.offset or 0.0
        light = max(float(np.mean(f[np.isfinite(f)], dtype=float)) - offset, 0) if given.gain else 0
        sigma = math.sqrt(gain * light + read**2) if given.sigma is None else given.sigma
        return given.replace(sigma=sigma, gain=gain, read_noise=read, offset=offset)
    if isinstance(given, Rician):
        given = given.replace(offset=given.offset or 0.0)
    return given.replace(sigma=least if given.sigma is None else given.sigma)
