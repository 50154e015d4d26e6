"""The restoration of one opened image: whole if it fits in memory, and else in tiles."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .. import _io, _memory, _recipe
from .._restore import restore
from .._result import Status
from .._tiles import resolve_lazy
from .._tiles.plan import Tiling
from .._tiles.resources import Threads
from .options import Options
from .outputs import REGIONS_BYTES, plane_of
from .scheduler import Scheduler

_OVERHEAD = 400 << 20  # bytes: Python, the libraries, the compiled kernels and the file buffers
_WORTH_RESUMING = 1 << 25  # voxels
_USEFUL = 0.85  # of a tile's work
_CRAMPED = 0.6  # if memory allows no more, the margins are lean


class Restoration:
    """Chooses the parameters and the tiles, or takes both from the `plan` of an interrupted run."""

    def __init__(
        self,
        array: _io.LazyArray,
        header: _io.Metadata,
        options: Options,
        scheduler: Scheduler,
        plan: Options | None,
        *,
        resumable: bool,
        regions: bool,
    ) -> None:
        self._source = self._array = array
        self._scheduler, self._channel = scheduler, options["channel_axis"]
        is_colour = self._channel is not None and header.axes[self._channel] == "S"
        if is_colour and array.shape[self._channel] in (2, 4):
            self._array = array.without_last(self._channel)
        # A tenth is kept back for what the allocator holds on to.
        total = int(0.9 * (scheduler.memory or _memory.available_bytes()))
        self._memory = max(total - _OVERHEAD, total // 4)
        self._labelling = REGIONS_BYTES * array.size if regions else 0
        if self._labelling > max(self._memory, _OVERHEAD):
            raise MemoryError(
                f"--regions needs the whole image in memory, {self._labelling / 1e9:,.1f} GB. "
                "Leave it out, or allow more --memory."
            )
        self._data: Any = self._array
        self.remarks: list[str] = []
        self.plan: Options | None = None
        if plan:
            self.parameters = _recipe.from_recipe(plan["recipe"])
        else:
            self.parameters = self._choose(options)
        wants_tiles = scheduler.is_remote or (resumable and array.size > _WORTH_RESUMING)
        if plan or wants_tiles or not self._fits(self.parameters):
            self._plan_tiles(plan)

    def _fits(self, parameters: Options) -> bool:
        solving = _memory.required_bytes(self._array.shape, parameters)
        wider = 2 if self._array.dtype.itemsize == 8 else 1
        return max(wider * solving, self._labelling) + self._array.nbytes <= self._memory

    def _choose(self, options: Options) -> Options:
        options = options | {"num_workers": self._scheduler.cores}
        if not self._fits(options | {"order": 1}):
            return resolve_lazy(self._array, **options)
        self._data = self._array[...]
        return resolve_lazy(self._data, **options)

    def _plan_tiles(self, earlier: Options | None) -> None:
        self._data = self._array
        memory, cores = self._memory, self._scheduler.cores
        for lean in (earlier.get("lean", False),) if earlier else (False, True):
            self._tiling = tiling = Tiling.of(self._array, self.parameters, lean)
            tile = tiling.choose_tile(memory, cores, _USEFUL)
            if tiling.useful_share(tile) >= _CRAMPED:
                break
        if earlier and tiling.bytes_of(earlier["tile"]) <= max(memory, tiling.bytes_of(tile)):
            tile = tuple(earlier["tile"])
            self.remarks.append("resuming an interrupted run")
        elif earlier:
            self.remarks.append("starting afresh: the interrupted run's tiles need more memory")
        self._tile, self._at_once = tile, tiling.at_once(tile, memory, cores)
        self._count = math.prod(-(-n // k) for n, k in zip(tiling.shape, tile, strict=True))
        self.plan = {"recipe": _recipe.to_recipe(self.parameters), "tile": list(tile), "lean": lean}
        self.remarks.append(f"{self._count:,} tiles of {tile}, overlapping by {tiling.margins}")
        if (needed := tiling.bytes_of(tile)) > memory:
            warnings.warn(
                f"Even the smallest tiles need about {(needed + _OVERHEAD) / 1e9:,.1f} GB, more "
                "than --memory allows or is free.",
                stacklevel=2,
            )

    @contextmanager
    def scheduled(self) -> Iterator[None]:
        """Set up dask for the tiles. A cluster's client has done so already."""
        import dask

        name, at_once = self._scheduler.name, self._at_once if self.plan else self._scheduler.cores
        local = {"scheduler": name, "num_workers": at_once, "chunksize": 1}
        with dask.config.set({} if self._scheduler.is_cluster else local):
            yield

    def solve(self, show: Callable[[float], object]) -> tuple[Any, Any]:
        """The image and its edge map: NumPy arrays, or with a plan, dask arrays that have rims."""
        scheduler = self._scheduler
        if self.plan:
            from dask.array.core import normalize_chunks

            from .._tiles.graph import Watcher, lazy_result

            at_once = 1 if scheduler.name == "synchronous" else self._at_once
            threads = Threads(scheduler.cores, min(at_once, self._count), is_limit=True)
            chunks = normalize_chunks(self._tile, self._array.shape)
            watcher = Watcher(lambda _: scheduler.stop.is_set())
            rims = plane_of(self.parameters)
            return lazy_result(self._array, self._tiling, chunks, threads, watcher, rims)
        result = restore(
            self._data,
            num_workers=scheduler.cores,
            callback=lambda progress: show(progress.fraction),
            **self.parameters,
        )
        if result.status == Status.MAX_NUM_ITER:
            warnings.warn(
                f"Stopped after {result.num_iter} steps, before converging. Raise --max-num-iter "
                "or --tol.",
                stacklevel=2,
            )
        return result.image, result.edge_weights

    def with_alpha(self, image: Any) -> Any:
        """The image with the input's alpha channel, which is not restored."""
        if self._array is self._source:
            return image
        last = (slice(None),) * self._channel + (slice(-1, None),)
        source = self._source.to_dask(self._tile) if self.plan else self._source
        return np.concatenate([image, source[last].astype(image.dtype)], self._channel)
