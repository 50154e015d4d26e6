"""The steered regulariser, which smooths along the structures of a pilot estimate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np

from ..._base import Array, Parameter
from ..._energy import Problem
from ..._energy.noise import Noise
from ..._energy.traits import Traits
from ..._solvers.base import Solver, Step
from ..base import FLAT, Clues, Point, WarmSolver
from .solving import Directional, WarmSteered, cut_out_holes, minimising_steps, steer
from .steering import Steering

_SHARES = {"first": 0.45, "second": 0.33, "third": 0.22}  # where the search starts
_NARROWEST, _WIDEST = 0.5, 4.0  # pilots
_REACH_PER_DIFFUSION = {1: 4, 2: 0.5, 3: 0.25}  # by the number of axes
_REACH_PER_PILOT = 3


def _share(label: str) -> Parameter:
    return Parameter(label, "Its share of the weight", includes_minimum=True)


@dataclass(frozen=True)
class Steered(Directional):
    """The weights come from formulas on a blurred pilot."""

    name = "steered"
    presets: ClassVar = {"Fine detail": name}
    compared: ClassVar = {"Fine detail": ("auto", name)}
    automatic_ndims = (1,)
    first: Annotated[float | None, _share("First differences")] = None
    second: Annotated[float | None, _share("Second differences")] = None
    third: Annotated[float | None, _share("Third differences")] = None
    pilot: Annotated[
        float | None, Parameter("Pilot width", "In voxels", minimum=0.25, maximum=16)
    ] = None

    @property
    def shares(self) -> Array:
        """Each order's share of the weight."""
        return np.array([share or 0.0 for share in (self.first, self.second, self.third)])

    def label(self, traits: Traits) -> str:
        return "fine detail, smoothing along its structures"

    def steps(self, problem: Problem, solver: Solver, noise: Noise) -> Iterator[Step]:
        assert self.pilot is not None
        f, spacing = problem.f[None], problem.differences.spacing
        steering = Steering(f.shape, f.dtype)
        yield from (Step(problem.f) for _ in steer(steering, f, self.pilot, spacing, noise))
        cut_out_holes(steering, problem)
        yield from minimising_steps(problem, steering, self.shares)

    def reach(self, pull: float, ndim: int, lean: bool) -> float:
        assert self.pilot is not None
        return _REACH_PER_DIFFUSION[ndim] * math.sqrt(pull / FLAT) + _REACH_PER_PILOT * self.pilot

    def free_parameters(self, traits: Traits) -> dict[str, float]:
        steps = {"first": 1.2, "pilot": 0.4, "third": 1.2} if traits.quadratic else {}
        return {name: step for name, step in steps.items() if getattr(self, name) is None}

    def at(self, point: Point, clues: Clues) -> tuple[Self, float]:
        usual = min(max(1.1 * clues.width**0.75, _NARROWEST), _WIDEST)
        pilot = self.pilot or min(max(usual * math.exp(point.get("pilot", 0)), _NARROWEST), _WIDEST)
        shares = {name: share * math.exp(point.get(name, 0)) for name, share in _SHARES.items()}
        pinned = {name: share for name in _SHARES if (share := getattr(self, name)) is not None}
        total = 1.0 if pinned else sum(shares.values())
        shares = {name: share / total for name, share in shares.items()} | pinned
        # A wider pilot finds more of the image to be structure, which a larger weight makes up for.
        pull = 15 * clues.width**1.4 * pilot**2 * total
        return self.replace(**shares, pilot=pilot), pull

    def warm_solver(self, f: Array, known: Array, clues: Clues, workers: int) -> WarmSolver:
        return WarmSteered(f, known, clues, workers)
