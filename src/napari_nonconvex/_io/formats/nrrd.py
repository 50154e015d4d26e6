"""NRRD, through pynrrd, which reads only the whole of an array."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import nrrd
import numpy as np
from numpy.typing import NDArray

from ..._image import Region
from ..._image.units import unit_name
from ..lazy import (
    BEST_COMPRESSION,
    LazyArray,
    choose_series,
    require_bytes,
    stamp_of,
)
from ..metadata import Metadata
from .volume import data_file, volume_metadata

_SPATIAL = ("domain", "space", "???", "none")
_ROLES = {"time": "T", "rgb-color": "S", "rgba-color": "S", "list": "O"}  # the rest are channels
# The signs that turn each anatomical space into (right, anterior, superior).
_SIGNS = {"right-anterior-superior": (1, 1, 1), "ras": (1, 1, 1)}
_SIGNS |= {"left-anterior-superior": (-1, 1, 1), "las": (-1, 1, 1)}
_SIGNS |= {"left-posterior-superior": (-1, -1, 1), "lps": (-1, -1, 1)}


def open_image(path: Path, series: int | None) -> tuple[LazyArray, Metadata]:
    choose_series([path.name], series)
    header = nrrd.read_header(str(path))
    data = data_file(path, header.get("data file") or header.get("datafile"))
    shape = tuple(map(int, header["sizes"]))
    dtype = np.dtype(nrrd.reader._determine_datatype(header)).newbyteorder("=")
    ratio = 1 if header["encoding"] == "raw" else BEST_COMPRESSION
    require_bytes(math.prod(shape) * dtype.itemsize, data.stat().st_size * ratio)
    roles = _roles(header, len(shape))
    spacings = dict(zip(roles, header.get("spacings", ()), strict=False))
    units = dict(zip(roles, map(unit_name, header.get("units", ())), strict=False))
    signs = _SIGNS.get(header.get("space", "").lower().removesuffix("-time"))
    unit = unit_name(header.get("space units", [""])[0]) or units.get("X")
    affine = np.diag([*np.nan_to_num([spacings.get(role, 1.0) for role in "XYZ"], nan=1), 1.0])
    for role, step in zip(roles, header.get("space directions", ()), strict=False):
        if role in "XYZ":
            affine[: len(step[:3]), "XYZ".index(role)] = step[:3]
    corner = np.nan_to_num(header.get("space origin", ()))[:3]
    affine[: len(corner), 3] = corner
    affine[:3] *= np.reshape(signs or (1, 1, 1), (3, 1))
    unit, time = unit or ("millimeter" if signs else None), (spacings.get("T"), units.get("T"))
    metadata = volume_metadata(
        shape, roles, affine, unit, time, bool(signs), stored_dtype=dtype, dialect="nrrd"
    )
    files = tuple({path.resolve(), data.resolve()})
    read = partial(_read, path)
    return LazyArray(path, metadata.shape, dtype, read, stamp_of(*files), files), metadata


def _roles(header: dict[str, Any], ndim: int) -> str:
    free, roles = iter("XYZ"), ""
    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * ndim)]
    for kind, step in zip(kinds, header.get("space directions", [0.0] * ndim), strict=True):
        if kind not in _SPATIAL:
            roles += _ROLES.get(kind, "C")
        else:
            roles += "O" if step is None or np.isnan(step).any() else next(free, "Q")
    return roles


def _read(path: Path, region: Region) -> NDArray[Any]:
    return np.array(nrrd.read(str(path), index_order="C")[0][region])
