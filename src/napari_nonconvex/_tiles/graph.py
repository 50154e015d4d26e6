"""The dask graph: one task for each tile, which gives its image and its edge map."""

import bisect
import functools
import operator
import threading
import uuid
from concurrent.futures import CancelledError
from contextlib import nullcontext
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
from .plan import Tiling
from .region import Callback, Region, parameters_within, read, relative, restore_block, surroundings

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


@dataclass(frozen=True)
class Threads:
    """How many tiles may run at once in a process, if that is limited, and the threads of each."""

    tiles: int | None
    each: int


@functools.cache
def _slots(count: int) -> threading.Semaphore:
    return threading.Semaphore(count)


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
        with _slots(self.threads.tiles) if self.threads.tiles else nullcontext():
            if self.watcher(Progress(0.0, "Reading a tile")):
                raise CancelledError("The restoration was cancelled.")
            block = self.box() if self.box else np.block(pieces or [])
            options = {"num_workers": self.threads.each, "callback": self.watcher}
            return restore_block(block, self.parameters, self.inner, **options)


def lazy_result(
    array: Any, tiling: Tiling, chunks: Chunks, threads: Threads, watcher: Watcher
) -> tuple[Any, Any]:
    """The image and the edge map. Their names depend on all that their values do, and no more."""
    shape, parameters, margins = tiling.shape, tiling.parameters, tiling.margins
    token = tokenize(_identity(array), parameters, chunks, margins, version("napari-nonconvex"))
    name, channel = f"tile-{token}", parameters["channel_axis"]
    array = _underlying_zarr(array)
    is_dask = isinstance(array, da.Array)
    indices = list(np.ndindex(*map(len, chunks)))
    tasks: dict[Any, Any] = {}
    for index, region in zip(indices, da.core.slices_from_chunks(chunks), strict=True):
        outer = surroundings(region, shape, parameters, margins)
        own = parameters_within(parameters, shape, region)
        box = None if is_dask else _box(array, outer)
        tile = _Tile(box, own, relative(region, outer), threads, watcher)
        pieces = [_pieces(array, outer, tasks, (f"piece-{token}", *index))] if is_dask else []
        tasks[name, *index] = (tile, *pieces)
    tiles = HighLevelGraph.from_collections(name, tasks, [array] if is_dask else [])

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
        return da.Array(graph, label, [chunks[axis] for axis in kept], meta=meta)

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
    if isinstance(
        array, np.ndarray
    ):  # a view, so that a remote worker is sent no more than it needs
        return _Box(array[region], (slice(None),) * array.ndim)
    return _Box(array, region)


def _pieces(array: Any, region: Region, tasks: dict[Any, Any], prefix: tuple[Any, ...]) -> Any:
    """Add tasks that cut a box from the chunks of a dask array, and return their keys, nested."""
    edges = [cached_cumsum(sizes, initial_zero=True) for sizes in array.chunks]

    def gather(index: tuple[int, ...], cut: Region) -> Any:
        if len(index) == array.ndim:
            tasks[*prefix, *index] = (functools.partial(_cut, cut), (array.name, *index))
            return (*prefix, *index)
        part, edge = region[len(index)], edges[len(index)]
        touched = range(
            bisect.bisect_right(edge, part.start) - 1, bisect.bisect_left(edge, part.stop)
        )
        return [
            gather((*index, i), (*cut, slice(max(part.start - edge[i], 0), part.stop - edge[i])))
            for i in touched
        ]

    return gather((), ())


def _cut(region: Region, chunk: Any) -> Array:
    return read(chunk, region).copy()  # a view would keep the whole chunk alive
