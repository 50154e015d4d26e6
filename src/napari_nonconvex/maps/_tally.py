"""The labels of one frame, measured all at once by sums over their voxels."""

import itertools

import numpy as np

from .._base import Array, checkpoint
from .._base.memory import check_fit

VOXEL_BYTES = 72  # for each labelled voxel
_SURROUND_BYTES = 14  # for each voxel of the frame
_GLOW, _SURROUND = 2, 5  # voxels along the finest axis: the local background lies between them


class Tally:
    """`steps` is the matrix from indices to Cartesian distances."""

    def __init__(self, labels: Array, steps: Array, *, with_surroundings: bool) -> None:
        count = int(np.count_nonzero(labels))
        check_fit(labels.shape, _SURROUND_BYTES * with_surroundings, VOXEL_BYTES * count)
        self._shape = labels.shape
        self._steps = steps
        self._at = np.nonzero(labels)
        self.numbers = np.unique(labels[self._at])
        self._ranks = np.searchsorted(self.numbers, labels[self._at])  # no bin for unused numbers
        self.voxels = self._sums(None)
        self.centroids = np.array([self._sums(indices) / self.voxels for indices in self._at])
        if with_surroundings:
            self._ring, self._owners = self._surroundings()

    def _sums(self, weights: Array | None) -> Array:
        return np.bincount(self._ranks, weights, len(self.numbers))

    def intensities(self, image: Array) -> dict[str, Array]:
        """Missing voxels are left out."""
        checkpoint()
        values = image[self._at].astype(float)
        known = np.isfinite(values)
        values[~known] = np.nan
        highest = np.full(len(self.numbers), np.nan)
        np.fmax.at(highest, self._ranks, values)
        counts = self._sums(known)
        counts = np.where(counts, counts, np.nan)
        mean = (total := self._sums(np.where(known, values, 0))) / counts
        values -= mean[self._ranks]
        values[~known] = 0
        return {
            "mean": mean,
            "total": np.where(counts > 0, total, np.nan),
            "max": highest,
            "std": np.sqrt(self._sums(values**2) / counts),
            "background": self._backgrounds(image),
        }

    def shapes(self) -> dict[str, Array]:
        ndim = len(self._shape)
        moments = np.empty((len(self.numbers), ndim, ndim))
        for a, b in itertools.combinations_with_replacement(range(ndim), 2):
            products = self._at[a] - self.centroids[a][self._ranks]
            products *= self._at[b] - self.centroids[b][self._ranks]
            moments[:, a, b] = moments[:, b, a] = self._sums(products) / self.voxels
        moments += np.eye(ndim) / 12  # a voxel's own
        is_long = np.greater(self._shape, 1) | (max(self._shape) == 1)
        steps = self._steps * is_long
        variances = np.linalg.eigvalsh(steps @ moments @ steps.T)[:, -is_long.sum() :]
        lengths = 2 * np.sqrt((is_long.sum() + 2) * variances)
        on_border = np.zeros(len(self._ranks), bool)
        for indices, n in zip(self._at, self._shape, strict=True):
            if n > 1:
                on_border |= (indices == 0) | (indices == n - 1)
        return {
            "major_axis": lengths[:, -1],
            "minor_axis": lengths[:, 0],
            "elongation": lengths[:, -1] / lengths[:, 0],
            "touches_border": self._sums(on_border) > 0,
        }

    def _surroundings(self) -> tuple[tuple[Array, ...], Array]:
        """The unlabelled voxels beyond the labels' glow, and the rank of the label nearest each."""
        from scipy import ndimage

        grown = np.zeros(self._shape, np.min_scalar_type(len(self.numbers)))
        grown[self._at] = self._ranks + 1
        lengths = np.linalg.norm(self._steps, axis=0)
        lengths /= lengths.min()
        for distance in range(1, _SURROUND + 1):
            checkpoint()
            sides = np.where(distance // lengths > (distance - 1) // lengths, 3, 1)
            np.copyto(grown, ndimage.maximum_filter(grown, sides), where=grown == 0)
            if distance == _GLOW:
                is_beyond = grown == 0
        ring = np.nonzero(is_beyond & (grown > 0))
        return ring, grown[ring].astype(np.intp) - 1

    def _backgrounds(self, image: Array) -> Array:
        from scipy import ndimage

        values = image[self._ring].astype(float)
        known = np.isfinite(values)
        owners = self._owners[known]
        has_any = np.unique(owners)
        medians = np.full(len(self.numbers), np.nan)
        if has_any.size:
            medians[has_any] = ndimage.median(values[known], owners, has_any)
        return medians
