"""DICOM files and folders, through pydicom: finding the frames and reading their values."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pydicom
from pydicom import Dataset, pixels

from ...._base import Array, DType
from ...._image import Region
from ...lazy import (
    BEST_COMPRESSION,
    LazyArray,
    UnreadableError,
    choose_series,
    read_planes,
    require_bytes,
    stamp_of,
)
from ...metadata import Metadata
from .. import is_a_slice
from . import codecs
from .attributes import Attributes
from .diffusion import warn_of_doubtful_directions
from .frames import PACKED, Frame, frames_of
from .stacking import stack

_PIXEL_TAGS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")

codecs.register()


class _Series(NamedTuple):
    """What the frames of one image have in common."""

    number: int
    uid: str
    shape: tuple[int, ...]
    view: tuple[float, ...]
    part: str


def _load(file: Path) -> Dataset:
    """Read a data set, leaving large values in the file."""
    dataset = pydicom.dcmread(file, defer_size=4096, force=True)
    if "SOPClassUID" not in dataset and "Rows" not in dataset and not dataset.file_meta:
        raise UnreadableError(f"{file.name} has no DICOM header. Remove it, or copy it again.")
    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    return dataset


def _holds_image(file: Path, dataset: Dataset) -> bool:
    if not any(tag in dataset for tag in _PIXEL_TAGS):
        kind = getattr(dataset.file_meta.get("MediaStorageSOPClassUID"), "name", "Image")
        if "Image" in kind:  # and not a report or a spectrum, which has rows and columns too
            raise UnreadableError(f"{file.name} has no pixels. If it is truncated, copy it again.")
        return False
    claimed = dataset.Rows * dataset.Columns * int(dataset.get("NumberOfFrames") or 1)
    syntax = dataset.file_meta.TransferSyntaxUID
    ratio = BEST_COMPRESSION if syntax.is_compressed or syntax.is_deflated else 1
    require_bytes(claimed * dataset.BitsAllocated // 8, file.stat().st_size * ratio)
    return True


def _choose(files: list[Path], series: int | None) -> tuple[int, list[Frame], Dataset]:
    """The number of a series, its frames, and the data set of one of them."""
    groups: dict[_Series, list[Frame]] = defaultdict(list)
    examples: dict[_Series, Dataset] = {}
    for file in files:
        if _holds_image(file, dataset := _load(file)):
            number = int(dataset.get("SeriesNumber") or 0)
            uid = str(dataset.get("SeriesInstanceUID"))
            for frame in frames_of(file, dataset):
                key = _Series(number, uid, frame.shape, frame.view, frame.part)
                groups[key].append(frame)
                examples.setdefault(key, dataset)
    keys = sorted(groups)
    descriptions = [
        f"{examples[key].get('SeriesDescription') or 'unnamed'}"
        f"{f' ({key.part})' if key.part else ''}, {len(groups[key])} frames"
        for key in keys
    ]
    index = choose_series(descriptions, series)
    if keys[index].part == PACKED:
        raise UnreadableError(
            "it is a Siemens mosaic that has lost its private tags, or a United Imaging one, so "
            "its slices can't be unpacked. Convert it with dcm2niix."
        )
    return index, groups[keys[index]], examples[keys[index]]


def open_image(path: Path, series: int | None) -> tuple[LazyArray, Metadata]:
    files = sorted(filter(is_a_slice, path.iterdir())) if path.is_dir() else [path]
    index, frames, example = _choose(files, series)
    palette = example.get("PhotometricInterpretation") == "PALETTE COLOR"
    samples = 3 if palette else int(example.get("SamplesPerPixel", 1))
    planes, metadata = stack(frames, samples)
    if metadata.gradients:
        warn_of_doubtful_directions(Attributes(example, 0, {}), frames[0].orientation)
    stored = _stored_dtype(example, palette)
    rescales = {frame.rescale for frame in frames}
    is_plain = rescales == {(1, 0)} and "ModalityLUTSequence" not in example and all(planes)
    dtype = stored if is_plain else np.result_type(stored, np.float32)
    codes = _padding_codes(example, stored)
    is_padded = samples == 1 and codes.size
    padding = [_real_values(codes, example, each).astype(dtype) for each in rescales if is_padded]
    # With a slope for each slice, no one integer type stands for the series.
    is_uniform = len(rescales) == 1
    metadata = replace(
        metadata,
        is_labels=example.get("Modality") == "SEG",
        is_phase=frames[0].part == "phase",
        padding=tuple(np.unique(padding).tolist()),
        stored_dtype=stored if is_uniform else dtype,
        rescale=frames[0].rescale if is_uniform else (1.0, 0.0),
        is_inverted=example.get("PhotometricInterpretation") == "MONOCHROME1",
    )
    read = partial(_read, planes, metadata.shape, metadata.roles.index("Y"), dtype)
    stamp = f"{index}-{stamp_of(*files)}"
    return LazyArray(path, metadata.shape, dtype, read, stamp, tuple(files)), metadata


def _padding_codes(dataset: Dataset, stored: DType) -> Array:
    """The stored values that stand for no data: one, or a range (PS3.3 C.7.5.1.1.2)."""
    prefix = {"f4": "Float", "f8": "DoubleFloat"}.get(stored.str[1:], "")
    stated = (dataset.get(f"{prefix}PixelPadding{name}") for name in ("Value", "RangeLimit"))
    # Some writers give a negative value as the unsigned number with the same bits.
    ends = np.array([end for end in stated if end is not None]).astype(stored)
    if stored.kind == "f" or len(ends) < 2:
        return ends
    return np.arange(int(ends.min()), int(ends.max()) + 1).astype(stored)


def _stored_dtype(dataset: Dataset, palette: bool) -> DType:
    if palette:
        return np.dtype(f"u{dataset.RedPaletteColorLookupTableDescriptor[2] // 8}")
    size = math.ceil(dataset.BitsAllocated / 8)
    if "PixelData" not in dataset:
        return np.dtype(f"f{size}")
    return np.dtype(f"{'i' if dataset.PixelRepresentation else 'u'}{size}")


def _read(
    frames: list[Frame | None],
    shape: tuple[int, ...],
    leading: int,
    dtype: DType,
    region: Region,
) -> Array:
    load = lru_cache(maxsize=1)(_load)  # the frames of one file share it

    @lru_cache(maxsize=1)  # and so do the tiles of a mosaic
    def picture(file: Path, index: int) -> Array:
        return _decode(file, load(file), index)

    def plane(number: int, size: tuple[int, ...], part: Region) -> Array | None:
        if (frame := frames[number]) is None:
            return None
        codes = picture(frame.file, frame.index)[frame.tile]
        values = _real_values(codes, load(frame.file), frame.rescale)
        return values.reshape(size)[part]

    return read_planes(plane, shape, leading, dtype, region)


def _decode(file: Path, dataset: Dataset, index: int) -> Array:
    try:
        return np.asarray(pixels.pixel_array(dataset, index=index))
    except (RuntimeError, NotImplementedError) as error:
        syntax = dataset.file_meta.TransferSyntaxUID
        raise UnreadableError(
            f"{file.name} could not be decoded from {syntax.name}. Install more decoders "
            'with: pip install "pylibjpeg[all]", or export the series uncompressed.'
        ) from error


def _real_values(codes: Array, dataset: Dataset, rescale: tuple[float, float]) -> Array:
    if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
        return np.asarray(pixels.apply_color_lut(codes, dataset))[..., :3]
    if "ModalityLUTSequence" in dataset:
        return np.asarray(pixels.apply_modality_lut(codes, dataset))
    slope, intercept = rescale
    return codes if rescale == (1, 0) else codes * slope + intercept
