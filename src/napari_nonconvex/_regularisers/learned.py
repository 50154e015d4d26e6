"""The steered energy, with weights from the network in place of formulas on a pilot."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np

from .._analysis.network import (
    CONTEXT,
    NETWORKS,
    STRIDE,
    STRONGEST,
    order_of,
    predict,
    scratch_bytes,
)
from .._base import Array
from .._base.declarations import one_of
from .._energy import Problem
from .._energy.noise import Noise
from .._energy.traits import Traits
from .._image.values import mirrored_into
from .._solvers.base import Solver, Step
from .base import FLAT, Clues, Point
from .outlines import outlines
from .steered.solving import Directional, cut_out_holes, minimising_steps
from .steered.steering import Steering

_NETWORK = one_of("Network", "Its weights, which a recipe keeps", *NETWORKS)
_SHARES = np.ones(3)  # the network's strengths hold those
_REACH = {2: 24, 3: 6}  # of the diffusion at the network's own weights, by the number of axes
# The network sees for itself how alike the slices are, so their distance counts only a little.
_SPACING_POWER = 0.25
_SHARE_OF_TIME = 0.7  # that the network takes in denoising, as measured on an MR volume
_FAINTEST = 0.1  # the least noise that the edge map assumes, over the usual level


@dataclass(frozen=True)
class Learned(Directional):
    """The network is told no noise level. With a quadratic φ, weight = scale takes its ω as it is.

    `orientation` is the order in which it is shown the stack's axes. A transposed image gets
    another, and so the transposed result.
    """

    name = "learned"
    presets: ClassVar = {"Real detail (learned)": name}
    compared: ClassVar = {"Learned": ("auto", name)}
    is_self_tuning = True
    ndims = automatic_ndims = (2, 3)
    network: Annotated[str | None, _NETWORK] = None
    orientation: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (order := self.orientation) is not None:
            if not isinstance(order, list | tuple) or set(order) != set(range(len(order))):
                raise ValueError(f"orientation of learned must be like [1, 0], not {order!r}.")
            object.__setattr__(self, "orientation", tuple(map(int, order)))

    def label(self, traits: Traits) -> str:
        return "real detail, smoothing where a network finds noise"

    def steps(self, problem: Problem, solver: Solver, noise: Noise) -> Iterator[Step]:
        steering = Steering((1, *problem.f.shape), problem.f.dtype)
        f = problem.f
        if problem.blur is None and problem.confidence is not None:
            f = np.stack(list(map(mirrored_into, f, problem.confidence == 0)))
        share = _SHARE_OF_TIME * (problem.blur is None)
        for done in self._steer(steering, f, problem.workers):
            yield Step(problem.f, prepared=share * done)
        steering.stretch(problem.differences.spacing, _SPACING_POWER)
        if problem.local_weight is not None and problem.blur is None:
            _cap(steering, problem.local_weight)
        cut_out_holes(steering, problem)
        yield from minimising_steps(problem, steering, _SHARES)

    def _steer(self, steering: Steering, f: Array, workers: int) -> Iterator[float]:
        """Channels share the weakest of their links, so that an edge in one is kept in all.

        It yields the share of the voxels that are done.
        """
        order = order_of(self.orientation, f.ndim - 1)
        links = [steering.shaped(link)[0, 0].transpose(order) for link in steering.links]
        strengths = [steering.shaped(each)[0, 0].transpose(order) for each in steering.strengths]
        # For each of the network's directions: ours, and whether that points the other way.
        turned = [tuple(np.take(d, np.argsort(order)).tolist()) for d in steering.directions]
        flipped = [d not in steering.directions for d in turned]
        ours = [steering.directions.index(max(d, tuple(-step for step in d))) for d in turned]
        channels = [channel for channel in f if np.ptp(channel) > 0] or [f[0]]
        done = 0
        for number, channel in enumerate(channels):
            for found in predict(channel.transpose(order), self.network or NETWORKS[-1], workers):
                if found:
                    for k, d in enumerate(ours):
                        old, new = links[d][found.box], found.weight(k)
                        old[...] = np.minimum(old, new) if number else new
                    for k, total in enumerate(strengths, len(ours)):
                        total[found.box] += found.weight(k) * (STRONGEST / len(channels))
                    done += new.size
                yield done / (len(channels) * channel.size)
        for d in itertools.compress(ours, flipped):  # a link lies at the voxel that it starts from
            steering.links[d] = np.roll(steering.links[d], -steering.offsets[d])
        for each in (*steering.links, *steering.strengths):
            steering.shaped(each)[0, 1:] = steering.shaped(each)[0, :1]
        steering.links[:, steering.slack + steering.size :] = 0
        steering.close_borders()

    def edge_map(self, problem: Problem, u: Array) -> Array:
        """The network's own weights have a checkerboard, so they make no edge map."""
        if problem.blur:
            return super().edge_map(problem, u)
        least = _FAINTEST * getattr(problem.potential, "scale", problem.weight)
        removed = np.square(problem.f - u).mean(axis=0)
        return outlines(u, problem.differences.spacing, removed + least**2)

    def reach(self, pull: float, ndim: int, lean: bool) -> float:
        return _REACH[ndim] * math.sqrt(pull / FLAT)

    def context(self, ndim: int) -> tuple[int, int]:
        return CONTEXT[ndim], STRIDE[ndim]

    def scratch_bytes(self, voxels: int) -> int:
        return scratch_bytes(voxels)

    def at(self, point: Point, clues: Clues) -> tuple[Self, float]:
        return self.replace(network=self.network or NETWORKS[-1]), 1.0

    def transposed(self, order: Sequence[int]) -> Self:
        return self if self.orientation else self.replace(orientation=np.argsort(order).tolist())


def _cap(steering: Steering, share: Array) -> None:
    """Where the noise is known to be a small `share` of what the network took for it, by variance.

    A strength that flattens a region would still do so at that share, and take its structure too.
    """
    strengths = [steering.shaped(each) for each in steering.strengths]
    damping = 1 + 2 * share.ndim * np.maximum(1 - 2 * share, 0) * sum(strengths)
    for each in strengths:
        each /= damping
