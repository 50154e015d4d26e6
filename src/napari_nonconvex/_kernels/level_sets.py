"""The max-tree of an image's upper level sets, and the best disjoint sets in it.

Higra 0.6 gives the same volumes, lengths and slopes. On a stack of 100³ it takes four times as long
and nearly 400 bytes a voxel, and it can't be cancelled.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import Array
from .._base.cancelling import checkpoint
from .compiler import kernel

_SPAN = 1 << 19  # voxels between two checkpoints


class MaxTree(NamedTuple):
    """The connected upper level sets (Salembier, Oliveras and Garrido, 1998).

    Node i is the set that `voxels[i]` joins when voxels are added from the highest down. A parent
    comes after its children, and a root is its own parent. Lines run along the voxels' faces, but
    not along the image's border.
    """

    voxels: NDArray[np.intp]  # flat indices
    parent: NDArray[np.intp]
    volume: NDArray[np.float64]  # in voxels; 0 for a node that holds only part of a plateau
    length: NDArray[np.float64]  # of the set's level line, over the volume of a voxel
    slope: NDArray[np.float64]  # the mean along the set's level line


def max_tree(levels: NDArray[np.uint16], slope: Array, spacing: tuple[float, ...]) -> MaxTree:
    """The tree of the voxels above level 0, by union-find (Berger and others, 2007).

    Voxels are not connected along an axis whose spacing is infinite.
    """
    flat = levels.ravel()
    voxels = np.flatnonzero(flat)
    voxels = voxels[np.argsort(~flat[voxels], kind="stable")]
    node = np.full(flat.size, -1)
    parent = np.arange(voxels.size)
    link = parent.copy()
    sums = np.zeros((voxels.size, 3))
    grid = np.array(levels.shape), 1 / np.array(spacing, float)
    slopes = np.ascontiguousarray(slope, np.float32).ravel()
    for first in range(0, voxels.size, _SPAN):
        checkpoint()
        _grow(voxels[first : first + _SPAN], first, *grid, slopes, node, parent, link, sums)
    count, length, flux = sums.T
    is_whole = (flat[voxels] > flat[voxels[parent]]) | (parent == np.arange(voxels.size))
    return MaxTree(voxels, parent, count * is_whole, length, flux / np.maximum(length, 1e-3))


@kernel
def _grow(
    voxels: NDArray[np.intp],
    first: int,
    shape: NDArray[np.intp],
    faces: NDArray[np.float64],
    slope: NDArray[np.float32],
    node: NDArray[np.intp],
    parent: NDArray[np.intp],
    link: NDArray[np.intp],
    sums: NDArray[np.float64],
) -> None:
    """Add voxels as the nodes from `first` on. `sums` is each set's count, line length and flux."""
    for i in range(first, first + len(voxels)):
        p = voxels[i - first]
        node[p] = i
        sums[i, 0] = 1
        stride = 1
        for axis in range(len(shape) - 1, -1, -1):
            at = p // stride % shape[axis]
            for step in (-1, 1):
                if not (faces[axis] and 0 <= at + step < shape[axis]):
                    continue
                q = p + step * stride
                j = node[q]
                face = faces[axis] if j < 0 else -faces[axis]  # it joins the line, or leaves it
                sums[i, 1] += face
                sums[i, 2] += face * (np.float64(slope[p]) + slope[q]) / 2
                if j < 0:
                    continue
                while link[j] != j:
                    link[j] = link[link[j]]
                    j = link[j]
                if j != i:
                    parent[j] = link[j] = i
                    for k in range(3):
                        sums[i, k] += sums[j, k]
            stride *= shape[axis]


@kernel
def best_sets(parent: NDArray[np.intp], score: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each node, the one that holds it among the disjoint sets of most total score, or -1."""
    below = np.zeros(len(parent))
    for i in range(len(parent)):
        if parent[i] != i:
            below[parent[i]] += max(score[i], below[i])
    owner = np.full(len(parent), -1)
    for i in range(len(parent) - 1, -1, -1):
        owner[i] = owner[parent[i]]
        if owner[i] < 0 and score[i] > below[i]:
            owner[i] = i
    return owner
