"""What a report says of an image, beside what is measured in it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._base import Array
from .._image import SPACE, Axes, Layout
from .._image.units import LENGTHS, unit_symbol
from .._io import Metadata
from .words import rounded


@dataclass(frozen=True, eq=False)
class Subject:
    name: str = ""
    unit: str = ""  # of the layout's spacing, or empty if that is not a length
    channel_names: Sequence[str] = ()
    optics: Sequence[Mapping[str, object]] = ()  # for each channel, as its file states them
    # Where each axis of a scan leads: to the patient's feet, back and left.
    directions: Mapping[int, Array] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    digest: str = ""  # by which a batch knows its work

    @classmethod
    def of(cls, name: str, axes: Axes, layout: Layout) -> Self:
        """A spacing that is not that of the axes has no known unit."""
        unit = axes.unit_of("X")
        is_own = np.allclose(layout.spacing, axes.spacing(layout.axes), atol=0)
        has_length = unit in LENGTHS and axes.is_calibrated and is_own
        return cls(name, unit_symbol(unit) if unit and has_length else "")

    def from_file(self, header: Metadata, roles: str, channel: int | None = None) -> Self:
        """With what the file says. The image has axes of these `roles`, and perhaps one channel."""
        own = slice(None) if channel is None else slice(channel, channel + 1)
        directions = {}
        if header.is_anatomical and header.affine is not None:
            space = ((axis, role) for axis, role in enumerate(roles) if role in SPACE)
            directions = {axis: -header.affine[:3, SPACE.index(role)] for axis, role in space}
        optics = [each._asdict() for each in header.optics[own]]
        names = header.channel_names[own]
        return replace(self, channel_names=names, optics=optics, directions=directions)

    def channel(self, number: int, layout: Layout) -> str:
        """The name of an index of the separate axes, or nothing if it is the only one."""
        if layout.num_groups == 1:
            return ""
        is_named = len(self.channel_names) == layout.num_groups and self.channel_names[number]
        return self.channel_names[number] if is_named else f"Channel {number}"

    def length(self, voxels: float, layout: Layout) -> str:
        """Of so many of the finest voxels."""
        if self.unit:
            return f"{rounded(voxels * pixel_size(layout), 2)} {self.unit}"
        word = "sample" if len(layout.space_axes) == 1 else "pixel"
        return f"{rounded(voxels, 2)} {word}{'s' * (not math.isclose(voxels, 1))}"


def pixel_size(layout: Layout) -> float:
    return min(step_along(axis, layout) for axis in layout.space_axes)


def step_along(axis: int, layout: Layout) -> float:
    return layout.spacing[layout.axes.index(axis)]
