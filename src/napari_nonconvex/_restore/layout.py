"""What each axis of an image is for."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._declarations import Array, Parameter

Index = tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """The axes that are smoothed together, the channel axis, and the rest, which are a batch."""

    shape: tuple[int, ...]
    axes: tuple[int, ...]  # in the user's order, which the spacing and the PSF follow
    spacing: tuple[float, ...]
    channel_axis: int | None

    @classmethod
    def parse(cls, shape: tuple[int, ...], axes: Any, spacing: Any, channel_axis: Any) -> "Layout":
        """Check the arguments of `restore` against an image's shape."""
        if channel_axis is not None:
            channel_axis = _axis(channel_axis, "channel_axis", shape)
        if axes is None:
            axes = _default_axes(shape, channel_axis)
        else:
            axes = parse_axes(axes, "axes", shape)
            if not 1 <= len(axes) <= 3:
                raise ValueError(f"axes must name 1 to 3 axes to smooth together, not {axes}.")
        if channel_axis in axes:
            raise ValueError(
                f"Axis {channel_axis} is both the channel_axis and in axes={axes}. "
                "Remove it from one of them."
            )
        return cls(shape, axes, _spacing(spacing, axes), channel_axis)

    @property
    def batch_axes(self) -> tuple[int, ...]:
        taken = (*self.axes, self.channel_axis)
        return tuple(axis for axis in range(len(self.shape)) if axis not in taken)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.batch_axes)

    @property
    def space_axes(self) -> tuple[int, ...]:
        """The axes of a stack: in the image's order, and none of length 1 unless all are."""
        return tuple(sorted(axis for axis in self.axes if self.shape[axis] > 1)) or self.axes[:1]

    @property
    def stack_spacing(self) -> tuple[float, ...]:
        """The spacing along the space axes, over its smallest entry."""
        spacing = [self.spacing[self.axes.index(axis)] for axis in self.space_axes]
        return tuple(float(f"{step / min(spacing):.12g}") for step in spacing)

    def stacks(self, array: Array) -> Array:
        """A view (*batch, channel, *space) of an array of the image's shape."""
        channel = () if self.channel_axis is None else (self.channel_axis,)
        order = [*self.batch_axes, *channel, *self.space_axes]
        kept = len(order)
        order += [axis for axis in self.axes if axis not in order]
        moved = array.transpose(order).squeeze(tuple(range(kept, len(order))))
        return moved if channel else np.expand_dims(moved, len(self.batch_axes))

    def without_channels(self) -> "Layout":
        """The layout of the edge map."""
        channel = self.channel_axis
        if channel is None:
            return self
        shape = self.shape[:channel] + self.shape[channel + 1 :]
        return Layout(shape, tuple(a - (a > channel) for a in self.axes), self.spacing, None)

    def unstack(self, stack: Array) -> Array:
        """A (channel, *space) array in the image's own axis order, without the batch axes."""
        kept = [axis for axis in range(len(self.shape)) if axis not in self.batch_axes]
        if self.channel_axis is not None:
            stack = np.moveaxis(stack, 0, sum(axis < self.channel_axis for axis in self.space_axes))
        return np.ascontiguousarray(stack).reshape([self.shape[axis] for axis in kept])

    def groups(self, separate_axes: tuple[int, ...]) -> Iterator[list[Index]]:
        """The members of the batch at each index of the separate axes, in C order."""
        positions = [self.batch_axes.index(axis) for axis in separate_axes]
        members: dict[Index, list[Index]] = {}
        for index in np.ndindex(self.batch_shape):
            members.setdefault(tuple(index[i] for i in positions), []).append(index)
        return (members[key] for key in sorted(members))

    def parse_separate(self, given: Any) -> tuple[int, ...]:
        """The argument `separate_axes`, checked and sorted."""
        parsed = parse_axes(() if given is None else given, "separate_axes", self.shape)
        if not set(parsed) <= set(self.batch_axes):
            raise ValueError(
                f"separate_axes={parsed} must be among the batch axes, {self.batch_axes}: "
                "those that are neither in axes nor the channel_axis."
            )
        return tuple(sorted(parsed))

    def num_groups(self, separate_axes: tuple[int, ...]) -> int:
        return math.prod(self.shape[axis] for axis in separate_axes)


def parse_axes(axes: Any, name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """One axis or several, as distinct numbers from 0."""
    many = np.iterable(axes) and not isinstance(axes, str)
    parsed = tuple(_axis(axis, name, shape) for axis in (axes if many else [axes]))
    if len(set(parsed)) < len(parsed):
        raise ValueError(f"{name} names an axis twice: {axes!r}. Name each one once.")
    return parsed


def _axis(axis: Any, name: str, shape: tuple[int, ...]) -> int:
    if isinstance(axis, bool) or not isinstance(axis, numbers.Integral):
        raise TypeError(f"{name} takes whole axis numbers, not {axis!r}.")
    if not -len(shape) <= int(axis) < len(shape):
        raise ValueError(
            f"{name} names axis {axis}, but the image has shape {shape}. "
            f"Use 0 to {len(shape) - 1}, or -{len(shape)} to -1."
        )
    return int(axis) % len(shape)


def _default_axes(shape: tuple[int, ...], channel_axis: int | None) -> tuple[int, ...]:
    axes = tuple(axis for axis in range(len(shape)) if axis != channel_axis)
    if not axes:
        raise ValueError("The image's only axis is its channel_axis. Leave channel_axis at None.")
    if len(axes) <= 3:
        return axes
    long = tuple(axis for axis in axes if shape[axis] > 1) or axes[-1:]
    if len(long) > 3:
        raise ValueError(
            f"image has {len(shape)} axes {shape}, and at most 3 can be smoothed together. "
            f"Pass axes={long[-3:]} to restore each stack along the other axes on its own."
        )
    return long


def _spacing(spacing: Any, axes: tuple[int, ...]) -> tuple[float, ...]:
    if spacing is None:
        return (1.0,) * len(axes)
    if isinstance(spacing, str):
        raise TypeError(f"spacing takes one positive number for each of axes={axes}, not text.")
    steps = list(spacing) if np.iterable(spacing) else [spacing] * len(axes)
    if len(steps) != len(axes):
        raise ValueError(
            f"spacing has {len(steps)} entries, but {len(axes)} axes are smoothed. "
            f"Give one positive voxel size for each of axes={axes}."
        )
    return tuple(Parameter("").check("Each entry of spacing", step) for step in steps)
