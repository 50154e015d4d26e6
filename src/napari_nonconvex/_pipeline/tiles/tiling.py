"""How large the tiles are, and how many run at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..._image.values import Sliceable
from ..recipe import Recipe
from .overlap import overlap

_LEAST_BYTES = 1 << 28  # smaller tiles save no memory worth having
_GRAIN = 8  # sides are multiples of this, so that a file's chunks can divide them
_BATCH_VOXELS = 1 << 22  # small members of a batch share a tile, up to this size
_WASTEFUL = 0.5  # with a smaller useful share, fewer and larger tiles share the cores instead

Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Tiling:
    """An array's recipe, its margins, and whether its values take eight bytes."""

    recipe: Recipe
    margins: tuple[int, ...]
    is_double: bool

    @classmethod
    def of(cls, array: Sliceable, recipe: Recipe, lean: bool = False) -> "Tiling":
        return cls(recipe, overlap(array, recipe, lean), array.dtype.itemsize >= 8)

    @property
    def shape(self) -> Shape:
        return self.recipe.layout.shape

    def bytes_of(self, tile: Sequence[int]) -> int:
        """The peak memory of one tile, while an earlier one's image and edge map are stored."""
        solving = self.recipe.required_bytes(self._with_margins(tile))
        return (solving + 8 * math.prod(tile)) << self.is_double

    def useful_share(self, tile: Sequence[int]) -> float:
        """How much of a tile's work is kept. The rest goes into its margins."""
        return math.prod(tile) / math.prod(self._with_margins(tile))

    def choose_tile(self, memory: int, cores: int, useful: float) -> Shape:
        """The smallest tile with this useful share, or else the best that `memory` allows.

        Tiles stay as wide as their margins, even if they then need more than `memory`.
        """
        while True:
            tile = self._tile_within(memory // cores, useful)
            fits = self.bytes_of(tile) <= memory // cores
            if cores == 1 or (fits and self.useful_share(tile) >= _WASTEFUL):
                return tile
            cores //= 2

    def at_once(self, tile: Sequence[int], memory: int, cores: int) -> int:
        """How many tiles there is room for."""
        return max(min(memory // self.bytes_of(tile), cores), 1)

    def _with_margins(self, tile: Sequence[int]) -> Shape:
        outer = list(tile)
        axes = self.recipe.layout.joined_axes
        for axis, margin, least in zip(axes, self.margins, self.recipe.least_shape, strict=True):
            sides = 2 if 2 * tile[axis] < self.shape[axis] else 1
            outer[axis] = min(max(tile[axis] + sides * margin, least), self.shape[axis])
        return tuple(outer)

    def _tile_within(self, memory: int, useful: float) -> Shape:
        shape = self.shape
        channel = self.recipe.layout.channel_axis
        margins = dict(zip(self.recipe.layout.joined_axes, self.margins, strict=True))
        tile = [n if axis in margins or axis == channel else 1 for axis, n in enumerate(shape)]
        while (size := self.bytes_of(tile)) > min(memory, _LEAST_BYTES):
            wide = [axis for axis in margins if tile[axis] > max(margins[axis], _GRAIN)]
            if not wide:
                break
            # The cut goes where the margins add least.
            axis = max(wide, key=lambda axis: tile[axis] / max(margins[axis], 1))
            smaller = [_next_side(n, shape[a]) if a == axis else n for a, n in enumerate(tile)]
            if size <= memory and self.useful_share(smaller) < useful:
                break
            tile = smaller
        if all(tile[axis] == shape[axis] for axis in margins):
            room = min(_BATCH_VOXELS, (memory - size) // 16)
            for axis in reversed(range(len(shape))):
                if tile[axis] == 1 and axis not in self.recipe.layout.separate_axes:
                    tile[axis] = min(max(room // math.prod(tile), 1), shape[axis])
        return tuple(tile)


def _next_side(side: int, length: int) -> int:
    """The next smaller side that cuts a length into nearly equal parts."""
    limit = _GRAIN * max(int(0.97 * (side - 1)) // _GRAIN, 1)
    return _GRAIN * math.ceil(length / math.ceil(length / limit) / _GRAIN)
