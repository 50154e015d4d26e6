"""The table of formats. Each has a module in this folder, which is imported when it is needed."""

import importlib
import os
from contextlib import suppress
from pathlib import Path
from types import ModuleType


class Format:
    """The facts of a format. Its module has `open_image(path, series)`.

    If it writes, it has `arrange(path, metadata, dtype)`, which gives the file's axis order or
    refuses, and `write(file, name, slabs, dtype, metadata)`. A chunked one, which takes blocks in
    any order, has `chunks_within`, `create` and `finish` in place of `write`. One that
    `holds_look` has `keeps_look(path, metadata, dtype)`.
    """

    title: str
    module_name: str
    written: tuple[str, ...] = ()  # the suffixes that are offered for outputs
    other_suffixes: tuple[str, ...] = ()
    compressed = ""  # the last suffix under which it is compressed
    library = ""  # the module that it needs, beyond a plain install
    package = ""  # what pip calls that, if it differs
    stand_in = ""  # the suffix for outputs that it can't hold itself
    is_chunked = False  # an image is a folder of chunks
    is_sliced = False  # a folder of its files is one image
    is_bgr = False  # its library gives colours with blue first
    spans_files = False  # a file may name others that hold the rest of its image
    sidecars: tuple[str, ...] = ()  # the suffixes of files that belong beside an image
    holds_floats, holds_rescale, holds_look = True, False, False
    is_left_to_napari = False  # its own reader loses too little to ask the user which to take

    def owns(self, path: Path) -> bool:
        """Whether a file or folder has this format by its content, whatever its name."""
        return False

    @property
    def module(self) -> ModuleType:
        try:
            if self.library:
                importlib.import_module(self.library)
        except ModuleNotFoundError as error:
            if error.name != self.library:
                raise
            package = self.package or self.library
            raise ImportError(
                f"{self.title} needs {package}. Install it with: pip install {package}"
            ) from None
        return importlib.import_module(f".{self.module_name}", __package__)


class Tiff(Format):
    title, module_name, written = "TIFF", "tiff", (".tif", ".ome.tif")
    other_suffixes = (".tiff", ".ome.tiff", ".btf", ".ome.btf", ".tf8")
    spans_files = holds_look = True


class OmeCompanion(Format):
    title, module_name, other_suffixes = "OME companion", "tiff", (".companion.ome",)
    stand_in, spans_files = ".ome.tif", True


class Lsm(Format):
    title, module_name, other_suffixes, stand_in = "LSM", "tiff", (".lsm",), ".ome.tif"


class Stk(Format):
    title, module_name, other_suffixes, stand_in = "STK", "tiff", (".stk",), ".ome.tif"


class OmeZarr(Format):
    title, module_name, library, is_chunked = "OME-Zarr", "ome_zarr", "zarr", True
    written, other_suffixes, compressed = (".ome.zarr",), (".zarr",), ".zarr"

    def owns(self, path: Path) -> bool:
        return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


class Nifti(Format):
    title, module_name, library = "NIfTI", "nifti", "nibabel"
    written, compressed, holds_rescale = (".nii", ".nii.gz"), ".gz", True
    sidecars = (".bval", ".bvec", ".json")


class Png(Format):
    title, module_name, written, compressed = "PNG", "png", (".png",), ".png"
    holds_floats, stand_in, is_left_to_napari = False, ".tif", True


class Dicom(Format):
    title, module_name, library, stand_in = "DICOM", "dicom", "pydicom", ".nii.gz"
    other_suffixes, is_sliced = (".dcm", ".dicom", ".ima"), True

    def owns(self, path: Path) -> bool:
        """Scanners often write no suffix, so the content decides for such files."""
        if path.is_dir():
            return any(map(is_a_slice, path.iterdir()))
        with suppress(OSError), path.open("rb") as stream:
            return stream.read(132)[128:] == b"DICM"
        return False


class Nrrd(Format):
    title, module_name, library, package = "NRRD", "nrrd", "nrrd", "pynrrd"
    other_suffixes, stand_in, spans_files = (".nrrd", ".nhdr"), ".nii.gz", True


class Mha(Format):
    title, module_name, library = "MHA", "mha", "SimpleITK"
    other_suffixes, stand_in, spans_files = (".mha", ".mhd"), ".nii.gz", True


class Mgh(Format):
    title, module_name, library = "MGZ", "mgh", "nibabel"
    other_suffixes, stand_in = (".mgz", ".mgh"), ".nii.gz"


class Mrc(Format):
    title, module_name, library = "MRC", "mrc", "mrcfile"
    other_suffixes, stand_in = (".mrc", ".mrcs", ".map"), ".ome.tif"


class Czi(Format):
    title, module_name, library, package = "CZI", "bioio", "bioio_czi", "bioio-czi"
    other_suffixes, stand_in = (".czi",), ".ome.tif"
    is_bgr = True


class Nd2(Format):
    title, module_name, library, package = "ND2", "bioio", "bioio_nd2", "bioio-nd2"
    other_suffixes, stand_in = (".nd2",), ".ome.tif"


class Lif(Format):
    title, module_name, library, package = "LIF", "bioio", "bioio_lif", "bioio-lif"
    other_suffixes, stand_in = (".lif",), ".ome.tif"


FORMATS = [kind() for kind in Format.__subclasses__()]
WRITTEN = tuple(suffix for kind in FORMATS for suffix in kind.written)
# For messages.
ANY_TITLE, ANY_WRITTEN = (
    f"{', '.join(words[:-1])} or {words[-1]}" for words in ([f.title for f in FORMATS], WRITTEN)
)
_BY_SUFFIX = {suffix: kind for kind in FORMATS for suffix in kind.written + kind.other_suffixes}


def split_suffix(path: Path) -> tuple[str, str]:
    """A name and its image suffix, which is empty if it has none that we know."""
    length = max((len(s) for s in _BY_SUFFIX if path.name.lower().endswith(s)), default=0)
    return path.name[: len(path.name) - length], path.name[len(path.name) - length :]


def format_by_name(path: Path) -> Format | None:
    return _BY_SUFFIX.get(split_suffix(path)[1].lower())


def format_of(path: str | os.PathLike[str]) -> Format | None:
    """The format of a file or a folder, by its name or else by its content."""
    path, named = Path(path), format_by_name(Path(path))
    if named and (named.is_chunked or not path.is_dir()):
        return named
    if not (path.is_dir() or path.is_file()):
        return None
    return next((kind for kind in FORMATS if kind.owns(path)), None)


def is_a_slice(path: Path) -> bool:
    """Whether it is one file of a series, as in DICOM, which its folder stands for."""
    is_listed = path.is_file() and not path.name.upper().startswith((".", "DICOMDIR"))
    return bool(is_listed and (kind := format_of(path)) and kind.is_sliced)
