"""Fill in what the user left automatic."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError

import numpy as np

from .._declarations import Array
from .._noise import Gaussian, Noise
from .._outliers import without_hot_pixels
from .._result import Progress
from .._solvers import Model, Setting
from .families import Family, Point, plain_family, rival_families
from .noise import NoiseEstimate, estimate_noise
from .request import Request
from .risk import Risk, Trial
from .sample import axis_order, representative_blocks, survey
from .search import line_minimum, rising_root

_TRIAL_VOXELS = 1 << 16
_DISCREPANCY_VOXELS = 1 << 18
_CAUTION = 3.0  # what a step of e from a starting value must gain, in sigma²
_HOPELESS = 0.5  # a family whose error is larger by this share is searched no further


def choose(
    stacks: Sequence[Array], request: Request, setting: Setting, report: Callable[[Progress], bool]
) -> Model:
    """One model for all these (channel, *space) stacks. If `report` cancels, any model will do."""
    given = request.noise or (None if request.weight is None else Gaussian())
    weight = request.weight if isinstance(request.weight, float) else None
    if given is not None:
        given.correlations(len(setting.spacing))  # refuses the wrong number of them
        if not request.needs_data:
            return plain_family(request, given).model({}, weight)
    order = axis_order(stacks[len(stacks) // 2], setting.spacing)
    setting = dataclasses.replace(
        setting,
        spacing=tuple(setting.spacing[axis] for axis in order),
        psf=None if setting.psf is None else setting.psf.transpose(order),
    )
    least = [1] * len(order) if setting.psf is None else [n + 16 for n in setting.psf.shape]
    crops = survey(stacks, order, least)
    planes = without_hot_pixels(crops.reshape(-1, *crops.shape[2:]))
    estimate = estimate_noise(planes, given and _transposed(given, order))
    model = plain_family(request, estimate.model).model({}, weight) if weight is not None else None
    model = model or _by_trials(
        planes.reshape(crops.shape), least, estimate, request, setting, _Pause(report)
    )
    return dataclasses.replace(model, noise=_transposed(model.noise, np.argsort(order).tolist()))


def _transposed(noise: Noise, order: Sequence[int]) -> Noise:
    if not isinstance(noise.correlation, tuple):
        return noise
    return noise.replace(correlation=[noise.correlation[axis] for axis in order])


class _Pause:
    """Reports now and then, and raises CancelledError when told to stop."""

    def __init__(self, report: Callable[[Progress], bool]) -> None:
        self._report, self._heard, self.trials = report, -math.inf, 0

    def __call__(self) -> None:
        if time.monotonic() - self._heard > 0.05:
            if self._report(Progress(1 - 0.85**self.trials, "Choosing the model")):
                raise CancelledError
            self._heard = time.monotonic()


def _by_trials(
    crops: Array,
    least: Sequence[int],
    estimate: NoiseEstimate,
    request: Request,
    setting: Setting,
    pause: _Pause,
) -> Model:
    by_risk, noise = request.weight is None, estimate.model
    families = rival_families(request, noise) if by_risk else [plain_family(request, noise)]
    if not noise.sigma or np.isnan(crops).all():
        return families[0].model({}, 0.0)
    voxels = _TRIAL_VOXELS if by_risk else _DISCREPANCY_VOXELS
    trial = Trial(*representative_blocks(crops, voxels, least), estimate, setting, pause)
    try:
        if by_risk:
            return _least_risk([_Search(family, trial, pause) for family in families])
        return _by_discrepancy(families[0], trial, pause)
    except CancelledError:
        return families[0].model({})


def _by_discrepancy(family: Family, trial: Trial, pause: _Pause) -> Model:
    """Morozov's principle: the weight that takes away just as much as there is noise."""

    @functools.cache
    def excess(x: float) -> float:
        pause.trials += 1
        return trial.discrepancy(family.model({"weight": x})) - 1

    return family.model({"weight": rising_root(excess, 2e-3)})


class _Search:
    """One family's way downhill, a parameter at a time."""

    def __init__(self, family: Family, trial: Trial, pause: _Pause) -> None:
        self.family, self._trial, self._pause = family, trial, pause
        self.point: Point = {}
        self.steps = family.steps
        self._risks: dict[frozenset[tuple[str, float]], Risk] = {}

    def risk(self, point: Point | None = None) -> Risk:
        point = self.point if point is None else point
        key = frozenset(item for item in point.items() if item[1])
        if key not in self._risks:
            self._pause.trials += 1
            self._risks[key] = self._trial.risk(self.family.model(point))
        error, freedom = self._risks[key]
        return Risk(error + _CAUTION * sum(x * x for x in point.values()), freedom)

    def advance(self) -> None:
        name, step = self.steps.pop(0)

        def moved(distance: float) -> Point:
            return {**self.point, name: self.point.get(name, 0) + distance}

        self.point = moved(line_minimum(lambda distance: self.risk(moved(distance)).error, step))


def _least_risk(searches: list[_Search]) -> Model:
    """Search all families in step, and drop those that fall far behind."""
    while any(search.steps for search in searches):
        for search in searches:
            if search.steps:
                search.advance()
        if len(searches) > 1:
            error, freedom = min(search.risk() for search in searches)
            searches = [s for s in searches if s.risk().error <= error + _HOPELESS * abs(freedom)]
    best = searches[0] if len(searches) == 1 else min(searches, key=_Search.risk)
    return best.family.model(best.point)
