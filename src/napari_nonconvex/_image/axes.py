"""What each axis of an image is. Files and layers say so here, and all else reads it here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from .._base.warnings import warn
from .units import convert, unit_name

SPACE = "ZYX"
MOST_CHANNELS = 4  # of an axis that is taken for channels or colours by its length alone
# Axes that are known to be neither space, time nor channels. All letters but O are tifffile's.
OTHERS = {
    "R": "position",
    "H": "lifetime",
    "E": "spectrum",
    "P": "phase",
    "A": "angle",
    "O": "parameter",
}
# The viewer's axes for a patient. Each runs the way that it is drawn: down, or to the right.
PATIENT = {"Z": "S→I", "Y": "A→P", "X": "R→L"}

_WORDS = {
    "Z": ("z", "depth", "plane", "planes", "slice", "slices"),
    "Y": ("y", "row", "rows", "height"),
    "X": ("x", "col", "cols", "column", "columns", "width"),
    "T": ("t", "time", "times", "timepoint", "timepoints", "frame", "frames"),
    "C": ("c", "ch", "channel", "channels", "wavelength", "band", "bands"),
    "R": ("pos", "positions", "tile", "tiles", "scene", "well", "site", "fov"),
    "E": ("lambda",),
    "O": ("echo", "echoes"),
}
_ROLE_OF_WORD = {word: role for role, words in _WORDS.items() for word in words}
_ROLE_OF_WORD |= {word: role for role, word in OTHERS.items()}
_ROLE_OF_WORD |= {word.lower(): role for role, word in PATIENT.items()}


def role_of(name: object) -> str:
    """The role that an axis's name means, or "" if it means none."""
    return _ROLE_OF_WORD.get(str(name).lower(), "")


@dataclass(frozen=True)
class Axes:
    """A length, a role, a voxel size and a unit for each axis.

    The roles are letters: T, Z, C, Y, X, S for the samples of RGB(A), and Q for unknown. Any other
    letter, such as those of `OTHERS`, is an axis that is never smoothed and never renamed. A size
    or a unit is None where nothing is said of it.
    """

    _PER_AXIS: ClassVar[tuple[str, ...]] = ("shape", "voxel_size", "units")
    shape: tuple[int, ...]
    roles: str
    voxel_size: tuple[float | None, ...] = ()
    units: tuple[str | None, ...] = ()

    def __post_init__(self) -> None:
        ndim = len(self.shape)
        tidy = {
            "shape": tuple(int(n) for n in self.shape),
            "voxel_size": tuple(_size(size) for size in self.voxel_size) or (None,) * ndim,
            "units": tuple(unit_name(unit) for unit in self.units) or (None,) * ndim,
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        if any(len(entries) != ndim for entries in (self.roles, *tidy.values())):
            raise ValueError(f"roles, voxel size and units must match shape {self.shape}.")

    def having(self, roles: str) -> tuple[int, ...]:
        """The axes that have one of these roles."""
        return tuple(axis for axis, role in enumerate(self.roles) if role in roles)

    @property
    def others(self) -> str:
        """The roles that are known, and are not space, time, channels or colours."""
        return "".join(role for role in self.roles if role not in "TZCYXSQ")

    def select(self, axes: Sequence[int]) -> Self:
        """These axes alone, in this order."""
        kept: Any = {key: tuple(getattr(self, key)[a] for a in axes) for key in self._PER_AXIS}
        return replace(self, roles="".join(self.roles[axis] for axis in axes), **kept)

    @property
    def channel_axis(self) -> int | None:
        """The axis of colours, which share their edges."""
        return self.roles.index("S") if "S" in self.roles else None

    @property
    def num_channels(self) -> int:
        return self.shape[self.roles.index("C")] if "C" in self.roles else 1

    @property
    def space(self) -> tuple[int, ...]:
        """The axes of space that are longer than a voxel. Without a Z, unknown axes count too."""
        spatial = self.having(SPACE if "Z" in self.roles else "QYX")
        return tuple(axis for axis in spatial if self.shape[axis] > 1) or spatial[-1:]

    def separate_axes(self, taken: Sequence[int | None]) -> tuple[int, ...] | str:
        """The channels among the other axes, or "auto" if the role of one of those is unknown."""
        batch = [axis for axis, n in enumerate(self.shape) if n > 1 and axis not in taken]
        if set(batch) & set(self.having("Q")):
            return "auto"
        return tuple(axis for axis in batch if self.roles[axis] == "C")

    def warn_of_colour(self, smoothed: Sequence[int], remedy: str) -> None:
        """Warn if a last axis that is smoothed on a guess may be RGB(A)."""
        if len(self.shape) > 2 and self.shape[-1] in (3, 4) and len(self.shape) - 1 in smoothed:
            warn(f"The last axis of the image, of shape {self.shape}, looks like colour. {remedy}")

    @property
    def scale(self) -> tuple[float, ...]:
        """The voxel size, with that of X for a gap in space, and 1 for other gaps."""
        lateral = self.size_of("X") or 1.0
        space = self.space if len(self.space) <= 3 else ()
        return tuple(
            size or (lateral if axis in space else 1.0) for axis, size in enumerate(self.voxel_size)
        )

    @property
    def is_calibrated(self) -> bool:
        """Whether the voxel size means something. Inches are a printer's resolution."""
        units = {self.units[axis] for axis in self.space}
        is_scaled = any(self.voxel_size[axis] not in (None, 1) for axis in self.space)
        return "inch" not in units and (any(units) or is_scaled)

    def size_of(self, role: str, unit: str | None = None) -> float | None:
        """The voxel size along an axis, in its own unit or the one given."""
        if role not in self.roles or (size := self.voxel_size[self.roles.index(role)]) is None:
            return None
        return convert(size, self.unit_of(role), unit)

    def unit_of(self, role: str) -> str | None:
        return self.units[self.roles.index(role)] if role in self.roles else None

    def spacing(self, axes: Sequence[int], unit: str | None = None) -> tuple[float, ...]:
        """The distance between voxels along some axes, by default in the unit of X.

        That of X stands in where there is none: a time step is not comparable with a length.
        """
        unit = unit or self.unit_of("X")
        lateral = self.size_of("X", unit) or 1.0
        return tuple(
            convert(size, self.units[axis], unit)
            if (size := self.voxel_size[axis]) and self.roles[axis] not in "TC"
            else lateral
            for axis in axes
        )


def _size(size: float | None) -> float | None:
    return abs(float(size)) if size and math.isfinite(size) else None
