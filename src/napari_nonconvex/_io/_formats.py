"""Which format a path has, and which module handles it."""

import importlib
import os
from pathlib import Path
from types import ModuleType

# Longer suffixes come first.
SUFFIXES = {
    ".ome.tiff": "tiff",
    ".ome.tif": "tiff",
    ".ome.btf": "tiff",
    ".ome.zarr": "zarr",
    ".nii.gz": "nifti",
    ".tiff": "tiff",
    ".tif": "tiff",
    ".btf": "tiff",
    ".tf8": "tiff",
    ".png": "png",
    ".nii": "nifti",
    ".zarr": "zarr",
    ".dicom": "dicom",
    ".dcm": "dicom",
    ".ima": "dicom",
}
_OPTIONAL_LIBRARIES = {"nifti": "nibabel", "dicom": "pydicom", "zarr": "zarr"}


def split_suffix(path: Path) -> tuple[str, str]:
    """A name and its image suffix, which is empty if it has none that we know."""
    for suffix in SUFFIXES:
        if path.name.lower().endswith(suffix):
            return path.name[: -len(suffix)], path.name[-len(suffix) :]
    return path.name, ""


def format_by_name(path: Path) -> str | None:
    return SUFFIXES.get(split_suffix(path)[1].lower())


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def is_dicom(file: Path) -> bool:
    """Scanners often write no suffix, so the content decides for such files."""
    if file.name.startswith(".") or file.name.upper().startswith("DICOMDIR") or not file.is_file():
        return False
    if named := format_by_name(file):
        return named == "dicom"
    try:
        with file.open("rb") as stream:
            return stream.read(132)[128:] == b"DICM"
    except PermissionError:
        return False


def format_of(path: str | os.PathLike[str]) -> str | None:
    """One of "tiff", "png", "nifti", "zarr" and "dicom" (a file or a folder of them), or None."""
    path = Path(path)
    if not path.is_dir():
        return format_by_name(path) or ("dicom" if is_dicom(path) else None)
    if is_zarr(path) or format_by_name(path) == "zarr":
        return "zarr"
    return "dicom" if any(map(is_dicom, path.iterdir())) else None


def module_of(kind: str) -> ModuleType:
    """Import a format's module, and with it its library.

    Each has `open_image(path, series)`. Those that write have `arrange(path, metadata, dtype)`,
    which gives the file's axis order or refuses, and `write(file, name, slabs, dtype, metadata)`;
    Zarr, which takes blocks in any order, has `create` and `finish` instead.
    """
    try:
        return importlib.import_module(f"._{kind}", __package__)
    except ModuleNotFoundError as error:
        if error.name != _OPTIONAL_LIBRARIES.get(kind):
            raise
        raise ImportError(
            f"this format needs {error.name}. Install it with: pip install {error.name}"
        ) from None
