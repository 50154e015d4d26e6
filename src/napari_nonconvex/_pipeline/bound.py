"""The bound on what a denoising may remove: the discrepancy principle, at every voxel.

Dong, Hintermüller and Rincon-Camacho (2011) hold total variation to such local constraints.
"""

import numpy as np

from .._base import Array
from .._image.filters import blur_in_planes

# On simulated and real images this costs under 0.01 dB on average. Noise alone seldom reaches it.
USUAL_BOUND = 1.8

_WINDOW = 2.5  # voxels: the width of the Gaussian over which the root mean square is taken


def put_back(f: Array, u: Array, levels: Array, bound: float) -> None:
    """Move u towards f wherever the local RMS of f − u exceeds `bound` times the noise's level.

    Arrays are (batch, *space). What is removed there is mostly structure, so the further it
    exceeds the bound, the less of it stays removed.
    """
    unit = float(levels.max()) or 1.0
    removed = np.float32((f - u) / unit)
    allowed = blur_in_planes(np.square(np.float32(levels * (bound / unit))), _WINDOW)
    found = blur_in_planes(np.square(removed), _WINDOW)
    is_over = found > allowed
    if is_over.any():
        share = 1 - np.square(np.divide(allowed, found, np.ones_like(found), where=is_over))
        # The blur leaves no outline, and must not thin out what is put back.
        share = np.maximum(share, blur_in_planes(share, 1))
        u += share * (f - u)
