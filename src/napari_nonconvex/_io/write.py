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
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from .._base import Array
from .._base.warnings import warn
from .._image import Region
from .._image.values import Sliceable
from .casting import Cast
from .formats import ANY_WRITTEN, Format, format_by_name
from .metadata import Metadata
from .partial import Partial, unfinished_bytes, writing

if TYPE_CHECKING:
    import dask.array as da

    from .blocks import Sink

_SLAB_VOXELS = 2**23
_BEST_LIKELY_COMPRESSION = 8  # of a restored image with an empty background


@dataclass(frozen=True, eq=False)
class Output:
    """An array to write. `dtype` may be "input", for the type and rescale in `metadata`.

    If the writing is interrupted, `unfinished_plan` gives `plan` back.
    """

    path: Path
    data: Sliceable
    metadata: Metadata
    dtype: DTypeLike | None = None
    plan: dict[str, Any] | None = None


def check_output(output: Output, overwrite: bool) -> None:
    """Raise now whatever would stop `output` being written. It needs only the data's dtype."""
    _check_space([_Writer(output, overwrite)])


def write_image(
    path: str | os.PathLike[str],
    data: Sliceable,
    metadata: Metadata,
    *,
    dtype: DTypeLike | None = None,
    overwrite: bool = False,
    callback: Callable[[float], object] | None = None,
) -> bool:
    """Write one array, in the format of the path's suffix."""
    output = Output(Path(path), data, metadata, dtype)
    return write_images([output], overwrite=overwrite, callback=callback)


def write_images(
    outputs: Sequence[Output],
    *,
    overwrite: bool = False,
    callback: Callable[[float], object] | None = None,
    before_publishing: Callable[[], object] = lambda: None,
) -> bool:
    """Write several arrays, computing only once what their dask graphs share.

    `callback` gets the fraction of blocks done, and a true return cancels. The result is then
    False, and a later call with the same dask arrays resumes. `before_publishing` may still refuse.
    """
    writers = [_Writer(output, overwrite) for output in outputs]
    _check_space(writers)
    with ExitStack() as stack:
        stack.enter_context(writing(writers[-1].path))
        jobs = [job for writer in writers if (job := writer.begin(stack))]
        if jobs:
            from .blocks import store_blocks

            try:
                store_blocks(jobs, callback or (lambda fraction: False))
            except CancelledError:
                return False
        before_publishing()
        for writer in writers:
            with writing(writer.path):
                writer.finish()
    return True


def _check_space(writers: Sequence["_Writer"]) -> None:
    """Each output replaces its blocks in turn, so that one stands twice at the peak."""
    sizes = [writer.disk_space() for writer in writers]
    path = writers[-1].path
    needed = sum(map(max, sizes)) + max(map(min, sizes))
    free = shutil.disk_usage(next(f for f in path.absolute().parents if f.exists())).free
    if needed > free and needed > free + sum(unfinished_bytes(w.path) for w in writers):
        raise OSError(
            f"{path} needs {needed / 1e6:,.0f} MB while it is written, and its disk has "
            f"{free / 1e6:,.0f} MB free. Make room, or write to another disk."
        )


