"""Iterations that keep light positive: Richardson-Lucy's, and conjugate gradients scaled alike."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._base import Array
from ..._energy import Problem
from ..._kernels.threads import run_all, split
from ..._solvers.base import Step
from .counts import Counts
from .roughness import Roughness

_ROUNDS = 4  # outer steps, among which the iterations are shared
_FAINTEST = 0.1  # the least coverage, which keeps light that the frame hardly sees from drifting


def descend(problem: Problem, counts: Counts, num_iter: int) -> Iterator[Step]:
    """Polak-Ribière steps. Each freezes the noise's variance, and every other one the stiffness.

    The penalty is on v, the light's fourth root. With the square root it would be Good's
    roughness; the higher root leaves bright spots freer, and smooths the background more.
    """
    from ..._kernels import scaled_steps as kernels

    x, seen, real = counts.start, counts.seen, problem.f.dtype.type
    terms = real(counts.least), real(counts.gain)

    def run(kernel: Callable[..., Any], arrays: Sequence[Array], *values: Any) -> Any:
        """The sum over all spans and channels. An array with one channel serves them all."""
        size = arrays[0][0].size
        total = 0.0
        spans = [slice(*span) for span in split(size, size, problem.workers)]
        numbers = [real(value) if np.isscalar(value) else value for value in values]
        for channel in range(len(arrays[0])):
            flat = [array[channel % len(array)].reshape(-1) for array in arrays]
            parts = run_all(lambda s: kernel(*(a[s] for a in flat), *numbers), spans)  # noqa: B023
            total += sum(part or 0.0 for part in parts)
        return total

    inertia, emphasis = _scaling(problem, counts)
    penalty = Roughness(problem, emphasis)
    model = counts.forward(x)
    v, slope, pull, scaled, direction = (np.zeros_like(x) for _ in range(5))
    weighted = np.empty_like(model)
    step = 1.0
    descent = math.inf
    for done in range(num_iter + 1):
        counts.censor(model)
        if done == num_iter:
            counts.conserve_flux(x, model)
        run(kernels.root, (x, v, slope), counts.dark, counts.level)
        is_outer = _ends_round(done, num_iter)
        if is_outer or done % 2 == 0:
            energy = penalty.linearise(v, with_energy=is_outer)
        penalty.pull(v, pull)
        u = np.add(x, counts.zero, out=v)
        total = energy + counts.misfit(model) if is_outer else None
        yield Step(u, total, prepared=done / num_iter, is_last=done == num_iter)
        if done == num_iter:
            return
        run(kernels.weigh, (model, counts.light, seen, weighted), terms)
        downhill = counts.backward(weighted)
        arrays = x, slope, pull, penalty.stiffness, inertia, downhill, scaled
        products = run(kernels.scale, arrays, penalty.diagonal)
        beta = max((products.real - products.imag) / descent, 0)
        descent = products.real + 1e-30
        longest = 2 * max(step, 0.5)  # the direction is cut so that such a step keeps x positive
        fall = run(
            kernels.turn, (x, slope, downhill, scaled, direction, pull), beta, -0.9 / longest
        )
        del arrays, downhill
        yield Step(u)
        change = counts.forward(direction)
        curvature = run(kernels.weighted_squares, (model, change, seen), terms)
        curvature += run(kernels.dot, (penalty.squares(pull), penalty.stiffness))
        step = min(max(fall, 0) / (curvature + 1e-30), longest)
        run(kernels.advance, (x, direction), step)
        run(kernels.advance, (model, change), step)


def _scaling(problem: Problem, counts: Counts) -> tuple[Array, Array]:
    """The data's inertia at each voxel, as in Richardson-Lucy, and the penalty's emphasis.

    The emphasis follows the weight of the data. It falls in the margin and in gaps, or else light
    would be cheaper inside the frame than outside, and would pile up on the border.
    """
    coverage = counts.backward(counts.seen.astype(problem.f.dtype))
    inertia = (counts.start + counts.dark) / counts.variance(counts.start)
    emphasis = np.mean(inertia * np.clip(2 * coverage, _FAINTEST, 1) ** 1.5, axis=0, keepdims=True)
    emphasis /= counts.level
    if problem.local_weight is not None:
        emphasis *= problem.local_weight ** (4 / 3)
    return inertia * np.maximum(coverage, _FAINTEST), emphasis


def richardson_lucy(counts: Counts, num_iter: int) -> Iterator[Step]:
    """From a flat start. Light in the margin is updated as far as the frame sees it."""
    x = counts.start
    data = np.maximum(counts.light + counts.dark, 0)
    x[...], coverage = counts.level, counts.backward(counts.seen.astype(x.dtype))
    share = (coverage > 1e-3) / np.maximum(coverage, 1e-3)
    for done in range(1, num_iter + 1):
        model = np.maximum(counts.forward(x), 0)
        counts.censor(model)
        excess = counts.seen * (data / (model + counts.dark) - 1)
        x *= np.maximum(1 + share * counts.backward(excess), 0)
        energy = counts.misfit(model) if _ends_round(done, num_iter) else None
        yield Step(x + counts.zero, energy, prepared=done / num_iter, is_last=done == num_iter)


def _ends_round(done: int, num_iter: int) -> bool:
    return done > 0 and (done == num_iter or done % math.ceil(num_iter / _ROUNDS) == 0)
