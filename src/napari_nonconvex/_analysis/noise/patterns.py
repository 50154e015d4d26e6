"""Telling noise that neighbours share from a regular pattern, such as a lattice or a grating.

Noise has power at every frequency of its band, whereas a pattern has a few peaks. Between those,
the image's spectrum falls below what the noise alone would have to give.
"""

import math

import numpy as np
from scipy import fft

from ..._base import Array
from ..._energy.noise import correlated_power

# The image's spectrum over the noise's: where the rule holds fully, and where it begins. Noise
# gives 1 or more, and a camera's banded rows give 0.5.
_SHARES = (0.25, 0.4)


def without_pattern(
    f: Array, log_sigma: Array, weight: Array, correlations: Array
) -> tuple[Array, Array]:
    """ln σ and the correlations, as `told_apart` takes them. Under a pattern the noise is white."""
    log_sigma = log_sigma.copy()
    correlations = correlations.copy()
    for k in np.flatnonzero(weight.any(axis=(1, 2, 3))):
        z = weight[k].sum(axis=(1, 2)).argmax()
        share, floor = _spectrum(f[k, z], log_sigma[k, z], weight[k, z], correlations[1:, k, z])
        is_pattern = np.interp(share, _SHARES, (1, 0))
        log_sigma[k] += is_pattern * np.minimum(floor - log_sigma[k], 0)
        correlations[:, k] *= 1 - is_pattern
    return log_sigma, correlations


def _spectrum(
    plane: Array, log_sigma: Array, weight: Array, correlations: Array
) -> tuple[float, float]:
    """The median of a plane's spectrum over the noise's, in its band, and ln σ of a white floor."""
    window = np.outer(*(np.hanning(n + 2)[1:-1] for n in plane.shape))
    emphasis = window[::2, ::2] ** 2
    read = np.average(weight > 0, weights=emphasis)  # the rest is blank, and gives no power
    weight = weight * emphasis
    level = np.average(log_sigma, weights=weight)
    scaled = (plane - plane.mean(dtype=float)) / math.exp(level)
    # The median of a periodogram is ln 2 times its mean.
    power = np.abs(fft.rfft2(scaled * window)) ** 2 / (math.log(2) * read * np.sum(window**2))
    along_y, along_x = (
        correlated_power(np.clip(np.average(each, weights=weight), 0, 0.95), fft.fftfreq(n))
        for each, n in zip(correlations, plane.shape, strict=True)
    )
    expected = np.outer(along_y, along_x[: power.shape[1]])
    share = np.quantile(power / expected, 0.5, weights=expected, method="inverted_cdf")
    return float(share), float(level + np.log(np.median(power) + 1e-12) / 2)