class _Writer:
    """The steps of one output: check, begin, (store the blocks,) finish."""

    def __init__(self, output: Output, overwrite: bool) -> None:
        self.path = output.path
        self.data = output.data
        self.overwrite = overwrite
        if (kind := format_by_name(self.path)) is None or not kind.written:
            raise ValueError(
                f"{self.path}: can't write that format. End the name with {ANY_WRITTEN}."
            )
        self.kind = kind
        self.plan = output.plan
        if tuple(self.data.shape) != output.metadata.shape:
            raise ValueError(f"data of shape {self.data.shape} doesn't match its metadata.")
        self._check_name()
        self.format = kind.module
        self.cast = _choose_cast(output, self.kind)
        named, self.order = self.format.arrange(self.path, output.metadata, self.cast.dtype)
        self.metadata = replace(named.select(self.order), rescale=self.cast.rescale)

    def _warn_of_look(self) -> None:
        metadata = self.metadata
        if not metadata.is_inverted and metadata.lookup_table is None:
            return
        if not (
            self.kind.holds_look and self.format.keeps_look(self.path, metadata, self.cast.dtype)
        ):
            look = "its least value as white" if metadata.is_inverted else "a colour table"
            warn(
                f"{self.path.name} keeps the values, but can't say that the input is shown with "
                f"{look}. Write a .tif that is not OME-TIFF to keep that."
            )

    def _check_name(self) -> None:
        if not os.path.lexists(self.path):
            return
        if not self.overwrite:
            raise FileExistsError(
                f"{self.path} exists. Choose another name, or allow overwriting (--overwrite)."
            )
        if not (self.kind.owns(self.path) if self.kind.is_chunked else self.path.is_file()):
            raise FileExistsError(
                f"{self.path} exists and is not such an image, so it won't be replaced. "
                "Choose another name."
            )
        if self.kind.is_chunked and (added := self.kind.module.additions(self.path)):
            raise FileExistsError(
                f"{self.path} also holds {', '.join(added[:5])}, which replacing it would delete. "
                "Move that out, or choose another name."
            )

    def disk_space(self) -> tuple[float, int]:
        """The bytes of the output, and of the blocks that are kept until it is whole."""
        size = math.prod(self.metadata.shape) * self.cast.dtype.itemsize
        is_compressed = self.path.suffix.lower() == self.kind.compressed
        has_blocks = not (isinstance(self.data, np.ndarray) or self.kind.is_chunked)
        return size / (_BEST_LIKELY_COMPRESSION if is_compressed else 1), size * has_blocks

    def begin(self, stack: ExitStack) -> "tuple[da.Array, Sink] | None":
        """Claim the partial folder. Returns a dask array and its sink, if there are blocks."""
        if isinstance(self.data, np.ndarray) and not self.kind.is_chunked:
            self.data = self.data.transpose(self.order)
            self.sink = None
            self.partial = stack.enter_context(Partial(self.path, uuid.uuid4().hex))
            return None
        import dask.array as da
        from dask.base import tokenize

        from .blocks import Sink

        data = self.data
        if not isinstance(data, da.Array):
            data = da.from_array(data, name=False)
        data = data.transpose(self.order)
        if self.kind.is_chunked:
            data = data.rechunk(data.chunksize)  # regular, as Zarr's chunks are
        self.chunks = data.chunks
        key = tokenize(data.name, self.cast, self.metadata.dialect)
        self.partial = stack.enter_context(Partial(self.path, key, self.plan))
        target = self.partial.blocks
        if self.kind.is_chunked:
            chunks = self.format.chunks_within(data.chunksize, self.metadata)
            target = self.format.create(
                self.partial.output, chunks, self.cast.dtype, self.metadata, self.partial.resumable
            )
        self.sink = Sink(target, self.partial.journal, self.cast)
        return data, self.sink

    def finish(self) -> None:
        self.losses = np.zeros(2, np.int64) if self.sink is None else self.sink.losses()
        if self.kind.is_chunked:
            self.format.finish(self.partial.output, self.metadata)
        else:
            self.format.write(
                self.partial.output, self.path.name, self._slabs(), self.cast.dtype, self.metadata
            )
        self._check_name()  # hours may have passed
        self.partial.publish()
        self.cast.warn(self.path.name, self.losses)
        self._warn_of_look()

    def _slabs(self) -> Iterator[Array]:
        """The stored values in C order, a few megabytes at a time."""
        regions = _slab_regions(self.metadata.shape)
        if self.sink is not None:
            from .blocks import read_blocks

            yield from map(partial(read_blocks, self.partial.blocks, self.chunks), regions)
            return
        for region in regions:
            slab, losses = self.cast(self.data[region])
            self.losses += losses
            yield slab


def _choose_cast(output: Output, kind: Format) -> Cast:
    metadata = output.metadata
    own = np.dtype(output.data.dtype).newbyteorder("=")
    wanted = output.dtype
    if wanted is None and not kind.holds_floats and own.kind == "f":
        wanted = "input"
    if wanted is None:
        dtype = own
    elif isinstance(wanted, str) and wanted == "input":
        dtype = metadata.stored_dtype or own
        if dtype.kind in "iu" and kind.holds_rescale:
            return Cast(dtype, metadata.rescale)
        if dtype.kind in "iu" and metadata.rescale[0] != 1:
            raise ValueError(
                f"the input's {dtype} values have a slope of {metadata.rescale[0]:g}, which only "
                "NIfTI can store. Write a .nii.gz, or float32."
            )
        if dtype.kind == "u" and metadata.rescale[1] < 0 and kind.holds_floats:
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
