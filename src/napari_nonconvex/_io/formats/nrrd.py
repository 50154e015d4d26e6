"""NRRD, through pynrrd, which reads only the whole of an array."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from ..._base import Array
from ..._base.warnings import warn
from ..._image import Region
from ..._image.axes import SPACE, role_of
from ..._image.units import LENGTHS, unit_name
from ..lazy import BEST_COMPRESSION, LazyArray, choose_series, require_bytes, stamp_of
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
    with path.open("rb") as stream:  # a name with a line break would be taken for the header
        header = nrrd.read_header(stream)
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
    unit = unit or ("millimeter" if signs else None)
    time = spacings.get("T"), units.get("T")
    metadata = volume_metadata(
        shape, roles, affine, unit, time, bool(signs), stored_dtype=dtype, dialect="nrrd"
    )
    metadata = replace(metadata, gradients=_gradients(header, roles))
    files = tuple({path.resolve(), data.resolve()})
    read = partial(_read, path)
    return LazyArray(path, metadata.shape, dtype, read, stamp_of(*files), files), metadata


def _roles(header: dict[str, Any], ndim: int) -> str:
    """By each axis's kind, or by its label or its unit where the kind says less."""
    free = iter("XYZ")
    roles = ""
    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * ndim)]
    steps = header.get("space directions", [0.0] * ndim)
    labels = header.get("labels", [""] * ndim)
    units = map(unit_name, header.get("units", [""] * ndim))
    for kind, step, label, unit in zip(kinds, steps, labels, units, strict=True):
        named = "T" if unit and unit not in LENGTHS else role_of(label)
        if kind in ("list", "vector") and header.get("modality") == "DWMRI":
            roles += "T"
        elif named not in ("", *SPACE) and "color" not in kind:
            roles += named
        elif kind not in _SPATIAL:
            roles += _ROLES.get(kind, "C")
        else:
            roles += "O" if step is None or np.isnan(step).any() else next(free, "Q")
    return roles


def _gradients(header: dict[str, Any], roles: str) -> tuple[tuple[float, ...], ...]:
    """NA-MIC's convention: b goes with a vector's square, and is stated for the longest."""
    keys = sorted(key for key in header if key.startswith("DWMRI_gradient_"))
    if not keys or "space directions" not in header or "Z" not in roles:
        if header.get("modality") == "DWMRI":
            warn("The NRRD gives no gradient vectors in space, so no .bval or .bvec is made.")
        return ()
    repeats = [int(header.get(key.replace("gradient", "NEX"), 1)) for key in keys]
    vectors = np.array([header[key].split() for key in keys], float).repeat(repeats, axis=0)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    b = float(header["DWMRI_b-value"]) * (lengths / (lengths.max() or 1)) ** 2
    in_space = vectors / np.where(lengths, lengths, 1) @ header.get("measurement frame", np.eye(3))
    axes = np.array([header["space directions"][roles.index(role)] for role in SPACE])
    directions = in_space @ axes.T / np.linalg.norm(axes, axis=1)
    return tuple(map(tuple, np.hstack([b, directions]).tolist()))


def _read(path: Path, region: Region) -> Array:
    return np.array(nrrd.read(str(path), index_order="C")[0][region])
