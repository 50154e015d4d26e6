"""One label for each bright or dark object."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import Parameter
from ._arguments import DARK
from ._frames import Frames

SIZE = Parameter("Diameter, voxels", "Of a typical object", 1, 100_000, includes_minimum=True)


def label_objects(
    image: ArrayLike,
    size: float | None = None,
    *,
    dark: bool = False,
    restored: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    axes: int | Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
) -> NDArray[np.int32]:
    """Label roundish objects of similar size, such as nuclei.

    Each outline is the object's own steepest level line, so dim and bright objects are both found.
    Objects that touch are split. A frame in which nothing stands out of the noise has none.

    Parameters
    ----------
    image
        The raw image, which is restored first. It must fit in memory.
    size
        The diameter of a typical object, in voxels along the finest axis. By default it is
        `object_size`, which all frames share.
    dark
        Find objects that are darker than their background.
    restored
        ``restore(image).image``, if you have it already.
    mask
        True where objects may be. Its shape is as for `restore`.
    axes
        The 1 to 3 axes of space; by default, all but `channel_axis`. Each index of the other axes
        is a frame.
    spacing
        The voxel size along `axes`. Only the ratios matter.
    channel_axis
        An axis of colours, whose mean is labelled.

    Returns
    -------
    An int32 array without the channel axis. Labels count from 1, and no two frames share one. The
    background and missing voxels get 0.

    Examples
    --------
    >>> y, x = np.indices((40, 80))
    >>> discs = 9 * (np.hypot(y - 20, x - 20) < 8) + 3 * (np.hypot(y - 20, x - 60) < 8)
    >>> label_objects(discs)[20, ::20]
    array([0, 1, 0, 2], dtype=int32)
    """
    size = None if size is None else SIZE.check("size", size)
    dark = DARK.check("dark", dark)
    frames = Frames.parse(image, restored, mask, axes, spacing, channel_axis)
    return objects_of(frames, size, dark)[0]


def objects_of(frames: Frames, size: float | None, dark: bool) -> tuple[NDArray[np.int32], float]:
    """The labels, and the size that was used, or 0."""
    from ._survey import survey

    occupied, size = survey(frames, size, dark)
    labels, by_frame = frames.blank_labels()
    count = 0
    for index, frame in occupied.items():
        found = frame.objects(size)
        by_frame[index] = np.where(found, found + count, 0)
        count += int(found.max())
    return labels, size


def object_size(
    image: ArrayLike,
    *,
    dark: bool = False,
    restored: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    axes: int | Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
) -> float | None:
    """The size that `label_objects` takes by default, given the same arguments.

    Returns
    -------
    The diameter of a typical object, in voxels along the finest axis, or None if nothing stands
    out of the noise.
    """
    from ._survey import survey

    dark = DARK.check("dark", dark)
    frames = Frames.parse(image, restored, mask, axes, spacing, channel_axis)
    return survey(frames, None, dark)[1] or None
