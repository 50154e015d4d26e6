"""Restore one stack with a resolved model."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from .._base import Array, Progress, Status
from .._image.values import Region, result_type
from .._solvers.base import Step
from .._solvers.loop import minimise
from .recipe import Model, Setting
from .workspace import Workspace


class Solution(NamedTuple):
    """A restored stack, (channel, *space), and its edge map."""

    image: Array
    edge_weights: Array
    status: Status
    history: list[float]
    num_hot_pixels: int = 0

    @classmethod
    def cancelled(cls, stack: Array, ndim: int) -> Self:
        """The stack or the series as it came, with this many axes of space."""
        dtype = result_type(stack.dtype)
        return cls(stack.astype(dtype), np.ones(stack.shape[-ndim:], dtype), Status.CANCELLED, [])

    def without_arrays(self) -> Self:
        """What `summed` needs of it."""
        return self._replace(image=np.ones(0), edge_weights=np.ones(0))


def summed(image: Array, edges: Array, parts: Sequence[Solution]) -> Solution:
    """The whole of some parts: their worst status, and the sum of their energies at each step."""
    histories = [part.history for part in parts if part.history]
    steps = range(max(map(len, histories), default=0))
    history = [sum(h[min(k, len(h) - 1)] for h in histories) for k in steps]
    status = max((part.status for part in parts), key=list(Status).index)
    return Solution(image, edges, status, history, sum(part.num_hot_pixels for part in parts))


class _Cancelled(Exception):
    """By the report, before the first step."""


def solve(
    stack: Array,
    model: Model,
    setting: Setting,
    report: Callable[[Progress], bool] | None = None,
    *,
    levels: Array | None = None,
    blurred: bool = False,
    with_edges: bool = True,
    counted: Region = (),
) -> Solution:
    """Restore a (channel, *space) array of any real type, in which NaN or ±inf is missing.

    `levels` is the map of a noise that has one, if it is at hand. With `blurred`, the image is Ku,
    which is what the model expects the data to be. Hot pixels are `counted` in a box of space.
    """

    def pause() -> None:
        if report and report(Progress(0.0, "Measuring the noise")):
            raise _Cancelled

    try:
        work = Workspace(stack, model, setting, levels, model.gauge(setting.workers, pause))
    except _Cancelled:
        return Solution.cancelled(stack, stack.ndim - 1)
    problem = work.problem
    if work.is_trivial:
        image = stack.astype(result_type(stack.dtype))
        if work.missing is not None:
            image[work.missing] = np.nan
        if setting.nonnegative:
            np.maximum(image, 0, out=image)
        return Solution(image, work.edges(problem.f), Status.CONVERGED, [])

    def observe(step: Step, num_iter: int, fraction: float) -> bool:
        assert report is not None
        if step.energy is None:
            return report(Progress(fraction, "Restoring", num_iter))
        current = [step.u]

        def read(convert: Callable[[Array], Array]) -> Array:
            if not current:
                raise ValueError("This step has been overwritten. Read it inside the callback.")
            return convert(current[0])

        energy = step.energy * work.unit * work.unit
        readers = (lambda: read(work.image), lambda: read(work.edges))
        try:
            return report(Progress(fraction, "Restoring", num_iter, energy, (), *readers))
        finally:
            current.clear()

    u, status, history = minimise(
        problem, work.steps(), setting.max_num_iter, observe if report else None
    )
    history = [energy * work.unit * work.unit for energy in history]
    edges = work.edges(u) if with_edges else np.ones(0)
    hot = 0 if work.hot is None else int(np.count_nonzero(work.hot[:, *counted]))
    return Solution(work.image(u, blurred), edges, status, history, hot)
