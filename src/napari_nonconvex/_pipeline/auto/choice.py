"""Fill in what the user left automatic."""

import math
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np

from ..._analysis.noise.estimation import estimate_noise
from ..._analysis.noise.evidence import shows_noise
from ..._analysis.noise.local import Gauge
from ..._analysis.noise.series import estimate_series_noise, runs_of
from ..._base import Array, Progress
from ..._base.cancelling import Watcher, checkpoint
from ..._energy.noise import Gaussian, Noise
from ..._image.crops import axis_order, representative_blocks, survey
from ..._image.hot_pixels import without_camera_faults, without_hot_pixels
from ..._image.masks import padding_value
from ..._regularisers.base import Clues
from ..recipe import Model, Setting
from .blurred import check_psf, may_be_flat
from .candidates import Candidate, Request, candidates_for
from .checks import check_recipe, check_saturation, doubtful_floor
from .risk import Trial
from .rules import by_discrepancy, by_least_risk, line_minimum

_TRIAL_VOXELS = 50_000
_DISCREPANCY_VOXELS = 1 << 18
_BLURRED_SURVEY = 1 << 16  # voxels. A blurred image shows its noise plainly.
_PLANAR_SURVEY = 1 << 17  # voxels, in which the noise of a 2-D image is read
_SERIES_SURVEY = 1 << 20  # voxels, from each of the start, the middle and the end
_WIDEST_GRID = 1 << 19  # voxels in a block and its PSF's margins


