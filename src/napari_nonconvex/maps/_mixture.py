"""The means of intensity classes, by a Gaussian mixture with partial volumes."""

import itertools

import numpy as np

from .._base import Array

_MIXED = 0.05  # the voxels that hold two given classes, over all those that hold one
_BLENDS = 8
_BINS, _STEPS = 128, 60


def otsu_means(values: Array, classes: int) -> Array:
    """The means of Otsu's classes, or of fewer if the values are too few to fill them."""
    from skimage.filters import threshold_multiotsu

    counts, edges = np.histogram(values, 32)  # the search takes bins ** (classes - 1) steps
    classes = min(classes, int(np.count_nonzero(counts)))
    cuts = threshold_multiotsu(classes=classes, hist=(counts, edges[1:]))
    labels = np.digitize(values, cuts)
    return np.array([values[labels == k].mean() for k in np.unique(labels)], float)


def mixture_means(values: Array, weights: Array, means: Array) -> Array:
    """By EM from these means, on the model of Santago and Gage (1993).

    All components have one width. Between each two classes lie voxels that hold both. A fit of
    their share would drift, and take the means along.
    """
    counts, edges = np.histogram(values, _BINS, weights=weights)
    x = midpoints(edges)[:, None]
    n = len(means)
    pure = np.eye(n)
    blends = ((np.arange(_BLENDS) + 0.5) / _BLENDS)[:, None]
    parts = np.vstack([pure, *((1 - blends) * a + blends * b for a, b in itertools.pairwise(pure))])
    shares = np.ones(len(parts))
    width = np.ptp(means) / (4 * n)
    for _ in range(_STEPS):
        shares[n:] = _MIXED * shares[:n].sum() / _BLENDS
        width = max(width, edges[1] - edges[0])
        members = shares * np.exp(-0.5 * ((x - parts @ means) / width) ** 2) + 1e-300
        members *= (counts / members.sum(1))[:, None]
        shares = members.sum(0)
        error = np.sum(members * (x - parts @ means), 0)
        means = means + np.linalg.lstsq(parts.T * shares @ parts, parts.T @ error)[0]
        width = np.sqrt(np.sum(members * (x - parts @ means) ** 2) / counts.sum())
    return np.sort(means)


def midpoints(values: Array) -> Array:
    return np.asarray((values[1:] + values[:-1]) / 2)
