"""The dask graph: one task for each tile, which gives its image and its edge map."""

import bisect
import functools
import itertools
import operator
import uuid
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.utils import cached_cumsum

from .._declarations import Array
from .._result import Progress
from .._solvers import result_type
from .boxes import Region, parameters_within, read, relative, surroundings
from .overlap import models_of, potential_of
from .plan import Tiling
from .region import Callback, restore_block
from .resources import Threads

Chunks = tuple[tuple[int, ...], ...]

_MOST_HASHED = 1 << 30  # bytes


class Watcher:
    """The user's callback, which stays in this process. Once it has cancelled, it always does."""

    def __init__(self, callback: Callback | None = None, cancelled: bool = False) -> None:
        self.callback, self.cancelled = callback, cancelled

    def __call__(self, progress: Progress) -> bool:
        if not self.cancelled and self.callback and self.callback(progress):
            self.cancelled = True
        return self.cancelled

    def __reduce__(self) -> tuple[Any, ...]:
        return Watcher, (None, self.cancelled)


@dataclass(frozen=True, eq=False)
class _Box:
    """A part of an array, read when it is called."""

    array: Any
    region: Region

    def __call__(self) -> Array:
        return read(self.array, self.region)


@dataclass(frozen=True, eq=False)
class _Tile:
    """A task. It reads its own box, or else gets the pieces of it as nested lists."""

    box: _Box | None
    parameters: dict[str, Any]
    inner: Region
    threads: Threads
    watcher: Watcher

    def __call__(self, pieces: list[Any] | None = None) -> tuple[Array, Array]:
        with self.threads.claim() as count:
            if self.watcher(Progress(0.0, "Reading a tile")):
                raise CancelledError("The restoration was cancelled.")
            block = self.box() if self.box else np.block(pieces or [])
            options = {"num_workers": count, "callback": self.watcher}
            return restore_block(block, self.parameters, self.inner, **options)


def lazy_result(
    array: Any,
    tiling: Tiling,
    chunks: Chunks,
    threads: Threads,
    watcher: Watcher,
    rims: Sequence[int] = (),
) -> tuple[Any, Any]:
    """The image and the edge map. Their names depend on all that their values do, and no more.

    Along the axes in `rims`, each block also holds a voxel of each neighbour's, as after dask's
    `overlap`, but without having to wait in memory for that neighbour.
    """
    shape, parameters, margins = tiling.shape, tiling.parameters, tiling.margins
    potentials = list(map(potential_of, models_of(parameters)))  # a user's own has no fields here
    token = tokenize(
        _identity(array), parameters, potentials, chunks, rims, margins, version("napari-nonconvex")
    )
    name, channel = f"tile-{token}", parameters["channel_axis"]
    array = _underlying_zarr(array)
    is_dask = isinstance(array, da.Array)
    indices = list(np.ndindex(*map(len, chunks)))
    tasks: dict[Any, Any] = {}
    for index, region in zip(indices, da.core.slices_from_chunks(chunks), strict=True):
        outer = surroundings(region, shape, parameters, margins)
        own = parameters_within(parameters, shape, region)
        box = None if is_dask else _box(array, outer)
        kept = tuple(
            slice(max(part.start - 1, 0), min(part.stop + 1, shape[axis])) if axis in rims else part
            for axis, part in enumerate(region)
        )
        tile = _Tile(box, own, relative(kept, outer), threads, watcher)
        pieces = [_pieces(array, outer, tasks, (f"piece-{token}", *index))] if is_dask else []
        tasks[name, *index] = (tile, *pieces)
    tiles = HighLevelGraph.from_collections(name, tasks, [array] if is_dask else [])
    sizes = [
        tuple(n + (axis in rims) * ((i > 0) + (i < len(each) - 1)) for i, n in enumerate(each))
        for axis, each in enumerate(chunks)
    ]

    def output(label: str, item: int, dropped: int | None) -> Any:
        kept = [axis for axis in range(len(shape)) if axis != dropped]
        layer = {
            (label, *(index[axis] for axis in kept)): (operator.getitem, (name, *index), item)
            for index in indices
        }
        graph = HighLevelGraph(
            {**tiles.layers, label: layer}, {**tiles.dependencies, label: {name}}
        )
        meta = np.empty((0,) * len(kept), result_type(array.dtype))
        return da.Array(graph, label, [sizes[axis] for axis in kept], meta=meta)

    return output(f"restored-{token}", 0, None), output(f"edges-{token}", 1, channel)


def _identity(array: Any) -> Any:
    """What names an array. One in memory is hashed, unless that would take long."""
    return (
        uuid.uuid4().hex if isinstance(array, np.ndarray) and array.nbytes > _MOST_HASHED else array
    )


def _underlying_zarr(array: Any) -> Any:
    """Undo `da.from_zarr`. Tiles that read for themselves keep no neighbours waiting in memory."""
    if not isinstance(array, da.Array):
        return array
    key = f"original-{array.name}"
    original = array.dask.layers.get(key, {}).get(key)
    return original if type(original).__module__.startswith("zarr.") else array


def _box(array: Any, region: Region) -> _Box:
    if isinstance(array, np.ndarray):  # a view, so that a remote worker is sent no more
        return _Box(array[region], (slice(None),) * array.ndim)
    return _Box(array, region)


def _pieces(array: Any, region: Region, tasks: dict[Any, Any], prefix: tuple[Any, ...]) -> Any:
    """Add tasks that cut a box from the chunks of a dask array, and return their keys, nested."""
    indices, cuts = [], []
    for sizes, part in zip(array.chunks, region, strict=True):
        edge = cached_cumsum(sizes, initial_zero=True)
        touched = range(bisect.bisect(edge, part.start) - 1, bisect.bisect_left(edge, part.stop))
        indices.append(touched)
        cuts.append([slice(max(part.start - edge[i], 0), part.stop - edge[i]) for i in touched])
    keys: list[Any] = []
    for index, cut in zip(itertools.product(*indices), itertools.product(*cuts), strict=True):
        keys.append((*prefix, *index))
        tasks[keys[-1]] = (functools.partial(_cut, cut), (array.name, *index))
    for count in map(len, indices[:0:-1]):
        keys = [keys[start : start + count] for start in range(0, len(keys), count)]
    return keys


def _cut(region: Region, chunk: Any) -> Array:
    return read(chunk, region).copy()  # a view would keep the whole chunk alive
