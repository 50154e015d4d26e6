"""The ω of each outer step, gathered from the progress of a run."""

from collections import defaultdict

import numpy as np

from .._base import Array, Progress
from .._base.memory import available_bytes
from .._base.warnings import warn
from .._image import Layout


class StepRecorder:
    """Keeps edge maps until they fill an eighth of the free memory."""

    def __init__(self) -> None:
        self._steps: dict[tuple[int, ...], list[Array]] = defaultdict(list)
        self._room = available_bytes() // 8

    def record(self, progress: Progress) -> None:
        if self._room > 0 and (omega := progress.edge_weights) is not None:
            self._steps[progress.index].append(omega.astype(np.float32, copy=False))
            self._room -= 4 * omega.size

    def stack(self, last: Array, layout: Layout) -> Array:
        """The maps along a new first axis. A stack that converged early repeats its last."""
        count = max(map(len, self._steps.values()), default=0)
        batch = layout.without_channels().batch_axes
        if self._room <= 0:
            members = int(np.prod([last.shape[axis] for axis in batch]))
            count = 1 + (min(map(len, self._steps.values())) if len(self._steps) == members else 0)
            warn(f"Memory holds only the first {count - 1} edge maps, and the last.")
        maps = np.repeat(last[None].astype(np.float32), max(count, 1), axis=0)
        by_member = np.moveaxis(maps, [axis + 1 for axis in batch], range(len(batch)))
        for index, steps in self._steps.items():
            for slot, omega in zip(by_member[index][:-1], steps, strict=False):
                slot[...] = omega.reshape(slot.shape)
        return maps
