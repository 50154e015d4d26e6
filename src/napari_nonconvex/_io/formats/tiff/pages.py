"""A part of a TIFF page, from only those strips or tiles that it touches."""

import numpy as np
from numpy.typing import NDArray
from tifffile import TiffPage

from ...._base import Array
from ...._image import Region


def read_part(page: TiffPage, shape: tuple[int, ...], region: Region) -> Array:
    """Cut a region from a page, to which its series gives this shape."""
    stream = page.parent.filehandle
    if stream.closed:  # as the other files of a set are, since there may be thousands
        stream.open()
        try:
            return read_part(page, shape, region)
        finally:
            stream.close()
    key = page.keyframe
    if shape == key.shape:
        y, x = key.axes.index("Y"), key.axes.index("X")
        if (numbers := _touched(key, region[y], region[x])).size < len(page.dataoffsets):
            block = _decode(page, numbers.ravel().tolist(), region[y], region[x])
            sizes = [
                block.shape[2 + axis - y] if axis in (y, x) else n for axis, n in enumerate(shape)
            ]
            return block.reshape(sizes)[(*region[:y], slice(None), slice(None), *region[x + 1 :])]
    return np.asarray(page.asarray(maxworkers=1)).reshape(shape)[region]


def _touched(key: TiffPage, rows: slice, columns: slice) -> NDArray[np.intp]:
    height, width = (
        (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, key.imagewidth)
    )
    grid = np.arange(np.prod(key.chunked)).reshape(
        -1, -(-key.imagelength // height), -(-key.imagewidth // width)
    )
    down = slice(rows.start // height, -(-rows.stop // height))
    return grid[:, down, columns.start // width : -(-columns.stop // width)]


def _decode(page: TiffPage, numbers: list[int], rows: slice, columns: slice) -> Array:
    """The rows and columns, in tifffile's order: (planar sample, depth, y, x, sample)."""
    key = page.keyframe
    planes, depth, _, _, samples = key.shaped
    shape = (planes, depth, rows.stop - rows.start, columns.stop - columns.start, samples)
    block = np.full(shape, key.nodata, key.dtype)
    stream = page.parent.filehandle
    for number in numbers:
        stream.seek(offset := page.dataoffsets[number])
        data = stream.read(page.databytecounts[number]) if offset else b""
        segment, (plane, z, y, x, _), _ = key.decode(
            data or None, number, jpegtables=page.jpegtables, jpegheader=key.jpegheader
        )
        if segment is not None:
            y, x = y - rows.start, x - columns.start
            part = segment[: depth - z, max(-y, 0) : shape[2] - y, max(-x, 0) : shape[3] - x]
            target = block[plane, z:, max(y, 0) :, max(x, 0) :]
            target[tuple(map(slice, part.shape))] = part
    return block
