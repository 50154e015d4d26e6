"""Writing images of any format and size, each whole or not at all."""

import math
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ._casting import Cast
from ._formats import format_by_name, is_zarr, module_of
from ._lazy import Region
from ._metadata import Metadata
from ._partial import Partial

_SLAB_VOXELS = 2**23
_BEST_LIKELY_COMPRESSION = 8  # of a restored image with an empty background


@dataclass(frozen=True, eq=False)
class Output:
    """An array to write. `dtype` may be "input", for the type and rescale in `metadata`.

    If the writing is interrupted, `unfinished_plan` gives `plan` back.
    """

    path: Path
    data: Any
    metadata: Metadata
    dtype: DTypeLike | None = None
    plan: dict[str, Any] | None = None


def check_output(output: Output, overwrite: bool) -> None:
    """Raise now whatever would stop `output` being written. It needs only the data's dtype."""
    _Writer(output, overwrite)


def write_image(
    path: str | os.PathLike[str],
    data: Any,
    metadata: Metadata,
    *,
    dtype: DTypeLike | None = None,
    overwrite: bool = False,
    callback: Callable[[float], object] | None = None,
) -> bool:
    """Write a NumPy or dask array in the format of the path's suffix; see `write_images`."""
    output = Output(Path(path), data, metadata, dtype)
    return write_images([output], overwrite=overwrite, callback=callback)


def write_images(
    outputs: Sequence[Output],
    *,
    overwrite: bool = False,
    callback: Callable[[float], object] | None = None,
) -> bool:
    """Write several arrays, computing only once what their dask graphs share.

    `callback` gets the fraction of blocks done, and a true return cancels. The result is then
    False, and a later call with the same dask arrays resumes.
    """
    writers = [_Writer(output, overwrite) for output in outputs]
    with ExitStack() as stack:
        jobs = [job for writer in writers if (job := writer.begin(stack))]
        if jobs:
            from ._blocks import store_blocks

            try:
                store_blocks(jobs, callback or (lambda fraction: False))
            except CancelledError:
                return False
        for writer in writers:
            writer.finish()
    return True


