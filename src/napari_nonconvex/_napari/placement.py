"""Where the voxels of a file are drawn, and where those of a layer are."""

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base import Array
from .._image import SPACE, Axes
from .._image.units import LENGTHS, convert
from .._io import Metadata

# napari draws y downwards, and z too once the stack is turned. So a patient stands upright in
# every plane, and is not mirrored in 3-D, if the axes run to the inferior, posterior and left.
TO_VIEWER = np.diag([-1.0, -1.0, -1.0, 1.0])  # from (superior, anterior, right), and back

_LEAST_TILT = 0.5  # degrees; less moves no voxel of a head by a millimetre


class Placement(NamedTuple):
    """The file's axis for each of a layer's, and the layer's axes, scale and translation."""

    order: tuple[int, ...]
    axes: Axes
    scale: Array
    translate: Array

    @property
    def matrix(self) -> Array:
        matrix = np.diag([*self.scale, 1.0])
        matrix[:-1, -1] = self.translate
        return matrix


def in_patient_space(header: Metadata) -> bool:
    is_volume = header.is_anatomical and len(header.having(SPACE)) == 3
    return bool(is_volume and np.linalg.det(header.affine_in(None)))


def place(header: Metadata, kept: list[int]) -> Placement:
    """Place these axes of a file.

    napari can't slice an oblique volume, so one is turned onto the nearest axes. It is turned
    about the scanner's origin, so that scans with the same tilt still overlay exactly.
    """
    scale = np.array(in_one_unit(header).scale)
    unit = header.unit_of("X")
    translate = np.array(
        [
            convert(at, own, unit) if own in LENGTHS else at
            for at, own in zip(header.origin, header.units, strict=True)
        ]
    )
    axes = Axes(header.shape, header.roles, header.voxel_size, header.units)
    if in_patient_space(header):
        affine = TO_VIEWER @ header.affine_in(None)
        nearest, cosines = _nearest(affine)
        space = [header.roles.index(SPACE[index]) for index in nearest]
        scale[space] *= np.sign(cosines)
        translate[space] = scale[space] * np.linalg.solve(affine[:3, :3], affine[:3, 3])[nearest]
        kept = [axis for axis in kept if axis not in space] + space
        roles = "".join(
            SPACE[space.index(a)] if a in space else r for a, r in enumerate(axes.roles)
        )
        axes, unit = replace(axes, roles=roles), unit or "millimeter"
    units = tuple(
        unit if role in SPACE or axis in axes.space else axes.units[axis]
        for axis, role in enumerate(axes.roles)
    )
    axes = replace(in_one_unit(axes), units=units).select(kept)
    return Placement(tuple(kept), axes, *_countable(scale[kept], translate[kept], axes.shape))


def _countable(scale: Array, translate: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """napari's slider loses its last slice if the extent over the step falls short by rounding.

    There both are rounded to 36 binary digits of the step, on which sums are exact.
    """
    steps = np.subtract(shape, 1)
    is_short = np.abs((steps * scale + translate - translate) / scale) < steps
    both, grain = np.array([scale, translate]), 2.0 ** (np.frexp(scale)[1] - 36)
    scale, translate = np.where(is_short, np.round(both / grain) * grain, both)
    return scale, translate


def remark_on_tilt(header: Metadata) -> str:
    """What an oblique scan's viewer must know, or nothing."""
    if not in_patient_space(header):
        return ""
    tilt = np.degrees(np.arccos(np.abs(_nearest(header.affine_in(None))[1]).clip(0, 1).min()))
    return (
        f"Oblique by {tilt:.0f}°: it is shown straight, on its own grid, and overlays exactly only "
        "scans with the same tilt."
    ) * bool(tilt > _LEAST_TILT)


def _nearest(affine: Array) -> tuple[list[int], Array]:
    """The axis of the grid that lies nearest to each of the world's, and the cosine between."""
    cosines = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    best = max(itertools.permutations(range(3)), key=lambda p: np.abs(cosines[range(3), p]).sum())
    return list(best), cosines[range(3), best]


def in_one_unit(axes: Axes) -> Axes:
    """With every length in the unit of X."""
    units = tuple(axes.unit_of("X") or unit if unit in LENGTHS else unit for unit in axes.units)
    steps = zip(axes.voxel_size, axes.units, units, strict=True)
    sizes = tuple(size and convert(size, old, new) for size, old, new in steps)
    return Axes(axes.shape, axes.roles, sizes, units)


def voxel_to_world(layer: Any) -> Array:
    """A layer's whole transform, as an affine matrix."""
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, -1] = origin = np.asarray(layer.data_to_world(np.zeros(layer.ndim)))
    matrix[:-1, :-1] = np.transpose([layer.data_to_world(s) - origin for s in np.eye(layer.ndim)])
    return matrix
