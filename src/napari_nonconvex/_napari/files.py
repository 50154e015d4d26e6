"""Layers from NIfTI and DICOM files, and layers to OME-Zarr."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import _io, _memory, _recipe
from .._tiles import restore_tiled
from . import outputs
from .outputs import LayerData
from .source import Source

Paths = str | Sequence[str]


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """napari's hook. Other formats are left to napari's own reader."""
    try:
        is_ours = all(_io.format_of(one) in ("nifti", "dicom") for one in _listed(path))
    except OSError:
        return None
    return _read if is_ours else None


def read_layer(path: str | os.PathLike[str]) -> LayerData:
    """An image with its voxel size. One that would fill a quarter of the memory stays on disk.

    It is shown on its own grid, since napari can't slice an oblique volume. The file's affine is
    in the layer's metadata.
    """
    array, header = _io.open_image(path)
    fits = array.nbytes < _memory.available_bytes() / 4
    data = np.asarray(array) if fits else array.to_dask()
    if rgb := "S" in header.axes and header.shape[header.axes.index("S")] in (3, 4):
        data = np.moveaxis(data, header.axes.index("S"), -1)
        header = header.select([axis for axis, role in enumerate(header.axes) if role != "S"])
    metadata: dict[str, Any] = {"axes": header.axes}
    if header.affine is not None:
        metadata["affine"] = header.affine
    if header.parameters:
        metadata["recipe"] = _recipe.to_recipe(header.parameters)
    keywords = {
        "name": Path(Path(path).absolute().name.removesuffix(".gz")).stem,
        "rgb": rgb,
        "scale": header.scale,
        "translate": header.origin,
        "units": [unit or "pixel" for unit in header.units],
        "axis_labels": [
            role.lower() if role != "Q" else str(axis) for axis, role in enumerate(header.axes)
        ],
        "metadata": metadata,
    }
    return data, keywords, "image"


def write_zarr(
    path: Path,
    source: Source,
    parameters: dict[str, Any],
    chunks: Any,
    progress: Callable[[float], object],
    is_cancelled: Callable[..., bool],
) -> Any:
    """Restore tile by tile into a new OME-Zarr image, and return it as a dask array.

    Returns None if cancelled. The same call then resumes, which is why `chunks` is given: by
    default the tiles would follow the memory that is free at the time.
    """
    image = restore_tiled(source.data, chunks=chunks, callback=is_cancelled, **parameters).image
    image = outputs.restored(source, image)[0]
    geometry, colour = source.geometry(), int(source.rgb)
    # The origin is in the layer's own units, and the voxel size in one for all axes.
    to_unit = np.abs(np.divide(source.voxel_size, geometry["scale"]))
    origin = geometry["translate"] * (to_unit if source.axes.unit else 1)
    is_space = [role in "ZYX" for role in source.axes.roles]
    units = zip(is_space, geometry["units"], strict=True)
    header = _io.Metadata(
        image.shape,
        source.axes.roles + "S" * colour,
        voxel_size=source.voxel_size + (None,) * colour,
        units=tuple(source.axes.unit if yes else str(own) for yes, own in units) + (None,) * colour,
        origin=tuple(origin) + (0.0,) * colour,
        parameters=parameters,
    )
    if not _io.write_image(path, image, header, callback=progress):
        return None
    saved = _io.open_image(path)[0].to_dask()
    # The format has one order of axes, in which colours count as channels.
    order = header.named().order("TCSZYX")
    return saved.reshape([image.shape[axis] for axis in order]).transpose(
        np.argsort(order).tolist()
    )


def _listed(path: Paths) -> list[str]:
    return [os.fspath(path)] if isinstance(path, str | os.PathLike) else list(path)


def _read(path: Paths) -> list[LayerData]:
    paths = _listed(path)
    folders = {Path(one).parent for one in paths}
    if len(paths) > 1 and len(folders) == 1 and all(_io.format_of(p) == "dicom" for p in paths):
        folder = folders.pop()
        if len(paths) == sum(_io.format_of(file) == "dicom" for file in folder.iterdir()):
            return [read_layer(folder)]  # "Open Files as Stack" on a whole series
    return [read_layer(one) for one in paths]
