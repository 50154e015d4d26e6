"""Warnings about an image, from its sample: a (batch, *space) array in which NaN is missing."""

import math

import numpy as np

from ..._analysis.noise.evidence import clipped_values
from ..._analysis.noise.local import Gauge
from ..._analysis.noise.spectrum import has_white_noise, white_floor
from ..._base import Array
from ..._base.warnings import warn
from ..._energy.noise import Noise
from ..._image import gaussian_blur

# These were set on simulated acquisitions and on clinical scans, which they only just tell apart.
_AT_STAKE, _BEYOND_FLOOR, _CUT_OFF = 0.7, 1.5, 3.0  # times the white floor's amplitude
_CLEAN = 6.0  # an image's standard deviation over its noise's
_SKEWNESS, _CORRELATION = 0.85, 0.58
_SURE, _UNSURE, _LOST = 0.1, 0.18, 0.3  # values of `_uncertainty`
_OTHER_NOISE = 1.7  # times as strong, or as weak
_SATURATED = 0.02  # of the voxels


def _uncertainty(f: Array, least: float, gauge: Gauge) -> float:
    """The error that the network expects in ln σ, in the surest twentieth of where σ > `least`.

    Being sure of a blank background says nothing of the specimen.
    """
    readings = gauge.read(f)
    weight = readings.weight[(readings.weight > 0) & (np.exp(readings.log_sigma) > least)]
    return float(np.quantile(weight, 0.95)) ** -0.5 if weight.size else 0.0


def _most_uncertainty(f: Array, sample: Array, sigma: float, floor: float) -> float:
    """Up to which the network is believed that there is more noise than the white floor."""
    if has_white_noise(f):  # a second noise is then unlikely
        return _SURE
    # A body amid air, whose spectrum a scanner has cut off.
    is_scan = sigma > _CUT_OFF * floor and _has_background(sample)
    return _UNSURE if sigma < np.nanstd(f) / _CLEAN and not is_scan else _LOST


def doubtful_floor(f: Array, u: Array, sample: Array, sigma: float, gauge: Gauge) -> float | None:
    """None if f − u looks like noise. Else it warns, and gives the noise level that is certain.

    What exceeds the white floor of the spectrum may be correlated noise, or structure. Noise is
    hardly skewed, and has little in common with what remains. And the network must be sure of it
    somewhere in the `sample`, of which f is a part.
    """
    removed, floor = np.where(known := np.isfinite(f), f - u, 0), white_floor(f)
    size = math.sqrt(np.mean(np.square(removed), where=known))
    is_unsure = False
    if size > _AT_STAKE * floor and sigma > _BEYOND_FLOOR * floor:
        most = _most_uncertainty(f, sample, sigma, floor)
        is_unsure = _uncertainty(sample, _BEYOND_FLOOR * floor, gauge) > most
    if not (is_unsure or (size > _BEYOND_FLOOR * floor and _is_structure(removed, u, known))):
        return None
    floor = _certain(floor, sigma)
    warn(
        "The fine detail of this image may be structure rather than noise, so only a noise level "
        f"of {floor:.3g} was removed. If there is more, give its level as the noise's sigma."
    )
    return floor


def _certain(floor: float, sigma: float) -> float:
    """The further the white floor lies below the noise that was read, the less of it is noise."""
    return floor * floor / sigma if floor < sigma else floor


def _has_background(f: Array) -> bool:
    """Whether over a tenth of it is missing, or in wide areas in its darkest twentieth."""
    low, high = np.nanquantile(f, (0.01, 0.99))
    wide = gaussian_blur(np.where(np.isnan(f), low, f), [3.0] * (f.ndim - 1))
    return bool(np.mean(wide > low + 0.05 * (high - low)) < 0.9)


def _is_structure(removed: Array, u: Array, known: Array) -> bool:
    ndim = u.ndim - 1
    size = np.sqrt(gaussian_blur(np.square(removed), [6] * ndim))
    active = known & (size > 0.05 * removed.std())
    u = np.where(known, u, np.mean(u, where=known))
    scores, kept = (x[active] / size[active] for x in (removed, u - gaussian_blur(u, [3] * ndim)))
    scores, kept = (scores - scores.mean()) / scores.std(), np.clip(kept, -10, 10)
    skewness, correlation = np.mean(scores**3), np.mean(scores * kept) / (kept.std() + 1e-9)
    return bool(abs(skewness) > _SKEWNESS or correlation > _CORRELATION)


def check_recipe(f: Array, own: Noise, noise: Noise) -> None:
    """Warn if the image's `own` noise level is far from the one that a recipe was chosen for."""
    found, stated = own.sigma or 0.0, noise.sigma or 0.0
    # Whether detail above the white floor is noise is a matter of doubt, which the recipe settles.
    least = min(found, _certain(white_floor(f), found))
    if not least / _OTHER_NOISE <= stated <= _OTHER_NOISE * found:
        warn(
            f"The recipe was chosen for a noise level of {stated:.3g}, and this image seems to "
            f"have {found:.3g}, so it may be smoothed too "
            f"{'much' if stated > found else 'little'}. Restore it without the recipe, or make one "
            "on an image like it."
        )


def check_saturation(f: Array, padding: float | None) -> None:
    """Warn if many voxels lie at the detector's limit."""
    top = float(np.nanmax(f))
    is_limit = top >= 255 and math.log2(top + 1).is_integer()
    share = np.count_nonzero(f == top) / np.count_nonzero(~np.isnan(f))
    if share > _SATURATED and (is_limit if top == padding else top in clipped_values(f)):
        warn(
            f"About {share:.0%} of the voxels are saturated, at {top:g}. Their true intensity "
            "can't be restored. Don't measure there, or record with less light."
        )