def choose(stacks: Array, request: Request, setting: Setting, watcher: Watcher) -> Model:
    """One model for a (*batch, channel, *space) array. After a cancel, any model will do.

    In a series, the last axis of the batch holds its members.
    """
    given = request.noise or (None if request.weight is None else Gaussian())
    if given is not None and not (request.needs_data or request.is_recipe):
        return _first_model(request, given, setting)
    middle = tuple(n // 2 for n in stacks.shape[: -1 - len(setting.spacing)])
    order = axis_order(stacks[middle], setting.spacing)
    psf = None if setting.psf is None else setting.psf.transpose(order)
    turned = replace(setting, spacing=tuple(setting.spacing[axis] for axis in order), psf=psf)
    crops, padded = _sample(stacks, order, psf, given, request.weight is None)
    gauge = _gauge(setting, watcher)

    def measured(noise: Noise | None) -> Noise:
        if request.is_series:
            return estimate_series_noise(_series_sample(stacks, order, padded), noise, gauge)
        return estimate_noise(_planes(crops), noise, gauge)

    try:
        if given is not None and request.is_recipe:
            check_recipe(_planes(crops), measured(None), given)
            return _first_model(request, given, setting)
        if given is not None:
            given.check_against(float(np.nan_to_num(np.fmax.reduce(np.abs(crops), None))))
        given = given and given.transposed(order)
        if request.is_series:
            request = _for_series(request, given := measured(given), setting)
        model = _from_sample(crops, request, given, turned, watcher)
    except CancelledError:
        if not watcher.cancelled:  # a checkpoint, which ends the whole call
            raise
        return _first_model(replace(request, weight=0.0), Gaussian(0.0), setting)
    back = np.argsort(order).tolist()
    noise = model.noise.replace(padding=padded.padding, finds_padding=padded.finds_padding)
    noise = noise.transposed(back)
    return replace(model, noise=noise, regulariser=model.regulariser.transposed(back))


def _sample(
    stacks: Array, order: Sequence[int], psf: Array | None, given: Noise | None, is_automatic: bool
) -> tuple[Array, Noise]:
    """The survey, with no hot pixels and with NaN for any padding, and a noise that tells that."""
    crops = survey(stacks, order, psf)
    planes = _planes(crops)
    padded = found = given or Noise()
    if shows_noise(planes):  # a drawing's flat parts are not padding
        value = padding_value(planes) if padded.padding is None else padded.padding
        found = Noise(padding=value, finds_padding=True)  # a sample can miss the borders
        if is_automatic:  # with a given weight, it is left out of the measurement alone
            padded = found
            check_saturation(planes, value)
    planes[found.padding_in(planes)] = np.nan
    return without_hot_pixels(planes).reshape(crops.shape), padded


def _series_sample(stacks: Array, order: Sequence[int], padded: Noise) -> Array:
    """(crop, member, *space), with NaN for any padding."""
    lead = stacks.ndim - len(order) - 2
    runs, turned = runs_of(stacks.shape[lead], 3), stacks.swapaxes(lead, lead + 1)
    parts = (turned[*[slice(None)] * (lead + 1), run] for run in runs)
    crops = np.concatenate([survey(part, order, None, _SERIES_SURVEY) for part in parts])
    _planes(crops)[padded.padding_in(_planes(crops))] = np.nan
    return crops


def _for_series(request: Request, noise: Noise, setting: Setting) -> Request:
    """With the series' noise. Joined members get no trials, which would be of single ones."""
    pairs = request.pairs(blurred=False, ndim=len(setting.spacing))
    if setting.series_weight and (tuned := [r for _, r in pairs if r.is_self_tuning]):
        request = replace(request, regulariser=tuned[0])
    return replace(request, noise=noise)


def _planes(crops: Array) -> Array:
    return crops.reshape(-1, *crops.shape[2:])


def _gauge(setting: Setting, watcher: Watcher) -> Gauge:
    def pause() -> None:
        checkpoint()
        watcher.check(Progress(0.0, "Choosing the model"))

    return Gauge(setting.workers, pause)


def _first_model(request: Request, noise: Noise, setting: Setting, f: Array | None = None) -> Model:
    """The first candidate at its starting values, with the user's weight if there is one."""
    weight = request.weight if isinstance(request.weight, float) else None
    return candidates_for(request, _clues(request, noise, setting), f)[0].model({}, weight)


def _clues(request: Request, noise: Noise, setting: Setting) -> Clues:
    is_level_known = bool(request.noise and request.noise.has_level)
    return Clues(noise, setting.spacing, setting.psf, is_level_known=is_level_known)


def _is_grey(crops: Array) -> bool:
    """Whether its channels are copies, as in grey that was saved as RGB."""
    return crops.shape[1] > 1 and np.array_equal(crops[:, 1:], crops[:, :-1], equal_nan=True)


def _for_copies(model: Model, request: Request, count: int) -> Model:
    """The model of one channel, for `count` equal ones, whose differences are √count as long."""
    potential, root = model.potential, math.sqrt(count)
    if (scale := getattr(potential, "scale", 0)) and not getattr(request.potential, "scale", 0):
        potential = potential.replace(scale=scale * root)
    return replace(model, weight=model.weight * root, potential=potential)


def _from_sample(
    crops: Array, request: Request, given: Noise | None, setting: Setting, watcher: Watcher
) -> Model:
    if request.needs_trials and _is_grey(crops):
        model = _from_sample(crops[:, :1], request, given, setting, watcher)
        return _for_copies(model, request, crops.shape[1])
    planes, blurred = _planes(crops), setting.psf is not None
    most = _BLURRED_SURVEY if blurred else _PLANAR_SURVEY if planes.ndim == 3 else crops.size
    few = survey(crops, range(crops.ndim - 2), None, most) if crops.size > most else crops
    noise = estimate_noise(_planes(few), given, _gauge(setting, watcher), blurred=blurred)
    if not request.needs_trials:
        return _first_model(request, noise, setting, planes)
    by_risk, clues = request.weight is None, _clues(request, noise, setting)
    candidates = candidates_for(request, clues, planes)
    if by_risk and setting.psf is not None:
        check_psf(planes, setting.psf, noise)
        return _deconvolving(crops, candidates, setting, watcher)
    if not noise.sigma or np.isnan(crops).all():
        return candidates[0].model({}, 0.0)
    if len(candidates) == 1 and by_risk and clues.is_level_known and not candidates[0].steps:
        return candidates[0].model({})
    if setting.removes_hot_pixels:
        crops = without_camera_faults(planes, 10 * noise.spike, planes)[0].reshape(crops.shape)
    voxels = _TRIAL_VOXELS if by_risk else _DISCREPANCY_VOXELS
    blocks, weights = representative_blocks(crops, voxels, setting.psf)
    trial = Trial(blocks, weights, noise, setting, watcher)
    if not by_risk:
        return by_discrepancy(candidates[0], trial)
    best = line_minimum(lambda x: trial.error_of_blur(math.exp(x)), 0.3)
    clues = replace(clues, width=math.exp(best))
    winner, point = by_least_risk(candidates_for(request, clues), trial)
    model = winner.model(point)
    if clues.is_level_known:
        return model
    # The residual of a pinned model may hold texture, whatever the noise is. So another is checked.
    others = candidates_for(Request(), clues) if request.potential or request.regulariser else []
    tuned = [one for one in others if one.regulariser.is_self_tuning]
    f, u = _planes(blocks), _planes(trial.restored(tuned[0].model({}) if tuned else model))
    if (floor := doubtful_floor(f, u, planes, noise.sigma, _gauge(setting, watcher))) is not None:
        if request.noise and not request.noise.is_uniform:  # its kind stays, so the weight gives
            return replace(model, weight=model.weight * min(floor / noise.sigma, 1) ** 2)
        certain = replace(request, noise=Gaussian(floor, (0.0,) * len(setting.spacing)))
        return _from_sample(crops, certain, certain.noise, setting, watcher)
    return model


def _deconvolving(
    crops: Array, candidates: Sequence[Candidate], setting: Setting, watcher: Watcher
) -> Model:
    """A model that needs no trials, unless another is pinned or does better on flat objects."""
    noise, tried = candidates[0].clues.noise, [one for one in candidates if one.steps]
    direct = [one.model({}) for one in candidates if not one.steps]
    untried = direct[0] if direct else tried[0].without_trials()
    if direct and not (tried and may_be_flat(_planes(crops), noise)):
        return untried
    if not noise.sigma or np.isnan(crops).all():
        return tried[0].model({}, 0.0)
    assert setting.psf is not None
    blocks, weights = representative_blocks(crops, _TRIAL_VOXELS, setting.psf)
    if np.add(blocks.shape[2:], setting.psf.shape).prod() > _WIDEST_GRID:
        return untried  # trials would take minutes
    trial = Trial(blocks, weights, noise, setting, watcher)
    winner, point = by_least_risk(tried, trial)
    if point.get("weight", 0) < 0:
        return untried  # SURE trusts the PSF, and lowers the weight until speckle fits its errors
    best = winner.model(point)
    return min([*direct, best], key=trial.risk) if direct else best
