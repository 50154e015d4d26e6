"""The inside of a saturated object, of which the data give only a lower bound."""

import numpy as np

from ..._base import Array

_RIM = 0.5  # of the PSF's core radius: so far inside, unsaturated voxels still show the light
_CREST = 4  # the power of a voxel's light that is its weight in the rim's mean


class Interiors:
    """Those of a (channel, *space) mask. A few iterations would leave them at the limit, hollow."""

    def __init__(self, saturated: Array, core_radii: Array) -> None:
        from scipy import ndimage

        sides = 2 * np.ceil(_RIM * core_radii).astype(int) + 1
        is_deep = ndimage.minimum_filter(saturated, (1, *sides))
        neighbours = ndimage.generate_binary_structure(saturated.ndim, 1)
        neighbours[[0, 2]] = False  # channels are apart
        labels = ndimage.label(saturated, neighbours)[0]
        self._deep = np.nonzero(is_deep)
        self._rim = np.nonzero(saturated & ~is_deep)
        self._deep_labels = labels[self._deep]
        self._rim_labels = labels[self._rim]

    def fill(self, x: Array) -> None:
        """Raise each to the light on the crest of its rim.

        The more an object is overexposed, the further its blur saturates the dark around it. So the
        rim's mean is weighted towards its brightest voxels.
        """
        length = self._deep_labels.max(initial=0) + 1
        rim = x[self._rim].astype(float)
        sums = np.bincount(self._rim_labels, rim ** (_CREST + 1), length)
        weights = np.bincount(self._rim_labels, rim**_CREST, length)
        floor = (sums / np.maximum(weights, 1e-300))[self._deep_labels]
        x[self._deep] = np.maximum(x[self._deep], floor)
