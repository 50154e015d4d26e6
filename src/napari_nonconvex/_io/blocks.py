"""Computing dask arrays into files, block by block, with a journal to resume from."""

import uuid
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from .._base import Array
from .._image import Region
from .._pipeline.tiles.resources import active_client
from .casting import Cast

if TYPE_CHECKING:
    import zarr
    from distributed import Client

Index = tuple[int, ...]


@dataclass(frozen=True)
class Sink:
    """Where the blocks of one array go: into a Zarr array, or as .npy files into a folder.

    A block's entry in the journal has its checksum, and its counts of clipped and missing voxels.
    """

    target: "zarr.Array | Path"
    journal: Path
    cast: Cast

    def entry(self, index: Index) -> Path:
        return self.journal / f"{_name(index)}.done"

    def losses(self) -> NDArray[np.int64]:
        counts = [entry.read_text().split()[1:] for entry in self.journal.glob("[0-9]*.done")]
        return np.asarray(np.array(counts, np.int64).sum(axis=0))


@dataclass(frozen=True)
class _Block:
    """One block of a sink. Its methods are tasks, which run twice if a worker is lost."""

    sink: Sink
    index: Index
    region: Region

    def store(self, values: Array) -> NDArray[np.bool_]:
        sink = self.sink
        values, losses = sink.cast(np.asarray(values))
        scratch = sink.journal / uuid.uuid4().hex
        if isinstance(sink.target, Path):
            with scratch.open("wb") as stream:
                np.save(stream, values)
            scratch.replace(sink.target / f"{_name(self.index)}.npy")
        else:
            sink.target[self.region] = values
        scratch.write_text(" ".join(map(str, [_checksum(values), *losses])))
        scratch.replace(sink.entry(self.index))
        return np.ones(1, bool)

    def verify(self) -> NDArray[np.bool_]:
        """Whether it reads back as it was stored. Zarr gives zeros for a chunk that is lost."""
        target = self.sink.target
        try:
            checksum, _, _ = map(int, self.sink.entry(self.index).read_text().split())
            if isinstance(target, Path):
                values = np.load(target / f"{_name(self.index)}.npy")
            else:
                values = target[self.region]
        except (OSError, ValueError, EOFError, RuntimeError):
            return np.zeros(1, bool)
        return np.array([_checksum(values) == checksum])


def _name(index: Index) -> str:
    return "-".join(map(str, index))


def _checksum(values: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data)


def store_blocks(jobs: Sequence[tuple[da.Array, Sink]], report: Callable[[float], object]) -> None:
    """Store the blocks that the journals lack, and again those that don't read back.

    All arrays go into one graph on dask's current scheduler, so that they share their work.
    `report` gets the fraction done, last of all 1, and a true return raises CancelledError.
    """
    arrays = [array for array, _ in jobs]
    blocks = []
    for array, sink in jobs:
        regions = da.core.slices_from_chunks(array.chunks)
        for index, region in zip(np.ndindex(array.numblocks), regions, strict=True):
            blocks.append((_Block(sink, index, region), (array.name, *index)))
    pending = [(block, key) for block, key in blocks if not block.sink.entry(block.index).exists()]
    total = len(blocks)
    done = total - len(pending)

    def advance(count: int) -> None:
        nonlocal done
        done = min(done + count, total)
        if report(done / total):
            raise CancelledError

    advance(0)
    for _ in range(2):
        _compute([(block.store, key) for block, key in pending], arrays, lambda: advance(1))
        are_intact = _compute([(block.verify,) for block, _ in blocks], [], lambda: advance(0))
        pending = blocks = [pair for pair, ok in zip(blocks, are_intact, strict=True) if not ok]
    if pending:
        raise OSError(f"{len(pending)} of its tiles don't read back as they were stored")
    advance(0)


def _compute(
    tasks: Sequence[tuple[object, ...]], arrays: Sequence[da.Array], after_each: Callable[[], None]
) -> Sequence[bool]:
    """The truth value that each task gives. They may take blocks of `arrays`."""
    if not tasks:
        return []
    name = f"store-{uuid.uuid4().hex}"
    layer = {(name, number): task for number, task in enumerate(tasks)}
    graph = HighLevelGraph.from_collections(name, layer, arrays)
    receipts = da.Array(graph.cull(set(layer)), name, ((1,) * len(layer),), dtype=bool)
    if client := active_client():
        return _compute_on_cluster(client, receipts, after_each)

    def after_task(key: object, *_: object) -> None:
        if key in layer:
            after_each()

    options: dict[str, object] = {"callbacks": [(None, None, None, after_task, None)]}
    # With a pool of our own, no task is still writing when we return or raise.
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or dask.system.CPU_COUNT) as pool:
        if dask.base.get_scheduler(collections=[receipts]) is dask.threaded.get:
            options["pool"] = pool
        return list(receipts.compute(optimize_graph=False, **options))


def _compute_on_cluster(
    client: "Client", receipts: da.Array, after_each: Callable[[], None]
) -> Sequence[bool]:
    from distributed import as_completed, futures_of

    persisted = client.persist(receipts, optimize_graph=False)
    futures = futures_of(persisted)
    try:
        for future in as_completed(futures, loop=client.loop):
            future.result()
            after_each()
        return list(persisted.compute())
    finally:
        client.cancel(futures)


def read_blocks(folder: Path, chunks: tuple[tuple[int, ...], ...], region: Region) -> Array:
    """Cut a region from the .npy files of a sink."""
    edges = [np.cumsum((0, *sizes)) for sizes in chunks]

    def gather(index: tuple[int, ...]) -> Any:
        if len(index) == len(chunks):
            cut = tuple(
                slice(max(s.start - edge[i], 0), s.stop - edge[i])
                for s, edge, i in zip(region, edges, index, strict=True)
            )
            return np.array(np.load(folder / f"{_name(index)}.npy", mmap_mode="r")[cut])
        s = region[len(index)]
        edge = edges[len(index)]
        touched = np.flatnonzero((edge[:-1] < s.stop) & (edge[1:] > s.start))
        return [gather((*index, int(i))) for i in touched]

    return np.asarray(np.block(gather(())))
