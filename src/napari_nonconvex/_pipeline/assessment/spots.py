"""Gaussian spots, and where they go in a crop. Arrays are (member, *space)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..._base import Array
from ..._image import Region
from ..recipe import Recipe

# A spot lasts through a series. A thin one lies in one slice, and a brief one in one member.
Kind = Literal["spot", "thin", "brief"]

WIDTHS = (1.0, 2.0, 3.0, 5.0, 10.0)  # at half maximum, in voxels

_THICK = 1.5  # times the pixel size. A round feature may lie within one of such slices.
_SINGLE = 0.25  # a width that leaves nothing in the next voxel
# Voxels around a spot, beyond its width, in which no other lies: in a plane, and with more axes.
# A network takes crowded spots for texture, and keeps up to 0.2 more of them than of lone ones.
_CLEARANCE_IN_PLANE = 8
_CLEARANCE = 4
_CLEARANCE_ACROSS = 1.5  # slices or members, over which a model reaches less far
_FILL = 0.8  # of a crop, that the boxes around its spots are meant to take
_TRIES = 256  # places that are tried for each shape in a crop


@dataclass(frozen=True, eq=False)
class Shape:
    """The spots of one kind and width, in crops of one size."""

    kind: Kind
    width: float
    widths: tuple[float, ...]  # along each axis
    clearance: tuple[float, ...]
    sides: tuple[int, ...]  # of a crop
    psf: Array | None

    @cached_property
    def true(self) -> Array:
        """With a peak of 1 in its middle."""
        profiles = []
        for width, side in zip(self.widths, self.sides, strict=True):
            radius = math.floor(min(1.5 * width, side - 1))
            profiles.append(0.5 ** np.square(2 * np.arange(-radius, radius + 1) / width))
        return np.asarray(math.prod(np.ix_(*profiles)))

    @cached_property
    def recorded(self) -> Array:
        """As the instrument would blur it."""
        if self.psf is None:
            return self.true
        from scipy.signal import fftconvolve

        return np.asarray(fftconvolve(self.true, self.psf[None]))

    @cached_property
    def norm(self) -> float:
        """Of what a crop records of it. A matched filter finds it at a height of σ / norm."""
        in_crop = _overlap(np.floor_divide(self.sides, 2), self.recorded.shape, self.sides)[1]
        return float(np.linalg.norm(self.recorded[in_crop]))

    @cached_property
    def unrestored(self) -> float:
        """The share of it that the blur alone leaves."""
        size = self.recorded.shape
        middle = _overlap(np.floor_divide(size, 2), self.true.shape, size)[0]
        return float(np.sum(self.recorded[middle] * self.true) / np.sum(self.true**2))

    @cached_property
    def radii(self) -> Array:
        """Of the ellipsoid that it keeps to itself."""
        blur = [0] * len(self.sides)
        if self.psf is not None:
            core = np.nonzero(self.psf > self.psf.max() / 2)
            blur[1:] = np.ptp(core, axis=1) + 1
        return np.asarray(np.hypot(self.widths, blur) + self.clearance)

    @property
    def volume(self) -> float:
        return float(np.minimum(2 * self.radii, self.sides).prod())


class Spot(NamedTuple):
    shape: Shape
    place: Array
    is_in_specimen: bool

    def add_to(self, crop: Array, height: float) -> None:
        """As it would be recorded."""
        region, part = _overlap(self.place, self.shape.recorded.shape, crop.shape)
        crop[region] += height * self.shape.recorded[part]

    def height_in(self, change: Array, valid: Array) -> float:
        """The least-squares height of its true shape in a crop."""
        region, part = _overlap(self.place, self.shape.true.shape, change.shape)
        true = self.shape.true[part] * valid[region]
        return float(np.sum(change[region] * true) / np.sum(true * true))


def shapes_for(recipe: Recipe) -> list[Shape]:
    """For the recipe of a crop, with the largest first."""
    members, _, *space = recipe.layout.shape
    setting = recipe.setting
    kinds: dict[Kind, int | None] = {"spot": None}  # with the axis along which it is one voxel long
    is_plane = len(space) < 3 and not recipe.joins_series
    clearance = [_CLEARANCE_ACROSS] + [_CLEARANCE_IN_PLANE if is_plane else _CLEARANCE] * len(space)
    if len(space) == 3:
        clearance[1 + recipe.models[0].orientation(3)[0]] = _CLEARANCE_ACROSS
    if recipe.joins_series:
        kinds["brief"] = 0
    elif len(space) == 3 and max(setting.spacing) > _THICK and setting.psf is None:
        kinds["thin"] = 1 + int(np.argmax(setting.spacing))
    shapes = []
    for kind, short in kinds.items():
        for width in WIDTHS:
            widths = [math.inf] + [width] * len(space)
            if short is not None:
                widths[short] = _SINGLE
            sides = (members, *space)
            shapes.append(Shape(kind, width, (*widths,), (*clearance,), sides, setting.psf))
    return sorted(shapes, key=lambda shape: -shape.volume)


def scattered(
    shapes: Sequence[Shape], masks: Sequence[tuple[Array, Array]], rng: np.random.Generator
) -> Iterator[list[Spot]]:
    """Spots that keep clear of each other, for each crop. `masks` are (valid, specimen).

    Large shapes get more of the room, but fewer spots. What doesn't fit is owed to the next crop.
    """
    roots = np.sqrt([shape.volume for shape in shapes])
    room = _FILL * sum(np.count_nonzero(valid) for valid, _ in masks)
    rates = np.maximum(room / (roots * roots.sum()), 1) / len(masks)
    owed = rng.random(len(shapes))
    for valid, specimen in masks:
        spots: list[Spot] = []
        owed += rates
        voxels = [np.flatnonzero(each) for each in (specimen, valid) if each.any()]
        for number, shape in enumerate(shapes):
            tries = np.ravel([rng.choice(each, _TRIES // 2) for each in voxels], "F")
            places = np.transpose(np.unravel_index(tries, valid.shape))
            for spot in spots:
                places = _clear_of(spot, places, shape)
            while owed[number] >= 1 and len(places):
                spots.append(Spot(shape, places[0], bool(specimen[*places[0]])))
                places = _clear_of(spots[-1], places, shape)
                owed[number] -= 1
        yield spots


def _clear_of(spot: Spot, places: Array, shape: Shape) -> Array:
    distances = np.square((places - spot.place) / (shape.radii + spot.shape.radii)).sum(axis=1)
    return np.asarray(places[distances >= 1])


def _overlap(place: Array, patch: Sequence[int], crop: Sequence[int]) -> tuple[Region, Region]:
    """Where a patch with its middle at `place` meets a crop: in the crop, and in the patch."""
    in_crop = []
    in_patch = []
    for middle, length, side in zip(place.tolist(), patch, crop, strict=True):
        first = middle - length // 2
        start = max(first, 0)
        stop = min(first + length, side)
        in_crop.append(slice(start, stop))
        in_patch.append(slice(start - first, stop - first))
    return tuple(in_crop), tuple(in_patch)
