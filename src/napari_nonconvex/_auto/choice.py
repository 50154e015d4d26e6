"""Fill in what the user left automatic."""

import dataclasses
import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from .._declarations import Array
from .._noise import Gaussian, Noise, Poisson
from .._outliers import without_hot_pixels
from .._result import Progress
from .._solvers import Model, Setting
from .families import Clues, plain_family, rival_families
from .noise import NoiseEstimate, estimate_noise
from .request import Request
from .risk import Trial
from .rules import by_discrepancy, by_least_risk
from .sample import axis_order, representative_blocks, survey
from .stopband import photon_gain, rounding_noise

_TRIAL_VOXELS = 50_000
_DISCREPANCY_VOXELS = 1 << 18
_WIDEST_GRID = 1 << 19  # voxels in a block and its PSF's margins


def choose(
    stacks: Sequence[Array], request: Request, setting: Setting, report: Callable[[Progress], bool]
) -> Model:
    """One model for all these (channel, *space) stacks. If `report` cancels, any model will do."""
    given = request.noise or (None if request.weight is None else Gaussian())
    weight = request.weight if isinstance(request.weight, float) else None
    if given is not None:
        given.correlations(len(setting.spacing))  # refuses the wrong number of them
        if not request.needs_data:
            return plain_family(request, Clues(given, setting)).model({}, weight)
    order = axis_order(stacks[len(stacks) // 2], setting.spacing)
    setting = dataclasses.replace(
        setting,
        spacing=tuple(setting.spacing[axis] for axis in order),
        psf=None if setting.psf is None else setting.psf.transpose(order),
    )
    crops = survey(stacks, order, setting.psf)
    planes = without_hot_pixels(crops.reshape(-1, *crops.shape[2:]))
    if given is not None:
        given.check_against(float(np.nan_to_num(np.fmax.reduce(np.abs(crops), None))))
    estimate = _estimate(planes, given and _transposed(given, order), setting.psf)
    if weight is None:
        model = _by_trials(planes.reshape(crops.shape), estimate, request, setting, _Pause(report))
    else:
        model = plain_family(request, Clues(estimate.model, setting)).model({}, weight)
    return dataclasses.replace(model, noise=_transposed(model.noise, np.argsort(order).tolist()))


def _estimate(planes: Array, given: Noise | None, psf: Array | None) -> NoiseEstimate:
    """With a PSF it looks harder, since deconvolution turns any missed noise into spikes."""
    estimate = estimate_noise(planes, given)
    noise = estimate.model
    if psf is None or (given is not None and given.sigma is not None):
        return estimate
    if type(noise) is Gaussian and not noise.sigma:
        return dataclasses.replace(estimate, model=noise.replace(sigma=rounding_noise(planes)))
    if isinstance(given, Poisson) and given.gain is None:
        noise = estimate_noise(planes, Gaussian()).model
    elif given is not None or type(noise) is not Gaussian:
        return estimate
    gain = noise.sigma and photon_gain(planes, psf, noise.sigma)
    return estimate_noise(planes, (given or Poisson()).replace(gain=gain)) if gain else estimate


def _transposed(noise: Noise, order: Sequence[int]) -> Noise:
    if not isinstance(noise.correlation, tuple):
        return noise
    return noise.replace(correlation=[noise.correlation[axis] for axis in order])


class _Cancelled(Exception):
    """Unwinds the search."""


class _Pause:
    """Reports now and then, and ends the search when told to."""

    def __init__(self, report: Callable[[Progress], bool]) -> None:
        self._report, self._heard = report, -math.inf

    def __call__(self, trials: int) -> None:
        if time.monotonic() - self._heard > 0.05:
            if self._report(Progress(1 - 0.85**trials, "Choosing the model")):
                raise _Cancelled
            self._heard = time.monotonic()


def _by_trials(
    crops: Array, estimate: NoiseEstimate, request: Request, setting: Setting, pause: _Pause
) -> Model:
    by_risk, clues = request.weight is None, Clues(estimate.model, setting)
    first = rival_families(request, clues)[0] if by_risk else plain_family(request, clues)
    if not estimate.model.sigma or np.isnan(crops).all():
        return first.model({}, 0.0)
    voxels = _TRIAL_VOXELS if by_risk else _DISCREPANCY_VOXELS
    blocks, weights = representative_blocks(crops, voxels, setting.psf)
    if by_risk and setting.psf is not None:
        grid = np.add(blocks.shape[2:], setting.psf.shape)
        if grid.prod() > _WIDEST_GRID:  # trials would take minutes, so the starting value stands
            return first.model({})
    trial = Trial(blocks, weights, estimate, setting, pause)
    try:
        if not by_risk:
            return by_discrepancy(first, trial)
        clues = dataclasses.replace(clues, width=trial.best_width())
        return by_least_risk(rival_families(request, clues), trial)
    except _Cancelled:
        return first.model({})
