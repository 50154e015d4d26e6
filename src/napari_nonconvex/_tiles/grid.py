"""How large the tiles are."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from .._memory import required_bytes
from .region import psf_shape

_LEAST_BYTES = 1 << 28  # smaller tiles save no memory worth having
_GRAIN = 8  # sides are multiples of this, so that a file's chunks can divide them
_BATCH_VOXELS = 1 << 22  # small members of a batch share a tile, up to this size

Shape = tuple[int, ...]


def with_margins(
    tile: Sequence[int], shape: Shape, parameters: Mapping[str, Any], margins: Sequence[int]
) -> Shape:
    """The shape of the largest block that a tile of this shape reads."""
    outer = list(tile)
    for axis, margin, least in zip(parameters["axes"], margins, psf_shape(parameters), strict=True):
        sides = 2 if 2 * tile[axis] < shape[axis] else 1
        outer[axis] = min(max(tile[axis] + sides * margin, least), shape[axis])
    return tuple(outer)


def tile_bytes(
    tile: Sequence[int], shape: Shape, parameters: Mapping[str, Any], margins: Sequence[int]
) -> int:
    """The peak memory of one tile."""
    return required_bytes(with_margins(tile, shape, parameters, margins), parameters)


def tile_shape(
    shape: Shape,
    parameters: Mapping[str, Any],
    margins: Sequence[int],
    memory: int,
    useful: float = 0.6,
) -> Shape:
    """Small tiles, of whose work the share `useful` is kept, or else the best within `memory`.

    Tiles stay at least as wide as their margins, even if they then need more than `memory`.
    """
    axes = dict(zip(parameters["axes"], margins, strict=True))
    tile = [n if a in axes or a == parameters["channel_axis"] else 1 for a, n in enumerate(shape)]
    while (size := tile_bytes(tile, shape, parameters, margins)) > min(memory, _LEAST_BYTES):
        wide = [axis for axis in axes if tile[axis] > max(axes[axis], _GRAIN)]
        if not wide:
            break
        # The cut goes where the margins add least.
        axis = max(wide, key=lambda axis: tile[axis] / max(axes[axis], 1))
        smaller = [_next_side(n, shape[a]) if a == axis else n for a, n in enumerate(tile)]
        share = math.prod(smaller) / math.prod(with_margins(smaller, shape, parameters, margins))
        if size <= memory and share < useful:
            break
        tile = smaller
    if all(tile[axis] == shape[axis] for axis in axes):
        for axis in reversed(range(len(shape))):
            if tile[axis] == 1 and axis not in parameters["separate_axes"]:
                room = min(_BATCH_VOXELS, memory // 64) // math.prod(tile)
                tile[axis] = min(max(room, 1), shape[axis])
    return tuple(tile)


def _next_side(side: int, length: int) -> int:
    """The next smaller side that cuts a length into nearly equal parts."""
    limit = _GRAIN * max(int(0.97 * (side - 1)) // _GRAIN, 1)
    return _GRAIN * math.ceil(length / math.ceil(length / limit) / _GRAIN)
