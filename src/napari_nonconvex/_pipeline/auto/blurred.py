"""The choice under a PSF. It is made on a sample, (batch, *space), with NaN where missing."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._base import Array, Progress
from ..._base.cancelling import Watcher
from ..._base.warnings import warn
from ..._energy.noise import Gaussian, Noise
from ..._image import filled, gaussian_blur
from ..._image.crops import representative_blocks
from ..._psf.spectrum import in_bands
from ..._regularisers.base import InitialEstimates
from ..recipe import Model, Setting
from ..stack import solve
from .candidates import Request, candidates_for
from .risk import Trial
from .rules import by_least_risk
from .samples import planes_of

_WIDTH = 1.2  # voxels, over which slopes are measured
_LEVEL, _STEEP = 1.6, 12.0  # slopes, over those of the noise
_SIGNAL, _RISE = 2.5, 3.5  # ratios of powers
_PASSED = 1e-3  # of the power, below which a PSF's own errors and the window's leakage dominate
_EXPLAINED = 1.5  # times the noise: a larger residual is mostly an error of the PSF
_TRIAL_VOXELS = 50_000
_WIDEST_GRID = 1 << 19  # voxels in a block and its PSF's margins


def deconvolving(
    crops: Array, request: Request, estimates: InitialEstimates, setting: Setting, watcher: Watcher
) -> Model:
    """A model that needs no trials, unless another is pinned or does better on flat objects."""
    assert setting.psf is not None
    planes = planes_of(crops)
    noise = estimates.noise
    check_psf(planes, setting.psf, noise)
    candidates = candidates_for(request, estimates, planes)
    direct = [one.model({}) for one in candidates if not one.steps]
    is_flat = len(direct) < len(candidates) and may_be_flat(planes, noise)
    if direct and not is_flat:
        return direct[0]
    if np.isnan(crops).all():
        return candidates[0].model({}, 0.0)
    blocks, weights = representative_blocks(crops, _TRIAL_VOXELS, setting.psf)
    usual = candidates if direct else candidates_for(Request(), estimates, planes)
    positive = next(one for one in usual if not one.steps).model({})
    unexplained = _unexplained(blocks, positive, setting, watcher)
    estimates = replace(estimates, least_sigma=unexplained)
    tried = [replace(one, estimates=estimates) for one in candidates if one.steps]
    contrast = float(np.nanmax(crops) - np.nanmin(crops))
    untried = tried[0].nearly_convex(contrast).without_trials()
    safe = direct[0] if direct else untried
    is_slow = np.add(blocks.shape[2:], setting.psf.shape).prod() > _WIDEST_GRID
    if is_slow or not unexplained or (setting.psf.ndim == 3 and not is_flat):
        return safe
    is_explained = unexplained < _EXPLAINED * (noise.sigma or 0)
    assumed = noise if is_explained else Gaussian(unexplained)
    trial = Trial(blocks, weights, assumed, setting, watcher)
    winner, point = by_least_risk(tried, trial)
    best = winner.model(point)
    if trial.risk(positive) < trial.risk(best):  # the objects are not flat after all
        return safe
    # SURE trusts the PSF, and would lower the weight until speckle fits its errors.
    return best if point.get("weight", 0) >= 0 else untried


def _unexplained(blocks: Array, model: Model, setting: Setting, watcher: Watcher) -> float:
    """The RMS of Ku − f for positive light: the noise, and what a wrong PSF can't account for.

    A model that may go negative would fit both, with rings. So both set its weight.
    """
    setting = replace(setting, removes_hot_pixels=False)
    residuals = []
    for block in blocks:
        watcher.check(Progress(0.0, "Choosing the model"))
        fit = solve(block, model, setting, Watcher(), blurred=True, with_edges=False)
        residuals.append(fit.image - block)
    return float(np.sqrt(np.nanmean(np.square(residuals, dtype=float))))


def may_be_flat(f: Array, noise: Noise) -> bool:
    """Whether it is worth trying the flat models, which takes many times as long.

    Much of it must be level, and little of it textured. Flat objects then show as plateaus at
    other heights than the background's or, if they are thin, as edges of one steepness all along.
    The shares were set on drawn and real scenes.
    """
    from scipy import ndimage

    ndim = f.ndim - 1
    known = ~np.isnan(f)
    if min(f.shape[1:]) < 2 or not known.any():
        return False

    def slopes(values: Array) -> tuple[Array, Array]:
        smooth = gaussian_blur(values, [_WIDTH] * ndim)
        return smooth, np.asarray(sum(np.gradient(smooth, axis=a + 1) ** 2 for a in range(ndim)))

    f = filled(f, ~known)
    origin = f.mean()
    unit = np.ptp(f) or 1.0
    smooth, squares = slopes(((f - origin) / unit).astype(np.float32))
    impulse = np.zeros((1, *[15] * ndim))
    impulse.flat[impulse.size // 2] = 1
    expected = np.full_like(squares, 1e-4 * squares.max())
    if noise.sigma:
        variance = noise.in_units(origin, unit).variance(smooth) * (noise.sigma / unit) ** 2
        expected += variance * float(slopes(impulse)[1].sum())
    is_level = known & (gaussian_blur(squares, [_WIDTH] * ndim) < _LEVEL**2 * expected)
    is_edge = squares > 0.1 * squares.max()
    is_steep = known & is_edge & (squares > _STEEP**2 * expected)
    if is_level.sum() < 0.3 * known.sum() or not is_steep.any():
        return False
    is_raised = np.abs(smooth - np.median(smooth[is_level])) > 0.1 * np.ptp(smooth)
    is_textured = is_raised & ~is_level & ~ndimage.maximum_filter(is_edge, (1, *[7] * ndim))
    is_steepest = squares[is_steep] > 0.6 * np.quantile(squares[is_steep], 0.99)
    plateaus, texture = np.array([(is_raised & is_level).sum(), is_textured.sum()]) / is_steep.sum()
    return bool(texture < 1.5 and (plateaus > 0.03 or is_steepest.mean() > 0.35))


def check_psf(f: Array, psf: Array, noise: Noise) -> None:
    """Warn if the image has more fine detail than this PSF would let through, noise aside."""
    variance = noise.coarse_power(psf.ndim) * (noise.sigma or 0) ** 2
    if max(_rise(*pair, variance) for pair in _sections(filled(f, np.isnan(f)), psf)) > _RISE:
        warn(
            "The image is sharper than this PSF allows, so the result may have rings and false "
            "detail. Check the PSF's voxel size and optics, or use a narrower one."
        )


def _sections(f: Array, psf: Array) -> Iterator[tuple[Array, Array]]:
    """A stack's slices along each axis, with the PSF's sharpest: that has no missing cone."""
    if psf.ndim < 3:
        yield f, psf
        return
    for axis, length in enumerate(psf.shape):
        slices = np.moveaxis(f, axis + 1, 1)[:, ::2]
        middle = psf.take(length // 2, axis)
        yield slices.reshape(-1, *slices.shape[2:]), middle / (middle.sum() or 1)


def _rise(f: Array, psf: Array, variance: float) -> float:
    """By how much the spectrum over the PSF's grows again, where it stands clear of the noise."""
    bands = in_bands(f, psf, (1.0,) * psf.ndim, lambda r: r)
    is_clear = (bands.power > _SIGNAL * variance) & (bands.transfer > _PASSED)
    sharp = (bands.power / bands.transfer)[is_clear][::-1]
    return float(np.max(sharp / np.minimum.accumulate(sharp), initial=1))
