"""Flat regions, grown by merging neighbours in a union-find forest."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

# The closest neighbours merge first, so that a plateau is whole before a ramp reaches it.
_LIMITS = (1 / 64, 1 / 16, 1 / 4, 1 / 2, 1.0)


def flat_regions(
    values: NDArray[np.float32], neighbours: list[tuple[int, int]], min_size: int
) -> NDArray[np.int32]:
    """Label (voxel, channel) `values`, which are in units of the tolerance; NaN gets label 0.

    `neighbours` has the length and the stride, in voxels, of each axis that connects them.
    """
    parent = np.arange(len(values), dtype=np.int32)
    size = np.ones(len(values), np.int32)
    mean = values.astype(np.float64)
    passes = [(limit, len(values) + 1, False) for limit in _LIMITS]
    if min_size > 1:
        passes += [(limit, min_size, True) for limit in (2.0, 4.0, 8.0, np.inf)]
    for limit, below, by_mean_alone in passes:
        for length, stride in neighbours:
            _merge(values, parent, size, mean, length, stride, limit, below, by_mean_alone)
    _number(values, parent, size)
    return size


@njit(nogil=True, cache=True)  # type: ignore[untyped-decorator]
def _root(parent: NDArray[np.int32], i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@njit(nogil=True, cache=True)  # type: ignore[untyped-decorator]
def _merge(
    values: NDArray[np.float32],
    parent: NDArray[np.int32],
    size: NDArray[np.int32],
    mean: NDArray[np.float64],
    length: int,
    stride: int,
    limit: float,
    below: int,
    by_mean_alone: bool,
) -> None:
    """Join neighbours along one axis that differ by less than `limit`, as their regions do.

    One of the two regions must have fewer than `below` voxels.
    """
    for start in range(0, len(values), length * stride):
        for i in range(start, start + (length - 1) * stride):
            a, b = _root(parent, i), _root(parent, i + stride)
            if a == b or min(size[a], size[b]) >= below:
                continue
            close = True
            for c in range(values.shape[1]):
                close &= abs(mean[a, c] - mean[b, c]) < limit
                close &= by_mean_alone or abs(values[i, c] - values[i + stride, c]) < limit
            if close:
                a, b = min(a, b), max(a, b)
                parent[b] = a
                size[a] += size[b]
                for c in range(values.shape[1]):
                    mean[a, c] += (mean[b, c] - mean[a, c]) * size[b] / size[a]


@njit(nogil=True, cache=True)  # type: ignore[untyped-decorator]
def _number(
    values: NDArray[np.float32], parent: NDArray[np.int32], labels: NDArray[np.int32]
) -> None:
    """Number the regions in the order of their first voxels, which are their roots."""
    count = 0
    for i in range(len(parent)):
        if np.isnan(values[i, 0]):
            labels[i] = 0
        elif parent[i] == i:
            count += 1
            labels[i] = count
        else:
            labels[i] = labels[parent[i]]
