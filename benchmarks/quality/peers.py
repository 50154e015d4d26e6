"""The methods that `restore` is compared with, each at the parameter that scores best."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from napari_nonconvex import restore

Score = Callable[[np.ndarray], float]


def best_of(score_at: Callable[[float], float], start: float, ratio: float) -> tuple[float, float]:
    """The best value on the grid start·ratioᵏ, found by climbing, and its score."""
    at = functools.cache(lambda k: score_at(start * ratio**k))
    k, step = 0, 1 if at(1) > at(0) else -1
    while abs(k) < 24 and at(k + step) > at(k):
        k += step
    return start * ratio**k, at(k)


def best_over(score_at: Callable[[float], float], start: float, ratio: float) -> float:
    return best_of(score_at, start, ratio)[1]


def gaussian(f: np.ndarray, sigma: float, score: Score) -> float:
    return best_over(lambda width: score(ndimage.gaussian_filter(f, width)), 1.2, 1.08)


def tv(f: np.ndarray, sigma: float, score: Score) -> float:
    """Converged TV. It is the model of scikit-image's `denoise_tv_chambolle`."""
    return best_over(lambda weight: score(restore(f, weight, potential="tv").image), sigma, 1.12)


def bm3d(f: np.ndarray, sigma: float, score: Score) -> float:
    import bm3d

    ratio = 1.1 if _neighbour_correlation(f, sigma) < 0.5 else 1.5
    return best_over(lambda level: score(bm3d.bm3d(f, level)), sigma, ratio)


def _neighbour_correlation(f: np.ndarray, sigma: float) -> float:
    return 1 - float(np.median(np.abs(np.diff(f)))) ** 2 / (0.91 * sigma**2)


def bm4d(f: np.ndarray, sigma: float, score: Score) -> float:
    """At the true sigma, with Rician bias removed as it is for ours."""
    import bm4d

    from napari_nonconvex._energy.noise import Rician

    return score(Rician(sigma, offset=0.0).unbias(bm4d.bm4d(f, sigma)))


def non_local_means(f: np.ndarray, sigma: float, score: Score) -> float:
    """DIPY's, for Rician noise: the better of its two methods."""
    from dipy.denoise.nlmeans import nlmeans

    def best(method: str) -> float:
        run = functools.partial(nlmeans, f, rician=True, method=method, num_threads=1)
        return best_over(lambda level: score(run(level)), sigma, 1.15)

    return max(best("classic"), best("blockwise"))


def richardson_lucy(f: np.ndarray, psf: np.ndarray, score: Score) -> float:
    """scikit-image's, with the PSF centred for it, and stopped at its best iteration."""
    from skimage.restoration import richardson_lucy

    odd = np.pad(psf / psf.sum(), [(0, 1 - n % 2) for n in psf.shape])

    def after(count: float) -> float:
        return score(richardson_lucy(f, odd, max(round(count), 1), clip=False))

    return best_over(after, 20, 1.5)


def periodic_richardson_lucy(f: np.ndarray, psf: np.ndarray, score: Score) -> float:
    """The same with wrap-around, for an image that was blurred that way. No microscope's is."""
    transfer = fft.rfftn(fft.ifftshift(psf / psf.sum()))
    u, best = np.full(f.shape, f.mean()), -math.inf
    for _ in range(2000):
        ratio = f / np.maximum(fft.irfftn(fft.rfftn(u) * transfer), 1e-9)
        u *= fft.irfftn(fft.rfftn(ratio) * transfer.conj())
        if (now := score(u)) < best - 0.1:
            break
        best = max(best, now)
    return best