class _Writer:
    """The steps of one output: check, begin, (store the blocks,) finish."""

    def __init__(self, output: Output, overwrite: bool) -> None:
        self.path, self.data, self.overwrite = output.path, output.data, overwrite
        self.kind, self.plan = format_by_name(self.path), output.plan
        if self.kind is None or self.kind == "dicom":
            raise ValueError(
                f"{self.path}: can't write that format. End the name with .tif, .ome.tif, "
                ".ome.zarr, .nii, .nii.gz or .png."
            )
        if tuple(self.data.shape) != output.metadata.shape:
            raise ValueError(f"data of shape {self.data.shape} doesn't match its metadata.")
        self._check_name()
        self.format = module_of(self.kind)
        self.cast = _choose_cast(output, self.kind)
        named, self.order = self.format.arrange(self.path, output.metadata, self.cast.dtype)
        self.metadata = replace(named.select(self.order), rescale=self.cast.rescale)
        self._check_space()

    def _check_name(self) -> None:
        if not os.path.lexists(self.path):
            return
        if not self.overwrite:
            raise FileExistsError(
                f"{self.path} exists. Choose another name, or allow overwriting (--overwrite)."
            )
        if not (is_zarr(self.path) if self.kind == "zarr" else self.path.is_file()):
            raise FileExistsError(
                f"{self.path} exists and is not such an image, so it won't be replaced. "
                "Choose another name."
            )

    def _check_space(self) -> None:
        if self.path.with_name(f"{self.path.name}.partial").exists():
            return  # part of the space is already taken
        size = math.prod(self.metadata.shape) * self.cast.dtype.itemsize
        compressed = self.path.suffix.lower() in (".zarr", ".gz", ".png")
        folder = next(parent for parent in self.path.absolute().parents if parent.exists())
        free = shutil.disk_usage(folder).free
        if size > free * (_BEST_LIKELY_COMPRESSION if compressed else 1):
            raise OSError(
                f"{self.path} needs {size / 1e6:,.0f} MB, and its disk has {free / 1e6:,.0f} MB "
                "free. Make room, or write to another disk."
            )

    def begin(self, stack: ExitStack) -> tuple[Any, Any] | None:
        """Claim the partial folder. Returns a dask array and its sink, if there are blocks."""
        if isinstance(self.data, np.ndarray) and self.kind != "zarr":
            self.data, self.sink = self.data.transpose(self.order), None
            self.partial = stack.enter_context(Partial(self.path, uuid.uuid4().hex))
            return None
        import dask.array as da
        from dask.base import tokenize

        from ._blocks import Sink

        data = self.data
        if not isinstance(data, da.Array):
            data = da.from_array(data, name=False)
        data = data.transpose(self.order)
        if self.kind == "zarr":
            data = data.rechunk(data.chunksize)  # regular, as Zarr's chunks are
        self.data = data
        key = tokenize(data.name, self.cast, self.metadata.dialect)
        self.partial = stack.enter_context(Partial(self.path, key, self.plan))
        target = self.partial.blocks
        if self.kind == "zarr":
            chunks = self.format.chunks_within(data.chunksize, self.metadata)
            target = self.format.create(
                self.partial.output, chunks, self.cast.dtype, self.metadata, self.partial.resumable
            )
        self.sink = Sink(target, self.partial.journal, self.cast)
        return data, self.sink

    def finish(self) -> None:
        self.losses = np.zeros(2, np.int64) if self.sink is None else self.sink.losses()
        if self.kind == "zarr":
            self.format.finish(self.partial.output, self.metadata)
        else:
            self.format.write(
                self.partial.output, self.path.name, self._slabs(), self.cast.dtype, self.metadata
            )
        self._check_name()  # hours may have passed
        self.partial.publish()
        self.cast.warn(self.path.name, self.losses)

    def _slabs(self) -> Iterator[NDArray[Any]]:
        """The stored values in C order, a few megabytes at a time."""
        regions = _slab_regions(self.metadata.shape)
        if self.sink is not None:
            from ._blocks import read_blocks

            yield from map(partial(read_blocks, self.partial.blocks, self.data.chunks), regions)
            return
        for region in regions:
            slab, losses = self.cast(self.data[region])
            self.losses += losses
            yield slab


def _choose_cast(output: Output, kind: str) -> Cast:
    metadata, own = output.metadata, np.dtype(output.data.dtype).newbyteorder("=")
    wanted = output.dtype
    if wanted is None and kind == "png" and own.kind == "f":
        wanted = "input"  # PNG has no floats
    if wanted is None:
        dtype = own
    elif isinstance(wanted, str) and wanted == "input":
        dtype = metadata.stored_dtype or own
        if dtype.kind in "iu" and kind == "nifti":
            return Cast(dtype, metadata.rescale)
        if dtype.kind in "iu" and metadata.rescale[0] != 1:
            raise ValueError(
                f"the input's {dtype} values have a slope of {metadata.rescale[0]:g}, which only "
                "NIfTI can store. Write a .nii.gz, or float32."
            )
        if dtype.kind == "u" and metadata.rescale[1] < 0 and kind != "png":
            dtype = np.promote_types(f"i{dtype.itemsize}", np.int16)  # as for Hounsfield units
    else:
        dtype = np.dtype(wanted)
    if dtype.kind == "b":
        return Cast(np.dtype(np.uint8))
    return Cast(np.dtype(np.float32) if dtype == np.float16 else dtype)


def _slab_regions(shape: tuple[int, ...]) -> Iterator[Region]:
    axis = next(a for a in range(len(shape)) if math.prod(shape[a + 1 :]) <= _SLAB_VOXELS)
    step = _SLAB_VOXELS // math.prod(shape[axis + 1 :])
    rest = tuple(slice(0, n) for n in shape[axis + 1 :])
    for index in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            part = slice(start, min(start + step, shape[axis]))
            yield (*(slice(i, i + 1) for i in index), part, *rest)
