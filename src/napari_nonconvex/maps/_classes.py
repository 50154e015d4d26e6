"""Intensity classes under a smooth bias field."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import Array, Parameter, warn
from .._image.filters import gaussian_blur
from .._image.levels import intensity_range
from ._bias import BiasField
from ._frames import Frames
from ._mixture import midpoints, mixture_means, otsu_means

CLASSES = Parameter("Classes", "How many", 2, 8, includes_minimum=True, integer=True)
BIAS = Parameter("Even out shading", "Correct a smooth bias field first", choices=(False, True))

_SLOPES = 1.5  # voxels: the blur that parts the slopes that a restoration took from the noise
_SAMPLE = 100_000  # voxels that the fits see
_RARE = 0.05  # of the pure voxels
_FLUID = 1 / 3  # of white matter. A template and four real T1 scans have 0.16 to 0.35
_TRUE_ZERO = 0.5  # of the range: if the darkest voxels lie further above 0, that is an offset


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
    """Sort voxels into intensity classes, such as a brain's tissues.

    Parameters
    ----------
    image
        The raw image, which is restored first. It must fit in memory.
    classes
        How many, from 2 to 8.
    mask
        True where the voxels count, such as `label_brain` gives.
    bias
        Divide by `bias_field` first. Turn it off for an image whose slow changes are real.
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
    classes = CLASSES.check("classes", classes)
    bias = BIAS.check("bias", bias)
    frames = Frames.parse(image, restored, mask, axes, spacing, channel_axis)
    return classes_of(frames, classes, bias)[0]


def bias_field(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    classes: int = 3,
    restored: ArrayLike | None = None,
    axes: int | Sequence[int] | None = None,
    channel_axis: int | None = None,
) -> NDArray[np.float32]:
    """The smooth shading that `label_classes` divides by, given the same arguments.

    Returns
    -------
    A positive float32 array without the channel axis, whose geometric mean within the mask is 1.
    If the image lies on an offset, the field scales what is above its darkest voxels.

    Examples
    --------
    >>> shaded = np.tile(np.repeat([1.0, 2.0, 3.0], 10), 8) * np.geomspace(0.83, 1.2, 240)
    >>> bias_field(shaded, restored=shaded)[[0, -1]].round(1)
    array([0.8, 1.2], dtype=float32)
    """
    classes = CLASSES.check("classes", classes)
    frames = Frames.parse(image, restored, mask, axes, spacing, channel_axis)
    return classes_of(frames, classes, True)[1]


def classes_of(
    frames: Frames, classes: int, bias: bool
) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
    """The labels, and the bias field."""
    labels, by_frame = frames.blank_labels()
    fields = np.ones(labels.shape, np.float32)
    spacing = frames.layout.stack_spacing
    for index in frames.indices():
        u = frames.restored[index]
        f = frames.raw[index]
        by_frame[index], frames.by_frame(fields)[index] = _classify(u, f, classes, bias, spacing)
    if (found := int(labels.max())) < classes:
        warn(f"The image shows only {found} of {classes} classes. Ask for fewer.")
    return labels, fields


def _classify(
    u: Array, f: Array, classes: int, bias: bool, spacing: tuple[float, ...]
) -> tuple[Array, Array]:
    known = ~np.isnan(u)
    field = np.ones((), np.float32)
    if bias:  # a restoration to flat regions has turned the field into steps
        u = u + gaussian_blur(np.nan_to_num(f - u), _SLOPES / np.array(spacing))
    at = np.flatnonzero(known)
    if at.size > _SAMPLE:
        at = np.random.default_rng(0).choice(at, _SAMPLE)
    low, high = intensity_range(u.flat[at])
    if low == high:
        return known, field
    black = min(intensity_range(f.flat[at])[0], low)
    if 0 <= black <= _TRUE_ZERO * (high - black):
        black = 0.0
    u = (u.clip(low, high) - black) / (high - black)
    purity = _purity(u, at)
    if bias:
        field = BiasField(u, at, spacing).fit(purity, classes)
        u = u / field
    values = u.flat[at]
    means = mixture_means(values, purity, otsu_means(values, classes))
    means[0] = _darkest_mean(values, purity, means)
    return (1 + np.digitize(u, midpoints(means))) * known, field


def _darkest_mean(values: Array, purity: Array, means: Array) -> float:
    """A class of thin sheets, such as the fluid in sulci, has no pure voxels and seems too bright.

    So a rare darkest class is no brighter than fluid in a T1, as far as its own voxels go that low.
    """
    if len(means) < 2 or np.average(values < midpoints(means)[0], weights=purity) > _RARE:
        return float(means[0])
    return float(min(means[0], max(_FLUID * means[-1], np.quantile(values, 1e-3))))


def _purity(u: Array, at: Array) -> Array:
    """Near 1 at those of the voxels `at` where u is flat, and near 0 on a border of two classes."""
    points = np.array(np.unravel_index(at, u.shape))
    last = np.array(u.shape)[:, None] - 1
    squares = np.zeros(len(at))
    for step in np.eye(u.ndim, dtype=int)[..., None]:
        squares += (u[*np.minimum(points + step, last)] - u[*np.maximum(points - step, 0)]) ** 2
    squares[np.isnan(squares)] = np.inf  # beside a gap
    usual = np.clip(np.quantile(squares, 0.5, method="lower"), 1e-4, 1)
    return np.asarray((1 + squares / usual) ** -4 + 0.003)
