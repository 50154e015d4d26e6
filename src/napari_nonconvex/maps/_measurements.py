"""The table of measurements of any labels, and its text as CSV."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import Array, checkpoint
from .._base.memory import check_fit
from .._image import Layout, as_array_like, load, read
from .._image.layout import parse_axes
from ._arguments import bytes_to_read

_VOXEL_BYTES = 56  # for each labelled voxel of the frame in hand
_FLOAT_BYTES = 9  # for each voxel of labels that are floats, to check and convert them
_CELL_BYTES = 80  # of a table, as an object and as text
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def measure(
    labels: ArrayLike,
    images: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    axes: int | Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
) -> dict[str, NDArray[Any]]:
    """Measure each label in each frame.

    Parameters
    ----------
    labels
        Whole numbers, with 0 for the background.
    images
        The raw image, or a dict of named images. Missing voxels are left out of the intensities.
    axes
        The 1 to 3 axes of space, by default all. Each index of the other axes is a frame. They are
        numbered as the axes of `labels` are.
    spacing
        The voxel size along `axes`, in the unit that the table is to have.
    channel_axis
        Where the channels are, in each image that has one more axis than `labels`.

    Returns
    -------
    A dict of columns, as pandas and napari's `features` take. There is a row for each label in
    each frame, with

    - `label` and `frame`; with several axes of frames, `frame_0` and so on, by axis;
    - `centroid_0` and so on, by axis, from the first voxel's centre and in the unit of `spacing`;
    - `voxels`, and `size`, which is a length, an area or a volume in that unit;
    - `mean` and `total`, followed by the image's name and the channel's number if there are any.

    Examples
    --------
    >>> table = measure([0, 1, 1, 0, 2], {"raw": [0, 4, 6, 0, 9]}, spacing=[0.5])
    >>> print(to_csv(table), end="")
    label,frame,centroid_0,voxels,size,mean_raw,total_raw
    1,0,0.75,2,1.0,5.0,10.0
    2,0,2.0,1,0.5,9.0,9.0
    """
    given = as_array_like(labels)
    layout = Layout.parse(tuple(given.shape), axes, spacing, None)
    if not 1e-100 < math.prod(layout.spacing) < 1e100:
        raise ValueError(f"spacing {layout.spacing} is no voxel size. Give it in a usual unit.")
    voxel_bytes = 1 + bytes_to_read(given) + _FLOAT_BYTES * (given.dtype.kind == "f")
    frame_size = math.prod(layout.shape[axis] for axis in layout.axes)
    check_fit(layout.shape, voxel_bytes, _VOXEL_BYTES * frame_size // 4)  # a guess, until counted
    labels = _whole_numbers(read(given))
    channels = _channels(images, labels.shape, channel_axis)
    batch = layout.batch_axes
    order = (*batch, *layout.axes)
    parts = []
    for index in np.ndindex(layout.batch_shape):
        checkpoint()
        frame, *values = (each.transpose(order)[index] for each in (labels, *channels.values()))
        numbers, voxels, centroids, means, totals = _measure_frame(frame, values)
        part = {"label": numbers}
        for axis, i in zip(batch or (0,), index or (0,), strict=True):
            part[f"frame_{axis}" if len(batch) > 1 else "frame"] = np.full(len(numbers), i)
        for axis, step, centroid in zip(layout.axes, layout.spacing, centroids, strict=True):
            part[f"centroid_{axis}"] = step * centroid
        part |= {"voxels": voxels, "size": voxels * math.prod(layout.spacing)}
        for suffix, mean, total in zip(channels, means, totals, strict=True):
            part |= {f"mean{suffix}": mean, f"total{suffix}": total}
        parts.append(part)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def to_csv(table: Mapping[str, ArrayLike]) -> str:
    """A dict of columns, such as `measure` gives, as CSV text. NaN is an empty cell.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, and so stays text.

    Examples
    --------
    >>> print(to_csv({"file": ["=1+1"], "mean": [-2.5]}), end="")
    file,mean
    '=1+1,-2.5
    """
    num_rows = max((math.prod(getattr(one, "shape", ())) for one in table.values()), default=0)
    check_fit((num_rows, len(table)), _CELL_BYTES)
    columns = [np.asarray(column, object) for column in table.values()]
    if len(shapes := {column.shape for column in columns}) > 1 or any(len(s) != 1 for s in shapes):
        raise ValueError(f"table must have 1-D columns of one length, not of the shapes {shapes}.")
    lines = []
    for row in (table, *zip(*columns, strict=True)):
        # The writer's own line ending makes it quote both kinds of line break within a cell.
        csv.writer(text := io.StringIO()).writerow(map(_cell, row))
        lines.append(text.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    return value if value == value else ""


def _whole_numbers(array: Array) -> Array:
    is_whole = array.dtype.kind != "f" or (np.isfinite(array).all() and not (array % 1).any())
    if not is_whole or array.min() < 0:
        raise ValueError(
            "labels must be whole numbers from 0 up. Pass the labels first, and then the image."
        )
    return array if array.dtype.kind in "iu" else array.astype(np.int64)


def _channels(images: Any, shape: tuple[int, ...], channel_axis: int | None) -> dict[str, Array]:
    """Arrays of the labels' shape, by what follows `mean` in their column's name."""
    if isinstance(images, Mapping):
        named = {f"_{name}": image for name, image in images.items()}
    else:
        named = {} if images is None else {"": images}
    found = []
    for suffix, image in named.items():
        image = as_array_like(image)
        check_fit(image.shape, 1 + bytes_to_read(image))
        array = load(image)
        parts = [(suffix, array)]
        if channel_axis is not None and array.ndim == len(shape) + 1:
            (axis,) = parse_axes(channel_axis, "channel_axis", array.shape)
            parts = [(f"{suffix}_{k}", each) for k, each in enumerate(np.moveaxis(array, axis, 0))]
        if parts[0][1].shape != shape:
            raise ValueError(
                f"The image {suffix[1:] or 'given'} has shape {array.shape}, and the labels "
                f"{shape}. Pass one of that shape, or name its channel_axis."
            )
        found += parts
    if len(channels := dict(found)) < len(found):
        raise ValueError("An image has the name of another one's channel. Rename it.")
    return channels


def _measure_frame(
    labels: Array, channels: list[Array]
) -> tuple[Array, Array, list[Array], list[Array], list[Array]]:
    """The labels, their counts and centroids in voxels, and each channel's means and totals."""
    check_fit(labels.shape, 0, _VOXEL_BYTES * int(np.count_nonzero(labels)))
    at = np.nonzero(labels)
    numbers = np.unique(labels[at])
    ranks = np.searchsorted(numbers, labels[at])  # or there would be a bin for every number

    def sums(weights: Array | None) -> Array:
        return np.bincount(ranks, weights, len(numbers))

    voxels = sums(None)
    centroids = [sums(coordinates) / voxels for coordinates in at]
    means = []
    totals = []
    for channel in channels:
        values = channel[at].astype(float)
        known = np.isfinite(values)
        values[~known] = 0
        counts = sums(known)
        totals.append(np.where(counts, sums(values), np.nan))
        means.append(totals[-1] / np.maximum(counts, 1))
    return numbers, voxels, centroids, means, totals
