"""Computing dask arrays into files, block by block, with a journal to resume from."""

import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from .._image import Region
from .._pipeline.tiles.resources import active_client
from .casting import Cast


@dataclass(frozen=True)
class Sink:
    """Where the blocks of one array go: into a Zarr array, or as .npy files into a folder."""

    target: Any
    journal: Path
    cast: Cast

    def entry(self, index: tuple[int, ...]) -> Path:
        return self.journal / f"{_name(index)}.done"

    def losses(self) -> NDArray[np.int64]:
        counts = [entry.read_text().split() for entry in self.journal.glob("*.done")]
        return np.asarray(np.array(counts, np.int64).sum(axis=0))


@dataclass(frozen=True)
class _Store:
    """The task that stores one block. It may run twice, if a worker is lost."""

    sink: Sink
    index: tuple[int, ...]
    region: Region

    def __call__(self, block: NDArray[Any]) -> NDArray[np.bool_]:
        sink = self.sink
        block, losses = sink.cast(np.asarray(block))
        scratch = sink.journal / uuid.uuid4().hex
        if isinstance(sink.target, Path):
            with scratch.open("wb") as stream:
                np.save(stream, block)
            scratch.replace(sink.target / f"{_name(self.index)}.npy")
        else:
            sink.target[self.region] = block
        scratch.write_text(" ".join(map(str, losses)))
        scratch.replace(sink.entry(self.index))
        return np.ones(1, bool)


def _name(index: tuple[int, ...]) -> str:
    return "-".join(map(str, index))


def store_blocks(jobs: Sequence[tuple[Any, Sink]], report: Callable[[float], object]) -> None:
    """Store the blocks that the journals lack, on dask's current scheduler.

    All arrays go into one graph, so that they share their work. `report` gets the fraction done,
    and a true return raises CancelledError.
    """
    name = f"store-{uuid.uuid4().hex}"
    tasks: dict[Any, Any] = {}
    for array, sink in jobs:
        regions = da.core.slices_from_chunks(array.chunks)
        for index, region in zip(np.ndindex(array.numblocks), regions, strict=True):
            if not sink.entry(index).exists():
                tasks[name, len(tasks)] = (_Store(sink, index, region), (array.name, *index))
    total = sum(array.npartitions for array, _ in jobs)
    done = total - len(tasks)

    def advance(blocks: int) -> None:
        nonlocal done
        done += blocks
        if report(done / total):
            raise CancelledError

    advance(0)
    if not tasks:
        return
    graph = HighLevelGraph.from_collections(name, tasks, [array for array, _ in jobs])
    receipts = da.Array(graph.cull(set(tasks)), name, ((1,) * len(tasks),), dtype=bool)
    if client := active_client():
        _run_on_cluster(client, receipts, advance)
        return

    def after_task(key: Any, *_: Any) -> None:
        advance(key in tasks)

    options: dict[str, Any] = {"callbacks": [(None, None, None, after_task, None)]}
    # With a pool of our own, no task is still writing when we return or raise.
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or dask.system.CPU_COUNT) as pool:
        if dask.base.get_scheduler(collections=[receipts]) is dask.threaded.get:
            options["pool"] = pool
        receipts.compute(optimize_graph=False, **options)


def _run_on_cluster(client: Any, receipts: Any, advance: Callable[[int], None]) -> None:
    from distributed import as_completed, futures_of

    futures = futures_of(client.persist(receipts, optimize_graph=False))
    try:
        for future in as_completed(futures, loop=client.loop):
            future.result()
            advance(1)
    finally:
        client.cancel(futures)


def read_blocks(folder: Path, chunks: tuple[tuple[int, ...], ...], region: Region) -> NDArray[Any]:
    """Cut a region from the .npy files of a sink."""
    edges = [np.cumsum((0, *sizes)) for sizes in chunks]

    def gather(index: tuple[int, ...]) -> Any:
        if len(index) == len(chunks):
            cut = tuple(
                slice(max(s.start - edge[i], 0), s.stop - edge[i])
                for s, edge, i in zip(region, edges, index, strict=True)
            )
            return np.array(np.load(folder / f"{_name(index)}.npy", mmap_mode="r")[cut])
        s, edge = region[len(index)], edges[len(index)]
        touched = np.flatnonzero((edge[:-1] < s.stop) & (edge[1:] > s.start))
        return [gather((*index, int(i))) for i in touched]

    return np.asarray(np.block(gather(())))
