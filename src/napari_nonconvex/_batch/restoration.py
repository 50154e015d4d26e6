"""The restoration of one opened image: whole if it fits in memory, and else in tiles."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._base import Result
from .._base.cancelling import Watcher, checkpoint
from .._base.memory import OVERHEAD, usable_bytes
from .._base.warnings import warn
from .._image.values import Sliceable
from .._io.recipes import to_recipe
from .._pipeline.arguments import Arguments
from .._pipeline.run import run
from .._pipeline.tiles.choice import prepare
from .._pipeline.tiles.resources import Threads
from .._pipeline.tiles.tiling import Tiling
from .options import Options
from .scheduler import Scheduler

_USEFUL = 0.85  # of a tile's work
_CRAMPED = 0.6  # if memory allows no more, the margins are lean


class Restoration:
    """Chooses the recipe and the tiles. An `earlier` plan, even an empty one, means tiles."""

    def __init__(
        self, array: Sliceable, arguments: Arguments, scheduler: Scheduler, earlier: Options | None
    ) -> None:
        self._array = array
        self._scheduler = scheduler
        self._at_once = scheduler.cores
        self._memory = usable_bytes(scheduler.memory)
        self._image, self.recipe = prepare(array, arguments, Watcher(checkpoint), self._memory)
        self.remarks: list[str] = []
        self.plan: Options | None = None
        if earlier is not None or scheduler.is_remote or self._image is None:
            self._image = None
            self._plan_tiles(earlier)

    @property
    def data(self) -> Sliceable:
        """The input: in memory, if it has been read."""
        return self._array if self._image is None else self._image

    def _plan_tiles(self, earlier: Options | None) -> None:
        memory = self._memory
        cores = self._scheduler.cores
        for lean in (earlier["lean"],) if earlier else (False, True):
            self._tiling = tiling = Tiling.of(self._array, self.recipe, lean)
            tile = tiling.choose_tile(memory, cores, _USEFUL)
            if tiling.useful_share(tile) >= _CRAMPED:
                break
        if earlier and tiling.bytes_of(earlier["tile"]) <= max(memory, tiling.bytes_of(tile)):
            tile = tuple(earlier["tile"])
            self.remarks.append("resuming an interrupted run")
        elif earlier:
            self.remarks.append("starting afresh: the interrupted run's tiles need more memory")
        self._tile = tile
        self._at_once = tiling.at_once(tile, memory, cores)
        self._count = math.prod(-(-n // k) for n, k in zip(tiling.shape, tile, strict=True))
        chosen = {"recipe": to_recipe(self.recipe.to_dict())}
        self.plan = (earlier or chosen) | {"tile": list(tile), "lean": lean}
        self.remarks.append(f"{self._count:,} tiles of {tile}, overlapping by {tiling.margins}")
        if (needed := tiling.bytes_of(tile)) > memory:
            warn(
                f"Even the smallest tiles need about {(needed + OVERHEAD) / 1e9:,.1f} GB, more "
                "than --memory allows or is free."
            )

    @contextmanager
    def scheduled(self) -> Iterator[None]:
        """Set up dask for the tiles. A cluster's client has done so already."""
        import dask

        local = {"scheduler": self._scheduler.name, "num_workers": self._at_once, "chunksize": 1}
        with dask.config.set({} if self._scheduler.is_cluster else local):
            yield

    def solve(self, show: Callable[[float], object]) -> Result:
        """The result: of NumPy arrays, or with a plan, of dask arrays that have rims."""
        scheduler = self._scheduler
        recipe = self.recipe
        if self._image is not None:
            return run(self._image, recipe, Watcher(lambda progress: show(progress.fraction)))
        from dask.array.core import normalize_chunks

        from .._pipeline.tiles.graph import lazy_result

        at_once = 1 if scheduler.name == "synchronous" else self._at_once
        threads = Threads(scheduler.cores, min(at_once, self._count), is_limit=True)
        chunks = normalize_chunks(self._tile, self._array.shape)
        watcher = Watcher(lambda _: scheduler.stop.is_set())
        return lazy_result(self._array, self._tiling, chunks, threads, watcher, recipe.layout.plane)
