"""Reading an image of any format."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._base import Array
from .._base.memory import check_fit
from . import recipes
from .formats import ANY_TITLE, format_of
from .lazy import LazyArray, UnreadableError, explained
from .metadata import Metadata
from .slices import open_slices


def open_image(
    path: str | os.PathLike[str], series: int | None = None
) -> tuple[LazyArray, Metadata]:
    """Open an image without reading its voxels, which come as real values in native byte order.

    NIfTI and DICOM come as (T)ZYX. `series` picks one of several images in a file or folder.
    A folder of numbered files is their stack.
    """
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file or folder.")
    with explained(path):
        if (kind := format_of(path)) is None:
            if path.is_dir() and len(files := slices_in(path.absolute())) > 1:
                return open_slices(files, lambda file: open_image(file, series))
            raise UnreadableError(f"not a format that can be read. Use {ANY_TITLE}.")
        if path.is_file() and path.stat().st_size == 0:
            raise UnreadableError("the file is empty. Copy or export it again.")
        # Workers on a cluster have their own working directories.
        array, metadata = kind.module.open_image(path.absolute(), series)
        if array.size == 0:
            raise UnreadableError(f"the image is empty: its shape is {array.shape}.")
    return array, metadata


def open_stack(files: Sequence[Path]) -> tuple[LazyArray, Metadata]:
    """Open numbered files as one image."""
    with explained(files[0].parent):
        return open_slices(files, open_image)


def slices_in(folder: Path) -> list[Path]:
    files = (path for path in sorted(folder.iterdir()) if not path.name.startswith("."))
    return [path for path in files if path.is_file() and format_of(path)]


def read_image(path: str | os.PathLike[str], series: int | None = None) -> tuple[Array, Metadata]:
    """Read a whole image into memory."""
    array, metadata = open_image(path, series)
    check_fit(array.shape, array.dtype.itemsize)
    return array[...], metadata


def read_metadata(path: str | os.PathLike[str], series: int | None = None) -> Metadata:
    """Read an image's axes, voxel size and recipe alone."""
    return open_image(path, series)[1]


def load_recipe(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read the keywords for `restore` from a recipe file, or from an image that was restored.

    ``restore(image, **load_recipe(path))`` repeats the restoration. The axes are numbered as in
    the file that the recipe was made on. For NIfTI that is nibabel's array, transposed.
    """
    if format_of(path) is None:
        return recipes.load(path)
    if (parameters := read_metadata(path).parameters) is None:
        raise ValueError(f"{path} holds no recipe. Give a recipe file, or a restored image.")
    return parameters
