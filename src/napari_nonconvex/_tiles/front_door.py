"""`restore_tiled`: `restore` for arrays of any size."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .._kernels.threads import available_cores
from .._memory import available_bytes
from .._restore.values import as_array_like
from .._result import Result, Status
from .grid import tile_shape
from .overlap import overlap
from .sample import resolve_lazy


def restore_tiled(
    array: Any,
    weight: float | Literal["auto"] | Sequence[float] = "auto",
    *,
    chunks: Any = None,
    **options: Any,
) -> Result:
    """Restore an array of any size, in overlapping tiles that dask computes on demand."""
    from dask.array.core import normalize_chunks

    from .graph import Threads, Watcher, lazy_result

    array = as_array_like(array)
    shape = tuple(array.shape)
    watcher = Watcher(options.pop("callback", None))
    resolved = resolve_lazy(array, weight, callback=watcher, **options)
    parameters = resolved | {"psf": None if resolved["psf"] is None else np.array(resolved["psf"])}
    margins, limit = overlap(parameters), options.get("num_workers")
    cores = limit or available_cores()
    if chunks is None:
        chunks = tile_shape(shape, parameters, margins, available_bytes() // (2 * cores))
    chunks = list(normalize_chunks(chunks, shape, dtype=np.float32))
    if (channel := parameters["channel_axis"]) is not None:
        chunks[channel] = (shape[channel],)
    threads = Threads(limit, max(cores // math.prod(map(len, chunks)), 1))
    image, edges = lazy_result(array, parameters, tuple(chunks), margins, threads, watcher)
    weight = resolved["weight"]
    status = Status.CANCELLED if watcher.cancelled else Status.CONVERGED
    return Result(
        image,
        edges,
        tuple(weight) if resolved["separate_axes"] else resolved["weight"],
        status,
        0,
        (),
        resolved,
    )
