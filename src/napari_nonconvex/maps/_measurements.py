"""The table of measurements of any labels, and its text as CSV."""

import csv
import io
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, checkpoint
from .._base.memory import check_fit
from .._image import Layout, as_array_like, load, read
from .._image.layout import parse_axes
from ._arguments import bytes_to_read, checked
from ._tally import VOXEL_BYTES, Tally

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
) -> dict[str, Array]:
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
    - `mean` and `total`, followed by the image's name and the channel's number if there are any;
    - likewise `max`, `std`, and `background`, the median of the unlabelled voxels 3 to 5 away;
    - `major_axis` and `minor_axis`, of the ellipse or ellipsoid with the same second moments, and
      `elongation`, their ratio;
    - `touches_border`, of the frame.

    Examples
    --------
    >>> table = measure([0, 1, 1, 0, 2], {"raw": [0, 4, 6, 0, 9]}, spacing=[0.5])
    >>> table["centroid_0"], table["mean_raw"], table["touches_border"]
    (array([0.75, 2.  ]), array([5., 9.]), array([False,  True]))
    """
    return measure_sheared(labels, images, axes, spacing, channel_axis, None)


def measure_sheared(
    labels: ArrayLike,
    images: ArrayLike | Mapping[str, ArrayLike] | None,
    axes: int | Sequence[int] | None,
    spacing: Sequence[float] | None,
    channel_axis: int | None,
    shear: Array | None,
) -> dict[str, Array]:
    """`shear` is a triangular matrix from distances along `axes` to Cartesian ones."""
    given = as_array_like(labels)
    layout = Layout.parse(tuple(given.shape), axes, spacing, None)
    if not 1e-100 < math.prod(layout.spacing) < 1e100:
        raise ValueError(f"spacing {layout.spacing} is no voxel size. Give it in a usual unit.")
    voxel_bytes = 1 + bytes_to_read(given) + _FLOAT_BYTES * (given.dtype.kind == "f")
    frame_size = math.prod(layout.shape[axis] for axis in layout.axes)
    check_fit(layout.shape, voxel_bytes, VOXEL_BYTES * frame_size // 4)  # a guess, until counted
    labels = _whole_numbers(read(given))
    channels = _channels(images, labels.shape, channel_axis)
    batch = layout.batch_axes
    order = (*batch, *layout.axes)
    steps = np.diag(layout.spacing) if shear is None else shear * layout.spacing
    parts = []
    for index in np.ndindex(layout.batch_shape):
        checkpoint()
        frame, *values = (each.transpose(order)[index] for each in (labels, *channels.values()))
        found = Tally(frame, steps, with_surroundings=bool(values))
        part = {"label": found.numbers}
        for axis, i in zip(batch or (0,), index or (0,), strict=True):
            part[f"frame_{axis}" if len(batch) > 1 else "frame"] = np.full(len(found.numbers), i)
        for axis, centroid in zip(layout.axes, steps @ found.centroids, strict=True):
            part[f"centroid_{axis}"] = centroid
        part |= {"voxels": found.voxels, "size": found.voxels * steps.diagonal().prod()}
        intensities = dict(zip(channels, map(found.intensities, values), strict=True))
        for names in (("mean", "total"), ("max", "std", "background")):
            for suffix, columns in intensities.items():
                part |= {name + suffix: columns[name] for name in names}
        parts.append(part | found.shapes())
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


def _cell(value: object) -> object:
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


def _channels(
    images: ArrayLike | Mapping[str, ArrayLike] | None,
    shape: tuple[int, ...],
    channel_axis: int | None,
) -> dict[str, Array]:
    """Arrays of the labels' shape, by what follows `mean` in their column's name."""
    if isinstance(images, Mapping):
        named = {f"_{name}": image for name, image in images.items()}
    else:
        named = {} if images is None else {"": images}
    found = []
    for suffix, image in named.items():
        array = load(checked(image, 1, keep_lazy=False))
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
