"""Cutting an array into boxes that overlap."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .values import Region

_NARROWEST = 8  # margins. A narrower box is not cut again.


class Box(NamedTuple):
    """A part of an array, and the larger one that is worked on to get it right."""

    core: Region
    outer: Region

    @classmethod
    def around(
        cls, core: Region, shape: Sequence[int], margins: Sequence[int], strides: Sequence[int]
    ) -> Self:
        """With these margins, as far as the array goes, and starting at multiples of `strides`."""
        outer = []
        for part, length, margin, stride in zip(core, shape, margins, strides, strict=True):
            start = max(part.start - margin, 0) // stride * stride
            outer.append(slice(start, min(part.stop + margin, length)))
        return cls(core, tuple(outer))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the outer box."""
        return tuple(part.stop - part.start for part in self.outer)

    @property
    def inner(self) -> Region:
        """The core, within the outer box."""
        pairs = zip(self.core, self.outer, strict=True)
        return tuple(slice(c.start - o.start, c.stop - o.start) for c, o in pairs)

    def in_cells(self, sides: Sequence[int]) -> Self:
        """The same in an array of cells of this shape, on whose grid it starts."""

        def cells(region: Region) -> Region:
            pairs = zip(region, sides, strict=True)
            return tuple(slice(s.start // side, math.ceil(s.stop / side)) for s, side in pairs)

        return type(self)(cells(self.core), cells(self.outer))


def boxes(
    shape: Sequence[int], voxels: int, margins: Sequence[int], strides: Sequence[int]
) -> list[Box]:
    """Boxes of about one size and of at most `voxels`, whose cores cover the array once.

    They are larger only where their margins would otherwise take most of the work.
    """
    rims = np.ceil(np.divide(margins, strides)).astype(int) * strides
    widths = np.maximum(rims, np.divide(strides, 4))  # a cut has a cost even with no margin
    counts = np.ones(len(shape), int)
    while np.prod(sides := (shape + 2 * rims * (counts - 1)) / counts) > voxels:
        room = sides / widths
        if room.max() < _NARROWEST:
            break
        counts[np.argmax(room)] += 1
    spans = []
    for n, count, rim, stride in zip(shape, counts.tolist(), rims.tolist(), strides, strict=True):
        step = (n - 2 * rim) / count
        cuts = {0, n, *(rim + stride * round(k * step / stride) for k in range(1, count))}
        spans.append(list(itertools.starmap(slice, itertools.pairwise(sorted(cuts)))))
    return [Box.around(core, shape, rims.tolist(), strides) for core in itertools.product(*spans)]


def size_of(region: Region) -> int:
    return math.prod(part.stop - part.start for part in region)
