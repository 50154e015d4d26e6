"""What a file says about its image, in one form for all formats."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._base import DType
from .._image import Axes
from .._image.units import convert, is_dpi
from .optics import Optics

# Keys of `native`.
_DISPLAY = ("min", "max", "LUTs", "Ranges", "omero", "image-label")
_PER_CHANNEL = (*_DISPLAY, "Labels", "Channel", "Plane")
_JITTER = 0.01  # of a time step, by which an instrument's clock may differ from it
# What XML forbids. Surrogates stand for the bytes of a file's name that are no text.
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """With the replacement character for each that some format can't hold."""
    return _FORBIDDEN.sub("\ufffd", text)


@dataclass(frozen=True, eq=False)
class Metadata(Axes):
    """The axes of an image, with the rest of its geometry and its provenance.

    Attributes
    ----------
    origin
        An entry for each axis.
    affine
        From (z, y, x) indices to (superior, anterior, right), in the unit of X. It includes the
        voxel size and the origin.
    is_anatomical
        Whether those directions are a patient's, and not only names for z, y and x.
    times
        Of each time point, in seconds, where the file states them one by one.
    gradients
        For each time point of a diffusion series: its b-value, and its direction along (z, y, x).
    channel_names, channel_colours
        An entry for each channel, or none. A colour is six hexadecimal digits, such as 00FF00.
    optics
        For each channel, or for none.
    is_labels, is_phase
        Whether the file says that its values number regions, or that they are angles.
    label_paths
        The images of labels that lie within its folder.
    padding
        The values that the file puts where it has no data.
    parameters
        The recipe that made this image.
    digest
        Of the input, the settings and the release that made it: by this a batch knows its work.
    stored_dtype, rescale
        The type on disk, and the slope and intercept that turn it into real values.
    lookup_table, is_inverted
        How the values are shown: in 3 × 256 colours of 8 bits, or with the least as white.
    window
        The values that the file asks to be shown as black and as white.
    dpi
        Along X and Y, where the file has that in place of a pixel size.
    dialect, native
        The kind of file, and whatever only a file of that kind can carry on.
    """

    _PER_AXIS = (*Axes._PER_AXIS, "origin")
    origin: tuple[float, ...] = ()
    affine: NDArray[np.float64] | None = None
    is_anatomical: bool = False
    times: tuple[float, ...] = ()
    gradients: tuple[tuple[float, ...], ...] = ()
    channel_names: tuple[str, ...] = ()
    channel_colours: tuple[str, ...] = ()
    optics: tuple[Optics, ...] = ()
    is_labels: bool = False
    is_phase: bool = False
    label_paths: tuple[Path, ...] = ()
    padding: tuple[float, ...] = field(default=(), repr=False)
    parameters: dict[str, Any] | None = None
    digest: str | None = None
    stored_dtype: DType | None = None
    rescale: tuple[float, float] = (1.0, 0.0)
    lookup_table: NDArray[np.uint8] | None = None
    is_inverted: bool = False
    window: tuple[float, float] | None = None
    dpi: tuple[float, float] | None = None
    dialect: str | None = None
    native: dict[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        origin = tuple(float(x) + 0.0 for x in self.origin) or (0.0,) * len(self.shape)
        if len(origin) != len(self.shape):
            raise ValueError(f"origin must match shape {self.shape}.")
        object.__setattr__(self, "origin", origin)
        object.__setattr__(self, "channel_names", tuple(map(printable, self.channel_names)))
        for name in ("times", "gradients"):  # which say nothing of a part, or of another axis
            if len(getattr(self, name)) != self.num_times:
                object.__setattr__(self, name, ())

    @property
    def num_times(self) -> int:
        """The length of the time axis, or 0 if there is none."""
        return self.shape[self.roles.index("T")] if "T" in self.roles else 0

    @property
    def long_axes(self) -> list[int]:
        """Y, X, and those that are longer than a voxel. Files often state the others too."""
        return [axis for axis, n in enumerate(self.shape) if n > 1 or self.roles[axis] in "YX"]

    def origin_of(self, letter: str, unit: str | None = None) -> float:
        if letter not in self.roles:
            return 0.0
        return convert(self.origin[self.roles.index(letter)], self.unit_of(letter), unit)

    def affine_in(self, unit: str | None) -> NDArray[np.float64]:
        """The affine, which it must have, to another unit."""
        assert self.affine is not None
        return np.diag([convert(1.0, self.unit_of("X"), unit)] * 3 + [1]) @ self.affine

    def calibrated(self, sizes: Mapping[str, float | None], names: Sequence[str] = ()) -> Self:
        """With sizes by role, in micrometres and seconds, and channel names if they fit."""
        voxel_size = list(self.voxel_size)
        units = list(self.units)
        for axis, role in enumerate(self.roles):
            if size := sizes.get(role):
                voxel_size[axis] = float(f"{size:.9g}")
                units[axis] = "second" if role == "T" else "micrometer"
        named = tuple(map(str, names)) if len(names) == self.num_channels else self.channel_names
        return replace(self, voxel_size=tuple(voxel_size), units=tuple(units), channel_names=named)

    def timed(self, times: Sequence[float] | NDArray[np.float64]) -> Self:
        """With rising times in seconds, and a time step that agrees with them.

        A stated step is often only the one that was asked for, such as 1 ms for "no delay". If no
        two frames lie that far apart, the median of their steps replaces it.
        """
        steps = np.diff(times)
        if not ("T" in self.roles and steps.size and np.isfinite(steps).all() and steps.min() > 0):
            return self
        timed = replace(self, times=tuple(map(float, times)))
        stated = self.size_of("T", "second") or 0
        if steps.min() * (1 - _JITTER) <= stated <= steps.max() * (1 + _JITTER):
            return timed
        return timed.calibrated({"T": np.median(steps)})

    def coloured(self, colours: Sequence[Sequence[int]]) -> Self:
        """With the red, green and blue of each channel, from 0 to 255, if they fit."""
        digits = tuple("".join(f"{int(part):02X}" for part in colour) for colour in colours)
        return replace(self, channel_colours=digits if len(digits) == self.num_channels else ())

    def of_channels(self, numbers: Sequence[int | None]) -> Self:
        """Without what it says of each channel, unless these are all of them and in their order."""
        if list(numbers) == list(range(self.num_channels)):
            return self
        native = {key: value for key, value in self.native.items() if key not in _PER_CHANNEL}
        if None not in numbers and len(self.native.get("Channel", ())) == self.num_channels:
            native["Channel"] = [self.native["Channel"][number] for number in numbers]
        return replace(self, channel_names=(), channel_colours=(), optics=(), native=native)

    def of_map(self) -> Self:
        """Without what suits the image's own intensities alone."""
        native = {key: value for key, value in self.native.items() if key not in _DISPLAY}
        return replace(
            self,
            gradients=(),
            channel_colours=(),
            is_labels=False,
            padding=(),
            stored_dtype=None,
            rescale=(1.0, 0.0),
            lookup_table=None,
            is_inverted=False,
            window=None,
            native=native,
        )

    def without_dpi(self) -> Self:
        """With no pixel size, if that is only the resolution of a screen or a printer."""
        x = self.size_of("X")
        unit = self.unit_of("X")
        if x is None or unit is None:
            return self
        y = self.size_of("Y", unit) or x
        if not (is_dpi(x, unit) and is_dpi(y, unit)):
            return self
        is_lost = [
            role in "ZYX" and u == unit for role, u in zip(self.roles, self.units, strict=True)
        ]
        return replace(
            self,
            voxel_size=tuple(None if is_lost[a] else s for a, s in enumerate(self.voxel_size)),
            units=tuple(None if is_lost[a] else u for a, u in enumerate(self.units)),
            origin=tuple(0.0 if is_lost[a] else o for a, o in enumerate(self.origin)),
            dpi=(1 / convert(x, unit, "inch"), 1 / convert(y, unit, "inch")),
        )

    def named(self) -> Self:
        """The same, with unknown axes named from the right, as in TCZYX."""
        unknown = self.having("Q")
        free = [letter for letter in "XYZCT" if letter not in self.roles]
        if len(unknown) > len(free):
            raise ValueError(
                f"this format holds only time, channel and three spatial axes, and the image "
                f"has axes {self.roles}. Write a plain .tif instead."
            )
        if len(unknown) < len(free) and {"C", "T"} <= set(free):
            free.remove("C")
        names = dict(zip(reversed(unknown), free, strict=False))
        axes = "".join(names.get(axis, letter) for axis, letter in enumerate(self.roles))
        return replace(self, roles=axes)

    def order(self, letters: str) -> list[int]:
        """The transposition that sorts the axes as in `letters`, where * stands for the others."""
        letters = letters.replace("*", self.others)
        return sorted(range(len(self.roles)), key=lambda axis: letters.index(self.roles[axis]))
