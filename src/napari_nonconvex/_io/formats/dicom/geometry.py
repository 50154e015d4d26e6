"""Where DICOM frames lie, and how they stack into a volume."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom.valuerep import DT, TM

from ...._base.warnings import warn
from ...lazy import UnreadableError
from ...metadata import Metadata

_SAME_PLACE = 1e-3  # mm
_UNEVEN = 0.05  # of the slice distance; positions are often rounded to 0.1 mm
# From DICOM's (left, posterior, superior) to (superior, anterior, right).
_TO_WORLD = np.array([[0, 0, 1, 0], [0, -1, 0, 0], [-1, 0, 0, 0], [0, 0, 0, 1]], float)
# The parts of a complex image other than its magnitude, as ImageType names them.
_PARTS = {"P": "phase", "PHASE": "phase", "R": "real", "REAL": "real"}
_PARTS |= {"I": "imaginary", "IMAGINARY": "imaginary"}
_GE_PART = (0x0043, 0x102F)  # 0 for the magnitude, then phase, real and imaginary
_DAY = 86400  # seconds


@dataclass(frozen=True, eq=False)
class Frame:
    """One plane of a file. `turn` orders the planes that lie in one place.

    Times are in seconds, but for `echo`, which is the echo's time in milliseconds and its number.
    `clocks` are the times of acquisition that a file may give, the most telling first.
    """

    file: Path
    number: int
    position: NDArray[np.float64] | None
    orientation: NDArray[np.float64] | None
    pixel_spacing: tuple[float, float] | None
    thickness: float | None
    time_step: float | None
    rescale: tuple[float, float]
    turn: tuple[float, ...]
    part: str
    echo: tuple[float, float]
    clocks: tuple[float | None, ...]
    repetition: float | None

    @property
    def view(self) -> tuple[float, ...]:
        """Frames of one series but another view, such as a localizer's, don't stack."""
        if self.orientation is None:
            return ()
        # The offset keeps round numbers, such as 0.995, away from where rounding flips.
        return tuple(np.round(self.orientation + 0.00123, 2).ravel().tolist())


def _lookup(dataset: Any, number: int, group: str, keyword: str) -> Any:
    """An attribute of a frame, from the functional groups of an enhanced file or the top level."""
    per_frame = dataset.get("PerFrameFunctionalGroupsSequence") or ()
    shared = dataset.get("SharedFunctionalGroupsSequence") or ()
    groups = [*([per_frame[number]] if number < len(per_frame) else []), *shared]
    for holder in [*(item for groups_ in groups for item in groups_.get(group) or ()), dataset]:
        if (value := holder.get(keyword)) not in (None, ""):
            return value
    return None


def frames_of(file: Path, dataset: Any) -> list[Frame]:
    return [_frame(file, dataset, i) for i in range(int(dataset.get("NumberOfFrames") or 1))]


def _frame(file: Path, dataset: Any, number: int) -> Frame:
    def vector(group: str, keyword: str, length: int) -> NDArray[np.float64] | None:
        value = _lookup(dataset, number, group, keyword)
        return np.array(value, float) if np.shape(value) == (length,) else None

    def scalar(group: str, *keywords: str) -> float | None:
        values = (_lookup(dataset, number, group, keyword) for keyword in keywords)
        return next((float(value) for value in values if value is not None), None)

    position = vector("PlanePositionSequence", "ImagePositionPatient", 3)
    orientation = vector("PlaneOrientationSequence", "ImageOrientationPatient", 6)
    if orientation is not None:
        orientation = orientation.reshape(2, 3) if orientation.any() else None
    offsets = np.atleast_1d(dataset.get("GridFrameOffsetVector") or 0.0)
    if position is not None and orientation is not None and number < len(offsets):
        position = position + (offsets[number] - offsets[0]) * np.cross(*orientation)
    spacing = vector("PixelMeasuresSequence", "PixelSpacing", 2)
    if spacing is None:
        spacing = vector("", "ImagerPixelSpacing", 2)
    values = "PixelValueTransformationSequence"
    pixel = None if spacing is None or not spacing.all() else (spacing[0], spacing[1])
    thickness = scalar("PixelMeasuresSequence", "SpacingBetweenSlices", "SliceThickness")
    step = scalar("", "FrameTime", "TemporalResolution")
    slope = scalar(values, "RescaleSlope", "DoseGridScaling") or 1.0
    rescale = slope, scalar(values, "RescaleIntercept") or 0.0
    moment = scalar("FrameContentSequence", "TemporalPositionIndex", "TemporalPositionIdentifier")
    turn = moment or 0, scalar("", "InstanceNumber") or 0, number
    echo_time = scalar("MREchoSequence", "EffectiveEchoTime", "EchoTime") or 0.0
    echo = echo_time, float(np.ravel(dataset.get("EchoNumbers") or 0)[0])
    trigger = scalar(
        "CardiacSynchronizationSequence", "NominalCardiacTriggerDelayTime", "TriggerTime"
    )
    clocks = _seconds(trigger), _seconds(scalar("", "FrameReferenceTime")), _clock(dataset, number)
    repetition = scalar("MRTimingAndRelatedParametersSequence", "RepetitionTime")
    place = position, orientation, pixel, thickness
    content = _part(dataset, number), echo, clocks, _seconds(repetition)
    return Frame(file, number, *place, _seconds(step), rescale, turn, *content)


def _seconds(milliseconds: float | None) -> float | None:
    return None if milliseconds is None else milliseconds / 1000


def _clock(dataset: Any, number: int) -> float | None:
    """The time of day at which a frame was acquired."""
    stamp = _lookup(dataset, number, "FrameContentSequence", "FrameAcquisitionDateTime")
    with suppress(ValueError):  # anonymisers leave any text there
        if time := (DT(stamp) if stamp else TM(dataset.get("AcquisitionTime") or "")):
            return float(3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6)
    return None


def _part(dataset: Any, number: int) -> str:
    """Which part of a complex MR image a frame is, or "" for a magnitude and any other image."""
    if dataset.get("Modality") != "MR":
        return ""
    private = dataset.get(_GE_PART)
    if private and private.private_creator == "GEMS_PARM_01" and private.value in (1, 2, 3):
        return _PARTS[" PRI"[private.value]]
    stated = _lookup(dataset, number, "MRImageFrameTypeSequence", "ComplexImageComponent")
    words = [stated, *np.ravel(dataset.get("ImageType") or ())[2:]]
    return next((_PARTS[word] for word in words if word in _PARTS), "")


def _time_step(frames: list[Frame]) -> float | None:
    """Between the frames of one place: as stated, else by a clock, else the repetition time."""
    if frames[0].time_step or len(frames) < 2:
        return frames[0].time_step
    for times in zip(*(frame.clocks for frame in frames), strict=True):
        if (
            None not in times
            and 0 < (steps := np.diff(times) % _DAY).min() <= steps.max() < _DAY / 2
        ):
            if np.ptp(steps) > _UNEVEN * np.median(steps):
                warn(
                    f"The time points are from {steps.min():.4g} to {steps.max():.4g} s apart. "
                    "The median is taken for the time step."
                )
            return float(f"{np.median(steps):.6g}")
    return frames[0].repetition


def _places(frames: list[Frame]) -> list[list[Frame]]:
    """The frames at each position, along the normal to the planes."""
    first = frames[0]
    positions = [frame.position for frame in frames if frame.position is not None]
    if first.orientation is None or len(positions) < len(frames):
        if len({frame.file for frame in frames}) == 1 or first.thickness is None:
            return [frames]
        warn("The DICOM files give no positions, so they are stacked by instance number.")
        return [[frame] for frame in frames]
    heights = np.array(positions) @ np.cross(*first.orientation)
    order = np.argsort(heights)
    breaks = np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1
    return [[frames[i] for i in sorted(place)] for place in np.split(order, breaks)]


def _affine(slices: list[Frame]) -> NDArray[np.float64] | None:
    first = slices[0]
    positions = np.array([frame.position for frame in slices if frame.position is not None])
    if first.orientation is None or len(positions) < len(slices):
        return None
    step = np.cross(*first.orientation) * abs(first.thickness or 1.0)
    if len(slices) > 1:
        step = (positions[-1] - positions[0]) / (len(slices) - 1)
        gaps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        if np.ptp(gaps) > _UNEVEN * np.median(gaps) + _SAME_PLACE:
            warn(
                f"The slices are unevenly spaced, from {gaps.min():.4g} to {gaps.max():.4g} mm, "
                "and are placed at their mean distance. Check whether files are missing."
            )
    along_row, along_column = first.orientation
    dy, dx = first.pixel_spacing or (1.0, 1.0)
    affine = np.eye(4)
    affine[:3] = np.column_stack([step, along_column * dy, along_row * dx, positions[0]])
    return np.asarray(_TO_WORLD @ affine)


def stack(
    frames: list[Frame], plane: tuple[int, int], samples: int
) -> tuple[list[Frame], Metadata]:
    """Sort frames into CTZYX(S) order. Echoes are channels, and other frames in one place times."""
    places = _places(sorted(frames, key=lambda frame: frame.turn))
    if len({len(place) for place in places}) > 1:
        raise UnreadableError(
            "some slice positions have more frames than others. Check for missing or repeated "
            "files."
        )
    # Some scanners give each slice its own echo time, so only echoes in one place count.
    echoes, roles = sorted({frame.echo for frame in places[0]}), "CTZYXS"
    counts = {sum(frame.echo == echo for frame in place) for place in places for echo in echoes}
    if len(echoes) > 1 and len(counts) > 1:  # they make no grid with time, and are not time
        echoes, roles = echoes[:1], "COZYXS"
    elif len(echoes) > 1:
        places = [sorted(place, key=lambda frame: frame.echo) for place in places]
    first, times = places[0][0], len(places[0]) // len(echoes)
    step = _time_step(places[0][:times]) if "T" in roles else None
    affine = _affine([place[0] for place in places])
    dz = first.thickness if affine is None else float(f"{np.linalg.norm(affine[:3, 0]):.7g}")
    sizes = (None, step, dz, *(first.pixel_spacing or (None, None)), None)
    units = (None, "second", "millimeter", "millimeter", "millimeter", None)
    known = tuple(unit if size else None for unit, size in zip(units, sizes, strict=True))
    origin = () if affine is None else (0.0, 0.0, *affine[:3, 3], 0.0)
    shape = (len(echoes), times, len(places), *plane, samples)
    metadata = Metadata(shape, roles, sizes, known, origin, affine, dialect="dicom")
    metadata = replace(metadata, is_anatomical=affine is not None)
    if len(echoes) > 1:
        names = (f"TE {time:g} ms" if time else f"echo {number:g}" for time, number in echoes)
        metadata = replace(metadata, channel_names=tuple(names))
    kept = [axis for axis, n in enumerate(metadata.shape) if n > 1 or axis in (3, 4)]
    ordered = [frame for volume in zip(*places, strict=True) for frame in volume]
    return ordered, metadata.select(kept)
