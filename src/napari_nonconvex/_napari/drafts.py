"""One box of a layer, restored at several strengths, so that a preview can follow a slider."""

import math
from collections.abc import Iterable

import numpy as np

from .._base import Array
from .._image import Region
from .._pipeline.recipe import Recipe
from .._pipeline.tiles.overlap import overlap
from .._pipeline.tiles.region import restore_region
from .source import Source

_LOOSE = 1e-2  # a tolerance that leaves an error of some 0.05 σ, in a fifth of the time


class Drafts:
    """Results by the factor on the weight, from the quickest to the one that a full run gives."""

    def __init__(self, source: Source, recipe: Recipe, box: Region) -> None:
        self.source = source
        self.recipe = recipe
        self.box = box
        self._close: dict[float, Array] = {}
        self.finals: dict[float, Array] = {}

    def blend(self, factor: float) -> Array | None:
        """Interpolate in the logarithm of the weight, between results an octave apart at most."""
        known = self._close | self.finals
        below = max((one for one in known if one <= factor), default=0)
        above = min((one for one in known if one >= factor), default=math.inf)
        if above > 2.001 * below:
            return None
        share = math.log(factor / below, above / below) if above > below else 0.0
        blended: Array = known[below] + share * (known[above] - known[below])
        return blended

    def sketch(self, factor: float) -> Array:
        """One outer step, with next to none of the surroundings."""
        margins = [1] * len(self.recipe.layout.joined_axes)
        return self._restore(factor, margins, max_num_iter=1, tol=_LOOSE)

    def close(self, factor: float) -> Array:
        """Loosely converged, with a quarter of the surroundings."""
        if factor not in self._close:
            full = overlap(self.source.counted, self.recipe.scaled(factor))
            tol = max(self.recipe.setting.tol, _LOOSE)
            self._close[factor] = self._restore(factor, [n // 4 + 1 for n in full], tol=tol)
        return self._close[factor]

    def final(self, factor: float) -> Array:
        """With enough of the surroundings to match a run on the whole layer."""
        if factor not in self.finals:
            self.finals[factor] = self._restore(factor, None)
        return self.finals[factor]

    def anticipate(self, factors: Iterable[float]) -> None:
        """Prepare for `blend`."""
        for factor in factors:
            if factor not in self.finals:
                self.close(factor)

    def _restore(self, factor: float, margins: list[int] | None, **limits: float) -> Array:
        recipe = self.recipe.scaled(factor).with_setting(**limits)
        image = restore_region(self.source.counted, recipe, self.box, margins).image
        return np.asarray(self.source.pasted(image, self.box))
