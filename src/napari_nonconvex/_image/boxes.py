"""Cutting an array into boxes that overlap."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .values import Region

_NARROWEST = 8  # margins. A narrower box is not cut again.


class Box(NamedTuple):
    """The cores of all boxes cover the array once."""

    core: Region
    outer: Region  # the core with its margins

    @property
    def inner(self) -> Region:
        """The core, within the outer box."""
        pairs = zip(self.core, self.outer, strict=True)
        return tuple(slice(c.start - o.start, c.stop - o.start) for c, o in pairs)


def boxes(shape: Sequence[int], voxels: int, margin: int, stride: int) -> list[Box]:
    """Boxes of about one size, each starting at a multiple of `stride`, and of at most `voxels`.

    They are larger only where their margins would otherwise take most of the work.
    """
    rim, counts = stride * math.ceil(margin / stride), np.ones(len(shape), int)
    while np.prod(sides := (shape + 2 * rim * (counts - 1)) / counts) > voxels:
        if sides.max() < _NARROWEST * rim:
            break
        counts[np.argmax(sides)] += 1
    spans = []
    for n, count in zip(shape, counts.tolist(), strict=True):
        step = (n - 2 * rim) / count
        cuts = [0, *(rim + stride * round(k * step / stride) for k in range(1, count)), n]
        spans.append(
            [
                (slice(a, b), slice(max(a - rim, 0), min(b + rim, n)))
                for a, b in itertools.pairwise(cuts)
            ]
        )
    return [Box(*zip(*box, strict=True)) for box in itertools.product(*spans)]


def size_of(region: Region) -> int:
    return math.prod(part.stop - part.start for part in region)
