"""What a file says about its image, in one form for all formats."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ._units import convert, unit_name


@dataclass(frozen=True, eq=False)
class Metadata:
    """The geometry and provenance of an image.

    Attributes
    ----------
    axes
        A letter for each axis: T, Z, C, Y, X, S for the samples of RGB(A), Q for unknown.
    voxel_size, units, origin
        An entry for each axis. A size or a unit is None where the file is silent.
    affine
        From (z, y, x) indices to (superior, anterior, right), in the unit of X. It includes the
        voxel size and the origin.
    parameters
        The recipe that made this image.
    job
        A digest of the input and the settings that made it, by which a batch knows its own work.
    stored_dtype, rescale
        The type on disk, and the slope and intercept that turn it into real values.
    dialect, native
        The kind of file, and whatever only a file of that kind can carry on.
    """

    shape: tuple[int, ...]
    axes: str
    voxel_size: tuple[float | None, ...] = ()
    units: tuple[str | None, ...] = ()
    origin: tuple[float, ...] = ()
    affine: NDArray[np.float64] | None = None
    channel_names: tuple[str, ...] = ()
    parameters: dict[str, Any] | None = None
    job: str | None = None
    stored_dtype: np.dtype[Any] | None = None
    rescale: tuple[float, float] = (1.0, 0.0)
    dialect: str | None = None
    native: dict[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        ndim = len(self.shape)
        tidy = {
            "shape": tuple(int(n) for n in self.shape),
            "voxel_size": tuple(_size(size) for size in self.voxel_size) or (None,) * ndim,
            "units": tuple(unit_name(unit) for unit in self.units) or (None,) * ndim,
            "origin": tuple(float(x) + 0.0 for x in self.origin) or (0.0,) * ndim,
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        if any(len(entries) != ndim for entries in (self.axes, *tidy.values())):
            raise ValueError(f"axes, voxel size, units and origin must match shape {self.shape}.")

    @property
    def scale(self) -> tuple[float, ...]:
        """The voxel size, with that of X for a missing Y or Z, and 1 for other gaps."""
        lateral, axes = self.size_of("X") or 1.0, self._spatial_axes() or ()
        return tuple(
            size or (lateral if axis in axes else 1.0) for axis, size in enumerate(self.voxel_size)
        )

    def size_of(self, letter: str, unit: str | None = None) -> float | None:
        """The voxel size along an axis, in its own unit or the one given."""
        if letter not in self.axes or (size := self.voxel_size[self.axes.index(letter)]) is None:
            return None
        return convert(size, self.unit_of(letter), unit)

    def unit_of(self, letter: str) -> str | None:
        return self.units[self.axes.index(letter)] if letter in self.axes else None

    def origin_of(self, letter: str, unit: str | None = None) -> float:
        if letter not in self.axes:
            return 0.0
        return convert(self.origin[self.axes.index(letter)], self.unit_of(letter), unit)

    def spacing(self, axes: Sequence[int]) -> tuple[float, ...] | None:
        """The voxel size along some axes in the unit of X, or None if the file gives none."""
        if all(self.voxel_size[axis] is None for axis in axes):
            return None
        unit, lateral = self.unit_of("X"), self.size_of("X") or 1.0
        return tuple(
            # A time step is not comparable with a length.
            convert(size, self.units[axis], unit) if size and self.axes[axis] != "T" else lateral
            for axis in axes
            for size in [self.voxel_size[axis]]
        )

    def restore_options(self) -> dict[str, Any]:
        """The keywords of `restore` that follow from the file's axes and voxel size."""
        axes = self._spatial_axes()
        return {
            "axes": axes,
            "spacing": self.spacing(axes) if axes else None,
            "channel_axis": self.axes.index("S") if "S" in self.axes else None,
            "separate_axes": self.separate_axes(axes or ()),
        }

    def separate_axes(self, smoothed: Sequence[int | None]) -> tuple[int, ...] | str:
        """The channel axes, or "auto" if the meaning of a batch axis is unknown."""
        batch = [axis for axis, n in enumerate(self.shape) if n > 1 and axis not in smoothed]
        if any(self.axes[axis] == "Q" for axis in batch):
            return "auto"
        return tuple(axis for axis in batch if self.axes[axis] == "C")

    def _spatial_axes(self) -> tuple[int, ...] | None:
        letters = "ZYX" if "Z" in self.axes else "QYX"
        spatial = [axis for axis, letter in enumerate(self.axes) if letter in letters]
        axes = [axis for axis in spatial if self.shape[axis] > 1] or spatial[-1:]
        return tuple(axes) if 1 <= len(axes) <= 3 else None

    def select(self, axes: Sequence[int]) -> Self:
        """The metadata of these axes alone, in this order."""
        return replace(
            self,
            shape=tuple(self.shape[axis] for axis in axes),
            axes="".join(self.axes[axis] for axis in axes),
            voxel_size=tuple(self.voxel_size[axis] for axis in axes),
            units=tuple(self.units[axis] for axis in axes),
            origin=tuple(self.origin[axis] for axis in axes),
        )

    def named(self) -> Self:
        """The same, with unknown axes named from the right, as in TCZYX."""
        unknown = [axis for axis, letter in enumerate(self.axes) if letter not in "TZCYXS"]
        free = [letter for letter in "XYZCT" if letter not in self.axes]
        if len(unknown) > len(free):
            raise ValueError(
                f"this format holds only time, channel and three spatial axes, and the image "
                f"has axes {self.axes}. Write a plain .tif instead."
            )
        if len(unknown) < len(free) and {"C", "T"} <= set(free):
            free.remove("C")
        names = dict(zip(reversed(unknown), free, strict=False))
        axes = "".join(names.get(axis, letter) for axis, letter in enumerate(self.axes))
        return replace(self, axes=axes)

    def order(self, letters: str) -> list[int]:
        """The transposition that sorts the axes as in `letters`."""
        return sorted(range(len(self.axes)), key=lambda axis: letters.index(self.axes[axis]))


def _size(size: float | None) -> float | None:
    return abs(float(size)) if size and math.isfinite(size) else None
