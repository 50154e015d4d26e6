"""Tell the batch axes that hold different channels from those that hold one thing over time."""

import numpy as np

from .._base import Array
from .crops import roughness
from .layout import Layout

_MAX_CHANNELS = 8  # a longer axis has to jump at most of its steps, not just at one
_JUMP = 1.4  # more than a movie's noise drifts between frames, or its estimate scatters


def guess_separate_axes(image: Array, layout: Layout) -> tuple[int, ...]:
    """The batch axes along which the noise level jumps.

    Failing those, a short last axis among several is taken for channels, as in TZCYX and TCZYX.
    """
    stacks = layout.stacks(image)
    long = [i for i, length in enumerate(layout.batch_shape) if length > 1]
    free = [i for i in long if layout.batch_axes[i] != layout.series_axis]
    found = [i for i in free if _jumps(np.moveaxis(stacks, i, 0), len(layout.batch_shape) - 1)]
    if not found and len(long) > 1 and layout.batch_shape[long[-1]] <= _MAX_CHANNELS:
        found = long[-1:]
    return tuple(axis for i in found if (axis := layout.batch_axes[i]) != layout.series_axis)


def _jumps(stacks: Array, other_axes: int) -> bool:
    middle = tuple(length // 2 for length in stacks.shape[1 : 1 + other_axes])
    levels = np.array([roughness(member[middle]) for member in stacks[: 4 * _MAX_CHANNELS]])
    steps = np.abs(np.diff(np.log(levels[levels > 0])))
    if not steps.size:
        return False
    return bool((steps.max() if len(stacks) <= _MAX_CHANNELS else np.median(steps)) > np.log(_JUMP))
