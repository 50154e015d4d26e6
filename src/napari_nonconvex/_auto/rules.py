"""The two rules that pick a model by trial: the least estimated error, and Morozov's."""

import functools
from collections.abc import Sequence

from .._solvers import Model
from .._traits import traits_of
from .families import Clues, Family, Point
from .risk import Risk, Trial
from .search import line_minimum, rising_root

# What a step of e from a starting value must gain, in sigma². A nonconvex model's risk is rough.
_CAUTION, _CAUTION_NONCONVEX = 3.0, 40.0
# These are shares of the leading model's error.
_HOPELESS = 0.6  # a family that is this far behind is searched no further
_HOPELESS_BLURRED = 0.05
# First order, and then a nonconvex φ, make up more at the frequencies that a blur hides.
_UNSEEN_STEPS, _UNSEEN_SPIKES = 0.06, 0.1
_UNSEEN_NOISE = 0.5


def by_discrepancy(family: Family, trial: Trial) -> Model:
    """The weight that takes away just as much as there is noise."""

    @functools.cache
    def excess(x: float) -> float:
        return trial.discrepancy(family.model({"weight": x})) - 1

    return family.model({"weight": rising_root(excess, 2e-3)})


def by_least_risk(families: Sequence[Family], trial: Trial) -> Model:
    """Search all families in step, and drop those that fall far behind."""
    searches = [_Search(family, trial) for family in families]
    lag = _HOPELESS if families[0].clues.setting.psf is None else _HOPELESS_BLURRED
    while any(search.steps for search in searches):
        if len(searches) > 1:
            error, freedom = min(search.risk() for search in searches)
            searches = [s for s in searches if s.risk().error <= error + lag * abs(freedom)]
            lag /= 2
        for search in searches:
            search.advance()
    best = searches[0] if len(searches) == 1 else min(searches, key=_Search.risk)
    return best.family.model(best.point)


def _share_of_coarse_noise(clues: Clues) -> float:
    """A detector's banding and fixed pattern are coarser than a patch, and go unmeasured.

    They matter only where so much is smoothed that little else is left.
    """
    noise = clues.noise
    detected = noise.name == "poisson" or max(noise.correlations(len(clues.setting.spacing))) > 0.2
    return detected * min(max(clues.width - 2, 0.0), 1.0)


class _Search:
    """One family's way downhill, a parameter at a time."""

    def __init__(self, family: Family, trial: Trial) -> None:
        self.family, self.steps, self._trial = family, family.steps, trial
        self.point: Point = {}
        self._risks: dict[frozenset[tuple[str, float]], Risk] = {}
        self._handicap = _UNSEEN_NOISE * _share_of_coarse_noise(family.clues)
        convex, blurred = traits_of(family.potential).convex, family.clues.setting.psf is not None
        self._caution = _CAUTION if convex or blurred else _CAUTION_NONCONVEX
        if blurred:
            self._handicap += _UNSEEN_STEPS * (family.order == 1)
            self._handicap += _UNSEEN_SPIKES * (not convex)

    def risk(self, point: Point | None = None) -> Risk:
        point = self.point if point is None else point
        key = frozenset(item for item in point.items() if item[1])
        if key not in self._risks:
            self._risks[key] = self._trial.risk(self.family.model(point))
        error, freedom = self._risks[key]
        doubt = self._caution * sum(x * x for x in point.values()) + self._handicap * freedom
        return Risk(error + doubt, freedom)

    def advance(self) -> None:
        if not self.steps:
            return
        name, step = self.steps.pop(0)

        def moved(distance: float) -> Point:
            return {**self.point, name: self.point.get(name, 0) + distance}

        self.point = moved(line_minimum(lambda distance: self.risk(moved(distance)).error, step))
        if self._trial.exhausted:
            self.steps.clear()
