"""One box of a layer, restored at several strengths, so that a preview can follow a slider."""

import math
from collections.abc import Iterable

from .._checkpoints import checkpoint
from .._declarations import Array
from .._tiles import restore_region
from .._tiles.region import margins_of
from .plan import Parameters, scaled
from .source import Source
from .view import Box

_LOOSE = 1e-2  # a tolerance that leaves an error of some 0.05 σ, in a fifth of the time


class Drafts:
    """Results by the factor on the weight, from the quickest to the one that a full run gives."""

    def __init__(self, source: Source, parameters: Parameters, box: Box) -> None:
        self.source, self.parameters, self.box = source, parameters, box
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
        margins = [1] * len(self.parameters["axes"])
        return self._restore(factor, margins, max_num_iter=1, tol=_LOOSE)

    def close(self, factor: float) -> Array:
        """Loosely converged, with a quarter of the surroundings."""
        if factor not in self._close:
            full = margins_of(self.source.data, scaled(self.parameters, factor))
            tol = max(self.parameters["tol"], _LOOSE)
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
        parameters = scaled(self.parameters, factor) | limits
        return restore_region(self.source.data, parameters, self.box, margins, checkpoint)[0]
