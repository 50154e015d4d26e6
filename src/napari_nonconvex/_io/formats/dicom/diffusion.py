"""The b-value and the gradient's direction of a frame: in the standard's tags, or a vendor's."""

from typing import NamedTuple

import numpy as np

from .attributes import Attributes, Vector
from .siemens import csa_numbers

_GE_OFFSET = 1e9  # which some releases add to the b-value


class Gradient(NamedTuple):
    """`b` is in s/mm². The direction has length 1, or 0 where there is none."""

    b: float = 0.0
    left: float = 0.0
    posterior: float = 0.0
    superior: float = 0.0


def gradient_of(frame: Attributes, orientation: Vector | None) -> Gradient:
    if frame.text("Modality") != "MR":
        return Gradient()
    sources = (_standard(frame), _siemens(frame), _philips(frame), _ge(frame, orientation))
    b = next((float(values[0]) for values, _ in sources if len(values)), 0.0)
    directions = (vector for _, vector in sources if len(vector) == 3 and _is_direction(vector))
    if not b > 0:
        return Gradient()
    if (direction := next(directions, None)) is None:
        return Gradient(b)
    return Gradient(b, *(direction / np.linalg.norm(direction)).tolist())


def _is_direction(vector: Vector) -> bool:
    """Siemens marks an image that has none with components beyond -1."""
    return bool(0 < np.linalg.norm(vector) < 1.1)


def _standard(frame: Attributes) -> tuple[Vector, Vector]:
    direction = frame.numbers("DiffusionGradientOrientation")
    pairs = ("XX", "XY", "XZ", "YY", "YZ", "ZZ")
    entries = [frame.number(f"DiffusionBValue{pair}") for pair in pairs]
    if not len(direction) and None not in entries and any(entries):
        matrix = np.array(entries)[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
        direction = np.linalg.eigh(matrix).eigenvectors[:, -1]
    return frame.numbers("DiffusionBValue"), direction


def _siemens(frame: Attributes) -> tuple[Vector, Vector]:
    b, direction = csa_numbers(frame.dataset, "B_value", "DiffusionGradientDirection")
    if len(b):
        return b, direction
    block = 0x0019, "SIEMENS MR HEADER"
    return frame.private(*block, 0x0C), frame.private(*block, 0x0E)


def _philips(frame: Attributes) -> tuple[Vector, Vector]:
    b = frame.private(0x2001, "Philips Imaging DD 001", 0x03)
    return b, frame.private(0x2005, "Philips MR Imaging DD 001", 0xB0, 0xB1, 0xB2)


def _ge(frame: Attributes, orientation: Vector | None) -> tuple[Vector, Vector]:
    """GE's directions are along frequency, phase and slice.

    The signs are dcm2niix's, which has validated them only for axial slices with the phase along
    the columns. A guess for the others would give wrong tensors with no sign of it.
    """
    b = frame.private(0x0043, "GEMS_PARM_01", 0x39)[:1] % _GE_OFFSET
    logical = frame.private(0x0019, "GEMS_ACQU_01", 0xBB, 0xBC, 0xBD)
    if orientation is None or len(logical) != 3:
        return b, np.empty(0)
    normal = np.cross(*orientation)
    is_axial = np.abs(normal).argmax() == 2
    if not (is_axial and frame.text("InPlanePhaseEncodingDirection").startswith("COL")):
        return b, np.empty(0)
    return b, logical @ np.array([*-orientation, normal])
