"""The noise of magnitude MR images. Taking out its bias darkens an image, so that needs proof."""

import math
from collections.abc import Iterator

import numpy as np

from ..._base import Array
from ..._energy.noise import Rician
from ..._image import gaussian_blur
from .readings import Readings

_COILS = (1, 2, 4, 8, 12, 16, 32)
# The air's distance from its distribution, beyond chance. Photons' backgrounds come to 0.01.
_DISTANCE = 0.006
_LEAST_AIR, _LEAST_BODY = 0.04, 0.01  # of the voxels
# Times the air's mean, from which up the variance has all but levelled off. The air of several
# coils is distributed much as photons are, so only a brighter body tells the two apart.
_BODY, _BODY_OF_SEVERAL = 2.5, 4.0
_TOLERANCE = 0.17  # in ln σ, between what the air gives and what the map shows
_UNSURE = 0.35  # an expected error in ln σ, with which readings agree only by chance


def fit_magnitude(f: Array, readings: Readings, given: Rician | None) -> Rician | None:
    """The Rician model of a (batch, *space) array, or None if it has none.

    Unless the user says so, the air must follow a χ distribution, and the readings must show, in
    air and body alike, the noise that this predicts. Photon noise would go on rising.
    """
    air = _air(f, readings.still)
    fits = [_fit_air(air, offset, n) for offset, n in _hypotheses(air, given)] if air.size else []
    distance, model = min(fits, key=lambda fit: fit[0], default=(1.0, Rician()))
    counts = readings.weight > 0
    means, logs, weight = (x[counts] for x in (readings.mean, readings.log_sigma, readings.weight))

    def excess(part: Array) -> float:
        assert model.sigma
        expected = math.log(model.sigma) + np.log(model.variance(means[part])) / 2
        return float(np.average(logs[part] - expected, weights=weight[part]))

    def is_borne_out(part: Array) -> bool:
        return bool(weight[part].mean() > _UNSURE**-2 and abs(excess(part)) < _TOLERANCE)

    if distance < _DISTANCE:
        heights = (means - (model.offset or 0)) / (air.mean() - (model.offset or 0))
        parts = heights < 1.1, heights > (_BODY if model.coils == 1 else _BODY_OF_SEVERAL)
        has_both = parts[0].any() and parts[1].mean() >= _LEAST_BODY
        if has_both and all(map(is_borne_out, parts)):
            found = given.replace(offset=model.offset, coils=model.coils) if given else model
            return found if found.sigma is not None else found.replace(sigma=model.sigma)
    if given is None:
        return None
    model = given.replace(offset=given.offset or 0.0, coils=given.coils or 1)
    if given.sigma is None:  # from the body, since scanners filter the air
        sigma = math.exp(logs.mean())
        body = means >= min(means.mean(), means.max())
        for _ in range(6):
            model = model.replace(sigma=sigma)
            sigma *= math.exp(excess(body))
    return model


def _air(f: Array, still: Array | None) -> Array:
    """The values in the darkest large part of a (batch, *space) array, away from its rim.

    The mean of a series, if it is one, shows that part with no blur, and so with no rim.
    """
    from scipy import ndimage

    known = np.isfinite(f)
    ndim = f.ndim - 1
    width = 30 ** (1 / ndim) / 2
    means = np.where(known, f if still is None else still, np.nanmax(f))
    means = gaussian_blur(means, [width] * ndim) if still is None else means
    dark = np.quantile(means, 0.05)
    spread = float(np.std(f[known & (means <= np.quantile(means, 0.1))])) if known.any() else 0.0
    lowest, above = (known & (means < dark + n * 0.7 * spread) for n in (1, 2))
    values: Array = f[ndimage.minimum_filter(lowest, (1, *[3 if still is None else 1] * ndim))]
    # Air is level, whereas the dark end of a texture has as much again just above it.
    if values.size < max(1000, _LEAST_AIR * known.sum()) or above.sum() > 1.4 * lowest.sum():
        return values[:0]
    return values[:: 1 + values.size // 100_000]


def _hypotheses(air: Array, given: Rician | None) -> Iterator[tuple[float, int]]:
    """Offsets and numbers of coils. Only one coil's air reaches down to where its offset shows."""
    offset, coils = (given.offset, given.coils) if given else (None, None)
    yield from ((offset or 0.0, n) for n in ([coils] if coils else _COILS))
    if offset is None and (coils or 1) == 1 and abs(air.min()) > 0.1 * air.std():
        yield float(air.min()), 1


def _fit_air(air: Array, offset: float, coils: int) -> tuple[float, Rician]:
    """Kolmogorov's distance from the χ distribution, less what chance gives, and the model."""
    from scipy.special import gammainc

    levels, counts = np.unique(air - offset, return_counts=True)
    # Photon counts with the same moments take only a dozen values.
    if levels[0] < 0 or counts.max() > 0.15 * air.size:
        return 1.0, Rician()
    sigma = math.sqrt(np.average(levels**2, weights=counts) / (2 * coils))
    ranks = (np.cumsum(counts) - counts / 2) / air.size
    distance = np.abs(ranks - gammainc(coils, 0.5 * (levels / sigma) ** 2)).max()
    return float(distance) - air.size**-0.5, Rician(sigma, offset=offset, coils=coils)
