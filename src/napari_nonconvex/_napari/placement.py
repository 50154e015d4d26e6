"""Where the voxels of a file are drawn, and where those of a layer are."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._base import Array
from .._image import SPACE, Axes
from .._image.axes import PATIENT
from .._image.units import LENGTHS, convert, unit_name
from .._io import Metadata
from .provenance import provenance_of

if TYPE_CHECKING:
    from napari.layers import Layer

# napari draws y downwards, and z too once the stack is turned. So a patient stands upright in
# every plane, and is not mirrored in 3-D, if the axes run to the inferior, posterior and left.
TO_VIEWER = np.diag([-1.0, -1.0, -1.0, 1.0])  # from (superior, anterior, right), and back

_LEAST_TILT = 0.5  # degrees; less moves no voxel of a head by a millimetre


class Placement(NamedTuple):
    """The file's axis for each of a layer's, and the layer's axes and transforms."""

    order: tuple[int, ...]
    axes: Axes
    scale: Array
    translate: Array
    affine: Array

    @property
    def matrix(self) -> Array:
        matrix = np.diag([*self.scale, 1.0])
        matrix[:-1, -1] = self.translate
        return np.asarray(self.affine @ matrix)


def in_patient_space(header: Metadata) -> bool:
    is_volume = header.is_anatomical and len(header.having(SPACE)) == 3
    return bool(is_volume and np.linalg.det(header.affine_in(None)))


def place(header: Metadata, kept: list[int]) -> Placement:
    """Place these axes of a file.

    napari can't slice an oblique volume, so one is turned onto the nearest axes. It is turned
    about the scanner's origin, so that scans with the same tilt still overlay exactly. The layer's
    affine then turns it back within the axial plane.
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
    turn = np.eye(len(kept) + 1)
    if in_patient_space(header):
        turn[-4:-1, -4:-1] = _shown_turn(header)[0]
        affine = TO_VIEWER @ header.affine_in(None)
        nearest, cosines = _nearest(affine)
        space = [header.roles.index(SPACE[index]) for index in nearest]
        scale[space] *= np.sign(cosines)
        translate[space] = scale[space] * np.linalg.solve(affine[:3, :3], affine[:3, 3])[nearest]
        kept = [axis for axis in kept if axis not in space] + space
        roles = "".join(
            SPACE[space.index(a)] if a in space else r for a, r in enumerate(axes.roles)
        )
        axes = replace(axes, roles=roles)
        unit = unit or "millimeter"
    units = tuple(
        unit if role in SPACE or axis in axes.space else axes.units[axis]
        for axis, role in enumerate(axes.roles)
    )
    axes = replace(in_one_unit(axes), units=units).select(kept)
    scale, translate = _countable(scale[kept], translate[kept], axes.shape)
    return Placement(tuple(kept), axes, scale, translate, turn)


def _countable(scale: Array, translate: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """napari's slider loses its last slice if the extent over the step falls short by rounding.

    There both are rounded to 36 binary digits of the step, on which sums are exact.
    """
    steps = np.subtract(shape, 1)
    is_short = np.abs((steps * scale + translate - translate) / scale) < steps
    both = np.array([scale, translate])
    grain = 2.0 ** (np.frexp(scale)[1] - 36)
    scale, translate = np.where(is_short, np.round(both / grain) * grain, both)
    return scale, translate


def _shown_turn(header: Metadata) -> tuple[Array, float]:
    """The rotation in the axial plane that a scan is shown with, and the degrees of tilt left.

    napari can't slice across a rotation, so one that is less than the tilt is not worth showing.
    """
    affine = TO_VIEWER @ header.affine_in(None)
    nearest, cosines = _nearest(affine)
    true = affine[:3, nearest] * np.sign(cosines) / np.linalg.norm(affine[:3, nearest], axis=0)

    def tilt_from(shown: Array) -> float:
        return float(np.degrees(np.arccos(np.sum(shown * true, axis=0).min().clip(-1, 1))))

    angle = np.arctan2(true[2, 1] - true[1, 2], true[1, 1] + true[2, 2])
    turn = np.eye(3)
    turn[1:, 1:] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    if abs(np.degrees(angle)) <= max(tilt_from(turn), _LEAST_TILT):
        turn = np.eye(3)
    return turn, tilt_from(turn)


def remark_on_tilt(header: Metadata) -> str:
    """What an oblique scan's viewer must know, or nothing."""
    if not in_patient_space(header) or (tilt := _shown_turn(header)[1]) <= _LEAST_TILT:
        return ""
    return (
        f"This scan is tilted by {tilt:.0f}°, but is shown straight. To overlay it with a scan of "
        "another tilt, use the Resample widget."
    )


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


def voxel_to_world(layer: "Layer") -> Array:
    """A layer's whole transform, as an affine matrix."""
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, -1] = origin = np.asarray(layer.data_to_world(np.zeros(layer.ndim)))
    matrix[:-1, :-1] = np.transpose([layer.data_to_world(s) - origin for s in np.eye(layer.ndim)])
    return matrix


def voxel_to_patient(layer: "Layer") -> Array | None:
    """The transform of a scan with its true tilt, or None for any other layer."""
    is_placed = tuple(layer.axis_labels[-3:]) == tuple(PATIENT.values())
    if not (is_placed and (kept := provenance_of(layer))):
        return None
    header = kept.header.select(kept.axes[: layer.ndim])
    if not (in_patient_space(header) and set(header.roles[-3:]) == set(SPACE)):
        return None
    columns = [*map(SPACE.index, header.roles[-3:]), 3]
    true = kept.matrix.copy()
    true[-4:, -4:] = (TO_VIEWER @ header.affine_in(None))[:, columns]
    motion = np.linalg.solve(kept.matrix, voxel_to_world(layer))  # since it was opened
    return np.asarray(true @ motion)


def between(layer: "Layer", other: "Layer") -> Array:
    """From the voxels of a layer to another's, along the last axes that both have, as in napari.

    Two scans meet where they lie in the patient, and all else where it is drawn.
    """
    own = voxel_to_patient(layer)
    theirs = voxel_to_patient(other)
    if own is None or theirs is None:
        own = voxel_to_world(layer)
        theirs = voxel_to_world(other)
    n = min(layer.ndim, other.ndim)
    shared = np.s_[-n - 1 :, -n - 1 :]
    conversion = np.diag([*unit_factors(layer.units[-n:], other.units[-n:]), 1.0])
    return np.linalg.solve(theirs[shared], conversion @ own[shared])


def unit_factors(units: Sequence[object], targets: Sequence[object]) -> Array:
    """What converts each axis to its target unit: 1, unless both are lengths or both are times."""
    pairs = zip(map(unit_name, units), map(unit_name, targets), strict=True)
    return np.array([convert(1, a, b) if (a in LENGTHS) == (b in LENGTHS) else 1 for a, b in pairs])


def painted_on(labels: "Layer", layers: Iterable["Layer"]) -> "Layer":
    """The first image from a file whose grid new labels have, or else the labels themselves."""
    if not hasattr(labels, "rgb") and hasattr(labels, "level_shapes") and not provenance_of(labels):
        for image in (one for one in layers if hasattr(one, "rgb") and provenance_of(one)):
            is_alike = np.array_equal(image.level_shapes[0], labels.level_shapes[0])
            if is_alike and np.allclose(voxel_to_world(image), voxel_to_world(labels)):
                return image
    return labels
