"""Restore one stack with a resolved model."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from .._analysis.block import Analysis
from .._analysis.network import Network
from .._base import Array, Progress, Status
from .._base.cancelling import Watcher, checkpoint
from .._image.values import Region, result_type
from .._solvers.base import Step
from .._solvers.loop import minimise
from .flattening import clipped
from .recipe import Model, Setting
from .workspace import Workspace

_NETWORK_SHARE = 0.5  # of the time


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


def solve(
    stack: Array,
    model: Model,
    setting: Setting,
    watcher: Watcher,
    *,
    levels: Array | None = None,
    blurred: bool = False,
    with_edges: bool = True,
    counted: Region = (),
    denoise: Callable[[Analysis], Array] | None = None,
) -> Solution:
    """Restore a (channel, *space) array of any real type, in which NaN or ±inf is missing.

    `levels` is the map of a noise that has one. With `blurred`, the image is Ku, which is what the
    model expects the data to be. Hot pixels are `counted` in a box of space. With
    `denoise`, a model may trade some of its weight for a share of the denoised data.
    """
    if model.flattening:
        stack = clipped(stack, model.flattening.window)
    try:
        analysis = _analysed(stack, model, setting, watcher, levels)
        if denoise and (share := model.denoised_share):
            analysis = analysis.moved_towards(denoise(analysis), share)
            # It falls more slowly than the noise, since the denoised data have errors of their own.
            model = replace(model, weight=model.weight * (1 - share**2))
    except CancelledError:
        if not watcher.cancelled:  # a checkpoint, which ends the whole call
            raise
        return Solution.cancelled(stack, stack.ndim - 1)
    work = Workspace(stack, analysis, model, setting)
    problem = work.problem
    hot = 0 if analysis.hot is None else int(np.count_nonzero(analysis.hot[:, *counted]))
    if work.is_trivial:
        return Solution(
            work.with_gaps(analysis.data), work.edges(problem.f), Status.CONVERGED, [], hot
        )
    report = watcher.part(_NETWORK_SHARE, 1 - _NETWORK_SHARE) if analysis.steering else watcher

    def observe(step: Step, num_iter: int, fraction: float) -> bool:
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
        problem, work.steps(), setting.max_num_iter, observe if watcher.callback else None
    )
    history = [energy * work.unit * work.unit for energy in history]
    edges = work.edges(u) if with_edges else np.ones(0)
    return Solution(work.image(u, blurred), edges, status, history, hot)


def network_for(setting: Setting, watcher: Watcher, stage: str) -> Network:
    """One that gives signs of life, and raises `CancelledError` once it is no longer wanted."""

    def pause() -> None:
        checkpoint()
        watcher.check(Progress(0.0, stage))

    return Network(setting.workers, pause)


def _analysed(
    stack: Array, model: Model, setting: Setting, watcher: Watcher, levels: Array | None
) -> Analysis:
    """With as much as this model reads."""
    noise = model.noise
    removes = setting.removes_hot_pixels and bool(model.weight)
    analysis = Analysis.of(stack, noise, removes_hot_pixels=removes)
    if setting.psf is not None:
        analysis = analysis.with_saturation(stack)
    is_steered = model.regulariser.uses_network and bool(model.weight or setting.psf is not None)
    if is_steered or (model.weight and noise.sigma and (setting.is_bounded or noise.map)):
        analysis = analysis.with_levels(noise, levels)
    if is_steered:
        analysis = analysis.with_steering(noise, network_for(setting, watcher, "Restoring"))
    return analysis
