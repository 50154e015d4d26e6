"""A diffusion series' gradient table, in the files that FSL and BIDS read."""

import numpy as np
from numpy.typing import NDArray

from .metadata import Metadata

SUFFIXES = (".bval", ".bvec")


def gradient_files(metadata: Metadata) -> dict[str, bytes]:
    """The content for each suffix, or nothing for an image with no gradients."""
    if not metadata.gradients:
        return {}
    b, z, y, x = np.transpose(metadata.gradients)
    # FSL's directions are in the image's axes, with x reversed if those are right-handed.
    if metadata.affine is None or np.linalg.det(metadata.affine) > 0:
        x = -x
    return {".bval": _line(b), ".bvec": _line(x) + _line(y) + _line(z)}


def _line(values: NDArray[np.float64]) -> bytes:
    unsigned_zeros = values.round(6) + 0.0
    return " ".join(f"{value:g}" for value in unsigned_zeros).encode() + b"\n"
