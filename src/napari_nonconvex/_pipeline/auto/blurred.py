"""The choice under a PSF. It is made on a sample, (batch, *space), with NaN where missing."""

from dataclasses import replace

import numpy as np

from ..._analysis.saturation import unsaturated
from ..._base import Array, Progress
from ..._base.cancelling import Watcher
from ..._base.warnings import warn
from ..._energy.noise import Gaussian, Noise
from ..._image import filled, gaussian_blur
from ..._image.crops import representative_blocks
from ..._psf.narrowing import TOO_WIDE
from ..._regularisers.base import InitialEstimates, Regulariser
from ..._regularisers.contenders import DECONVOLVER
from ..recipe import Model, Setting
from ..stack import solve
from .candidates import Request, candidates_for
from .risk import Trial
from .rules import by_discrepancy, by_least_risk
from .samples import planes_of

_WIDTH = 1.2  # voxels, over which slopes are measured
_LEVEL, _STEEP = 1.6, 12.0  # slopes, over those of the noise
_EXPLAINED = 1.5  # times the noise: a larger residual is mostly an error of the PSF
_TRIAL_VOXELS = 50_000
_WIDEST_GRID = 1 << 19  # voxels in a block and its PSF's margins


def deconvolving(
    crops: Array, request: Request, estimates: InitialEstimates, setting: Setting, watcher: Watcher
) -> Model:
    """A model that needs no trials, unless another is pinned or does better on flat objects."""
    assert setting.psf is not None
    planes = planes_of(crops)
    shown = unsaturated(planes)
    noise = estimates.noise
    candidates = candidates_for(request, estimates, shown)
    if np.isnan(crops).all():
        return candidates[0].model({}, 0.0)
    own = [one for one in candidates if one.regulariser.name == DECONVOLVER.name]
    usual = (own or candidates_for(Request(regulariser=DECONVOLVER), estimates, shown))[0]
    is_too_wide = _check_width(usual.regulariser, request, is_narrowed=bool(own))
    direct = [one.model({}) for one in candidates if not one.steps]
    is_flat = len(direct) < len(candidates) and not is_too_wide and may_be_flat(planes, noise)
    if direct and not is_flat and request.weight is None:
        return direct[0]

    blocks, weights = representative_blocks(crops, _TRIAL_VOXELS, setting.psf)
    # The other models take the PSF as it is given.
    positive = replace(usual, regulariser=usual.regulariser.replace(psf_scale=1.0)).model({})
    unexplained = _unexplained(blocks, positive, setting, watcher)
    is_explained = unexplained < _EXPLAINED * (noise.sigma or 0)
    if request.weight == "discrepancy" and is_explained:
        return by_discrepancy(candidates[0], Trial(blocks, weights, noise, setting, watcher))
    estimates = replace(estimates, least_sigma=unexplained)
    tried = [replace(one, estimates=estimates) for one in candidates if one.steps]
    contrast = float(np.nanmax(crops) - np.nanmin(crops))
    untried = (
        tried[0].nearly_convex(contrast, request.solver).without_trials() if tried else direct[0]
    )
    safe = direct[0] if direct else untried
    if request.weight == "discrepancy":
        warn(
            "Under this PSF, positive light doesn't fit the image to within its noise, so the "
            "discrepancy principle gives no weight. One was set from what is left unexplained."
        )
        return safe
    is_slow = np.add(blocks.shape[2:], setting.psf.shape).prod() > _WIDEST_GRID
    if is_slow or not unexplained or (setting.psf.ndim == 3 and not is_flat):
        return safe
    assumed = noise if is_explained else Gaussian(unexplained)
    trial = Trial(blocks, weights, assumed, setting, watcher)
    winner, point = by_least_risk(tried, trial)
    best = winner.model(point)
    smooth, flat = trial.risk(positive), trial.risk(best)
    # Flat objects need fewer degrees of freedom. A lead with more comes from the PSF's errors.
    if smooth.error < flat.error or smooth.divergence < flat.divergence:
        return safe
    # SURE trusts the PSF, and would lower the weight until speckle fits its errors.
    return best if point.get("weight", 0) >= 0 else untried


def _check_width(fitted: Regulariser, request: Request, *, is_narrowed: bool) -> bool:
    """Whether the image shows that the PSF is too wide. It warns if so."""
    scale = fitted.psf_scale or 1
    if scale >= TOO_WIDE or (request.regulariser and request.regulariser.psf_scale):
        return False
    outcome = f"the PSF was narrowed to {scale:.0%} of its width"
    warn(
        "The image is sharper than this PSF allows, so "
        f"{outcome if is_narrowed else 'the result may have rings and false detail'}. "
        "Check the PSF's voxel size and optics."
    )
    return True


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
