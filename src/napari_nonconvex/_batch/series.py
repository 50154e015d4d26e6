"""When the viewer and the command line use a time axis as a series."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._image import Axes
from .._io import Metadata
from .sidecars import sidecars_of

_MODEL = ("weight", "potential", "order", "solver")
_MEDICAL = ("nifti", "dicom", "mgh", "mha")


def series_options(
    axes: Axes, options: Mapping[str, Any], header: Metadata | None, path: Path | None
) -> dict[str, Any]:
    """The keywords that `options` leaves open, for an image from the file with this header.

    Unless the user asks, that takes an automatic model and no PSF, so a recipe stays as it was.
    """
    if "series_axis" in options or (axis := time_axis(axes, options)) is None:
        return {}
    if "series_weight" in options:
        return {"series_axis": axis}
    is_automatic = all(str(options.get(key, "auto")) == "auto" for key in _MODEL)
    if not is_automatic or options.get("psf") is not None:
        return {}
    return {"series_axis": axis, "series_weight": 0.0 if may_be_functional(header, path) else 1.0}


def time_axis(axes: Axes, options: Mapping[str, Any]) -> int | None:
    """The axis of time, if it has three frames or more and `options` give it no other use."""
    taken = {options.get("channel_axis")}
    for value in (options.get("axes"), options.get("separate_axes")):
        taken |= set(value) if isinstance(value, list | tuple) else {value}
    free = [a for a in axes.having("T") if not taken & {a, a - len(axes.shape)}]
    return free[0] if free and axes.shape[free[0]] > 2 and len(axes.space) > 1 else None


def is_medical(header: Metadata) -> bool:
    return header.is_anatomical or header.dialect in _MEDICAL


def may_be_functional(header: Metadata | None, path: Path | None) -> bool:
    """Whether it is a medical series with no b-values. To join fMRI would spoil its statistics."""
    if header is None or not is_medical(header):
        return False
    if header.gradients:
        return False
    return path is None or all(file.suffix != ".bval" for file in sidecars_of(path))
