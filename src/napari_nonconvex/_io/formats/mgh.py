"""FreeSurfer's MGH and MGZ, through nibabel. Our arrays are nibabel's transposed: (T)ZYX."""

import math
from functools import partial
from pathlib import Path

import nibabel
import numpy as np

from ..._base import Array
from ..._image import Region
from ..lazy import LazyArray, choose_series, stamp_of
from ..metadata import Metadata
from .volume import opened, require_room, volume_metadata


def open_image(path: Path, series: int | None) -> tuple[LazyArray, Metadata]:
    choose_series([path.name], series)
    with opened(path) as stream:
        header = nibabel.freesurfer.mghformat.MGHHeader.from_fileobj(stream)
    shape = tuple(map(int, header.get_data_shape()))
    dtype = header.get_data_dtype()
    require_room(path, header.get_data_offset() + math.prod(shape) * dtype.itemsize)
    roles = "XYZT"[: len(shape)]
    dtype = dtype.newbyteorder("=")
    time = float(header["tr"]) / 1000, "second"
    metadata = volume_metadata(
        shape, roles, header.get_affine(), "millimeter", time, stored_dtype=dtype, dialect="mgh"
    )
    read = partial(_read, path, header)
    return LazyArray(path, metadata.shape, dtype, read, stamp_of(path)), metadata


def _read(path: Path, header: nibabel.freesurfer.mghformat.MGHHeader, region: Region) -> Array:
    with opened(path) as stream:
        return np.asarray(nibabel.arrayproxy.ArrayProxy(stream, header, mmap=False)[region[::-1]]).T
