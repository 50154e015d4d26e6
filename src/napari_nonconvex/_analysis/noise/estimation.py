"""The one noise model that sums up what the network reads in an image."""

import math

import numpy as np

from ..._base import Array
from ..._energy.noise import MEASURED, Gaussian, Noise, Poisson, Rician
from ..network import Network
from . import field
from .evidence import rounding_noise, shows_noise
from .magnitude import fit_magnitude
from .photons import fit_photons
from .readings import Readings

# The RMS of the field's logarithm: up to which a formula holds, and beyond which it misleads.
EVEN = 0.1
UNEVEN = 0.2
_EXPLAINED = 0.08  # by the intensity alone, as in an interpolated image of photons
_SHARED = 0.2  # a correlation between neighbours
_SMALL = 5000  # voxels
_FEATURELESS = 1.4  # an image's standard deviation over its noise's
_KURTOSIS = 2.65  # Gaussian noise has 3


def estimate_noise(
    f: Array,
    given: Noise | None = None,
    network: Network | None = None,
    *,
    blurred: bool = False,
    uneven: float = UNEVEN,
) -> Noise:
    """Fill in what `given` leaves open, or choose a model too. f is (batch, *space).

    If the image is `blurred`, its rounding counts, since deconvolution would amplify that.
    """
    if given and given.resolved and given.correlation is not None:
        return given.replace(correlation=given.correlations(f.ndim - 1))
    readings = Readings.of(f, network or Network()) if shows_noise(f) else None
    if readings and _is_mesh(f, readings):
        readings = None
    noise = summed_up(f, readings, given, least=rounding_noise(f) * blurred)
    if readings and readings.weight.any() and not (given and given.has_level):
        return noise.replace(map=MEASURED if _unevenness(readings, noise) > uneven else None)
    return noise


def _is_mesh(f: Array, readings: Readings) -> bool:
    """Whether a small crop is a mesh of fine lines, all of which was read as noise.

    Noise has a Gaussian's tails or longer ones, whereas a mesh lies between two levels.
    """
    if f.size > _SMALL or not readings.weight.any():
        return False
    level = math.exp(readings.average(readings.log_sigma))
    is_shared = min(map(readings.average, readings.correlations[1:])) > _SHARED
    detail = (f[np.isfinite(f)] - np.nanmean(f)) / level
    variance = np.mean(detail**2)
    is_two_level = np.mean(detail**4) < _KURTOSIS * variance**2
    return bool(is_shared and variance < _FEATURELESS**2 and is_two_level)


def summed_up(f: Array, readings: Readings | None, given: Noise | None, least: float = 0) -> Noise:
    """`given`, or the simplest formula, completed from the readings of f.

    With no readings, the image shows no noise, and its level is taken as `least`.
    """
    ndim = f.ndim - 1
    pinned = None if given is None or given.correlation is None else given.correlations(ndim)
    if readings is None or not readings.weight.any():
        noise = _without_evidence(f, given or Gaussian(), least)
        return noise.replace(correlation=pinned or (0.0,) * ndim)
    found = np.clip([readings.average(each) for each in readings.correlations[-ndim:]], -0.5, 0.95)
    correlation = pinned or tuple(round(rho, 3) + 0.0 for rho in found.tolist())
    return _formula(f, readings, given).replace(correlation=correlation)


def _formula(f: Array, readings: Readings, given: Noise | None) -> Noise:
    if isinstance(given, Rician | None) and (magnitude := fit_magnitude(f, readings, given)):
        return magnitude
    photons = fit_photons(f, readings, given) if isinstance(given, Poisson | None) else None
    if photons and (given or not _is_reconstructed(readings, photons)):
        return photons
    noise = given or Gaussian()
    if noise.sigma is not None:
        return noise
    # The RMS of the level, in which a quiet part doesn't outweigh the rest.
    typical = math.exp(readings.average(readings.log_sigma))
    factors = np.exp(_field_where_read(readings, Gaussian(typical)))
    return noise.replace(sigma=typical * math.sqrt(np.mean(np.square(factors))))


def _is_reconstructed(readings: Readings, photons: Noise) -> bool:
    """Whether it is a scanner's noise: shared by neighbours, and not set by the intensity alone.

    That is weaker in the air than in the body, but no stronger in bright tissue than in dark.
    """
    is_shared = max(map(readings.average, readings.correlations[1:])) > _SHARED
    return is_shared and _unevenness(readings, photons) > _EXPLAINED


def _unevenness(readings: Readings, noise: Noise) -> float:
    return math.sqrt(np.mean(np.square(_field_where_read(readings, noise))))


def _field_where_read(readings: Readings, noise: Noise) -> Array:
    return np.concatenate(
        [field.pooled(sums)[sums[0] > 0] for sums in field.summed(readings, noise)]
    )


def _without_evidence(f: Array, given: Noise, least: float) -> Noise:
    """Complete a model for an image that shows no noise: only the user's values say otherwise."""
    if isinstance(given, Poisson):
        gain = given.gain or 1.0
        read = given.read_noise or 0.0
        offset = given.offset or 0.0
        light = max(float(np.mean(f[np.isfinite(f)], dtype=float)) - offset, 0) if given.gain else 0
        sigma = math.sqrt(gain * light + read**2) if given.sigma is None else given.sigma
        return given.replace(sigma=sigma, gain=gain, read_noise=read, offset=offset)
    if isinstance(given, Rician):
        given = given.replace(offset=given.offset or 0.0)
    return given.replace(sigma=least if given.sigma is None else given.sigma)
