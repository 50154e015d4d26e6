"""Intensity classes under a smooth bias field."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import Array, Parameter, checkpoint, warn
from .._image.levels import intensity_range
from ._frames import Frames

CLASSES = Parameter("Classes", "How many", 2, 8, includes_minimum=True, integer=True)
BIAS = Parameter("Even out shading", "Correct a smooth bias field first", choices=(False, True))

# The bias field is quadratic: a cubic one follows the anatomy. These were chosen on a T1 template.
_REACH = 0.02  # of the specimen's extent: how far apart the two voxels of a pair are
_SAME = 0.02  # the relative difference up to which they are likely to be of one class
_ROUNDS = 30
_SLOPES = 1.5  # voxels: the blur that parts the slopes that a restoration took from the noise
_SAMPLE = 100_000  # voxels that the fits see
# The share of the voxels that hold two classes. A fit of it drifts, and takes the means along.
_MIXED = 1 / 3


def label_classes(
    image: ArrayLike,
    classes: int = 3,
    *,
    mask: ArrayLike | None = None,
    bias: bool = True,
    restored: ArrayLike | None = None,
    axes: int | Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
) -> NDArray[np.int32]:
    """Sort voxels into intensity classes, such as a brain's tissues. It is not fit for volumetry.

    Parameters
    ----------
    image
        The raw image, which is restored first. It must fit in memory.
    classes
        How many, from 2 to 8.
    mask
        True where the voxels count, such as ``image > 0`` for a skull-stripped brain.
    bias
        Correct a smooth bias field first. Turn it off for an image that is already even, or whose
        slow changes are real.
    restored, axes, spacing, channel_axis
        As for `label_objects`. Each frame has its own thresholds and field.

    Returns
    -------
    An int32 array without the channel axis. Classes count from 1, the darkest. Voxels that are
    missing or outside the mask get 0.

    Examples
    --------
    >>> label_classes(np.repeat([5.0, 1.0, 9.0], 20))[::20]
    array([2, 1, 3], dtype=int32)
    """
    classes, bias = CLASSES.check("classes", classes), BIAS.check("bias", bias)
    frames = Frames.parse(image, restored, mask, axes, spacing, channel_axis)
    return classes_of(frames, classes, bias)


def classes_of(frames: Frames, classes: int, bias: bool) -> NDArray[np.int32]:
    labels, by_frame = frames.blank_labels()
    for index in frames.indices():
        u, f = frames.restored[index], frames.raw[index]
        by_frame[index] = _classify(u, f, classes, bias, frames.layout.stack_spacing)
    if (found := int(labels.max())) < classes:
        warn(f"The image shows only {found} of {classes} classes. Ask for fewer.")
    return labels


def _classify(u: Array, f: Array, classes: int, bias: bool, spacing: tuple[float, ...]) -> Array:
    from scipy import ndimage

    known = ~np.isnan(u)
    if bias:  # a restoration to flat regions has turned the field into steps
        u = u + ndimage.gaussian_filter(np.nan_to_num(f - u), _SLOPES / np.array(spacing))
    at = np.flatnonzero(known)
    if at.size > _SAMPLE:
        at = np.random.default_rng(0).choice(at, _SAMPLE)
    low, high = intensity_range(u.flat[at])
    if low == high:
        return known
    # The field scales what lies above the darkest voxels, so that an offset changes nothing.
    black = min(intensity_range(f.flat[at])[0], low)
    u = (u.clip(low, high) - black) / (high - black)
    if bias:
        u = u / _bias_field(u, at, spacing)
    values = u.flat[at]
    means = _mixture_means(values, _otsu_means(values, classes))
    return np.asarray((1 + np.digitize(u, _midpoints(means))) * known)


def _otsu_means(values: Array, classes: int) -> Array:
    """The means of Otsu's classes, or of fewer if the values are too few to fill them."""
    from skimage.filters import threshold_multiotsu

    counts, edges = np.histogram(values, 32)  # the search takes bins ** (classes - 1) steps
    classes = min(classes, int(np.count_nonzero(counts)))
    cuts = threshold_multiotsu(classes=classes, hist=(counts, edges[1:]))
    labels = np.digitize(values, cuts)
    return np.array([values[labels == k].mean() for k in np.unique(labels)], float)


def _bias_field(u: Array, at: Array, spacing: tuple[float, ...]) -> Array:
    """exp of the polynomial that best explains the ratios of nearby voxels, around those `at`.

    Most such pairs are of one class. The others are outliers to a Geman-McClure loss, so the fit
    needs no classes, and can't lock onto wrong ones.
    """
    sides, steps = np.array(u.shape)[:, None], np.array(spacing)[:, None]
    first = np.array(np.unravel_index(at, u.shape))
    reach = max(_REACH * np.max(np.ptp(first, axis=1, keepdims=True) * steps), 2) / steps
    hops = np.rint(np.random.default_rng(0).normal(0, reach, first.shape)).astype(int)
    second = np.clip(first + hops, 0, sides - 1)
    is_usable = (u[*first] > 0) & (u[*second] > 0)
    centre, spread = first.mean(1), first.std(1) + 1
    first, second = first[:, is_usable], second[:, is_usable]

    def terms(points: Iterable[Array]) -> Iterator[Array]:
        x = [(each - c) / s for each, c, s in zip(points, centre, spread, strict=True)]
        yield from x
        yield from (a * b for a, b in itertools.combinations_with_replacement(x, 2))

    design = np.array([*terms(first)]) - np.array([*terms(second)])
    ratios, precision = np.log(u[*first] / u[*second]), u[*first] * u[*second]
    fit = np.zeros(len(design))
    for _ in range(_ROUNDS):
        checkpoint()
        weighted = design * precision / (1 + ((ratios - fit @ design) / _SAME) ** 2) ** 2
        fit = np.linalg.lstsq(weighted @ design.T, weighted @ ratios)[0]
    grid = np.indices(u.shape, sparse=True)
    logs = sum(c * term for c, term in zip(fit, terms(grid), strict=True))
    return np.asarray(np.exp(np.clip(logs, -2, 2)))  # far from the mask, a polynomial runs away


def _mixture_means(values: Array, means: Array) -> Array:
    """The classes' means, by EM on a Gaussian mixture with partial volumes.

    All components have one width. Between each two classes lie voxels that hold both.
    """
    counts, edges = np.histogram(values, 256)
    x, n = _midpoints(edges)[:, None], len(means)
    pure, blends = np.eye(n), ((np.arange(8) + 0.5) / 8)[:, None]
    parts = np.vstack([pure, *((1 - blends) * a + blends * b for a, b in itertools.pairwise(pure))])
    shares, width = np.ones(len(parts)), np.ptp(means) / (4 * n)
    for _ in range(100):
        shares[n:] = np.repeat(shares[n:].reshape(-1, len(blends)).mean(1), len(blends))
        shares[:n] *= (1 - _MIXED) / shares[:n].sum()
        shares[n:] *= _MIXED / shares[n:].sum()
        width = max(width, edges[1] - edges[0])
        members = shares * np.exp(-0.5 * ((x - parts @ means) / width) ** 2) + 1e-300
        members *= (counts / members.sum(1))[:, None]
        shares = members.sum(0)
        error = np.sum(members * (x - parts @ means), 0)
        means = means + np.linalg.lstsq(parts.T * shares @ parts, parts.T @ error)[0]
        width = np.sqrt(np.sum(members * (x - parts @ means) ** 2) / counts.sum())
    return np.sort(means)


def _midpoints(values: Array) -> Array:
    return np.asarray((values[1:] + values[:-1]) / 2)
