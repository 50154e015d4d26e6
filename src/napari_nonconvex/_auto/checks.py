"""Warnings about an image, from its sample: a (batch, *space) array in which NaN is missing."""

import math

import numpy as np

from .._base import Array
from .._base.warnings import warn
from .._image import gaussian_blur
from .._noise import Noise
from .._noise.evidence import clipped_values
from .._noise.local import Gauge
from .._noise.spectrum import white_floor

_BEYOND_FLOOR = 1.5  # times its amplitude
_SKEWNESS, _CORRELATION = 0.85, 0.58
_SURE, _UNSURE = 0.25, 0.35  # values of `uncertainty`
_OTHER_NOISE = 1.7  # times as strong, or as weak
_SATURATED = 0.02  # of the voxels


def uncertainty(f: Array, gauge: Gauge) -> float:
    """The median error that the network expects in ln σ. Fine, bright detail makes it large."""
    weight = gauge.read(f).weight
    return float(np.median(weight[weight > 0])) ** -0.5 if weight.any() else 0.0


def trust(error: float) -> float:
    """The share of a network's smoothing to apply, at this `uncertainty`."""
    return (_SURE / max(error, _SURE)) ** 2


def doubtful_floor(f: Array, u: Array, error: float) -> float | None:
    """None if f − u looks like noise. Else it warns, and gives the noise level that is certain.

    What exceeds the white floor of the spectrum may be correlated noise, or structure. Noise is
    hardly skewed, has little in common with what remains, and leaves little `uncertainty`.
    """
    known = np.isfinite(f)
    removed, floor = np.where(known, f - u, 0), white_floor(f)
    if not math.sqrt(np.mean(np.square(removed), where=known)) > _BEYOND_FLOOR * floor:
        return None
    ndim = f.ndim - 1
    size = np.sqrt(gaussian_blur(np.square(removed), [6] * ndim))
    active = known & (size > 0.05 * removed.std())
    u = np.where(known, u, np.nanmean(f))
    scores, kept = (x[active] / size[active] for x in (removed, u - gaussian_blur(u, [3] * ndim)))
    scores, kept = (scores - scores.mean()) / scores.std(), np.clip(kept, -10, 10)
    skewness, correlation = np.mean(scores**3), np.mean(scores * kept) / (kept.std() + 1e-9)
    if abs(skewness) < _SKEWNESS and correlation < _CORRELATION and error < _UNSURE:
        return None
    warn(
        "The fine detail of this image may be structure rather than noise, so at most a level "
        f"of {floor:.3g} was removed. If there is more, give its level as the noise's sigma."
    )
    return floor


def check_recipe(f: Array, own: Noise, noise: Noise) -> None:
    """Warn if the image's `own` noise level is far from the one that a recipe was chosen for."""
    found, stated = own.sigma or 0.0, noise.sigma or 0.0
    # Whether detail above the white floor is noise is a matter of doubt, which the recipe settles.
    if not min(found, white_floor(f)) / _OTHER_NOISE <= stated <= _OTHER_NOISE * found:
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
