"""The kinds of model that the choice weighs, each with its starting values and its free ones."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from .._noise import Noise
from .._operators.steering import Steered
from .._solvers import Model, Solver, match_solver, suitable_solvers
from .._traits import traits_of
from ..potentials import Charbonnier, Fractional, Potential, Power, Quadratic, QuasiDuration
from .request import Request

Point = Mapping[str, float]  # the logarithm of each parameter over its starting value

_MIXED = 1.7  # the order that stands for smooth structures, when the potential is pinned
_SHARES = {"first": 0.45, "second": 0.35, "third": 0.2}
_PILOT, _PILOTS = 1.2, (0.5, 6.0)


@dataclass(frozen=True)
class Family:
    """A potential and an order, either of which may have parameters left open."""

    potential: Potential
    order: float | Steered
    noise: Noise
    solver: Solver

    @property
    def steps(self) -> list[tuple[str, float]]:
        """The parameters to search along, in turn, each with the length of its step."""
        order, traits = self.order, traits_of(self.potential)
        others = []
        if isinstance(order, Steered) and traits.quadratic:
            lengths = {"pilot": 0.45} | dict.fromkeys(_SHARES, 1.2)
            others = [(name, n) for name, n in lengths.items() if getattr(order, name) is None]
            return [("weight", 0.8), *others]
        # A power's scale only repeats its weight, and Antropov et al. set theirs by a rule.
        if self._has_open_scale and not isinstance(self.potential, Power | QuasiDuration):
            others = [] if traits.quadratic else [("scale", 1.0), ("weight", 0.25)]
        return [("weight", 0.7 if traits.quadratic else 0.35), *others]

    @property
    def _has_open_scale(self) -> bool:
        return getattr(self.potential, "scale", 1) is None

    def model(self, point: Point, weight: float | None = None) -> Model:
        """The model at a point, or with a given weight. The empty point is the start."""
        sigma = self.noise.sigma or weight or 1.0
        potential, order, strength = self.potential, self.order, 1.3
        if self._has_open_scale:
            scale = sigma * _usual_scale(potential) * math.exp(point.get("scale", 0))
            potential = potential.replace(scale=scale)
        if isinstance(order, Steered):
            order, strength = _resolved(order, point)
        if weight is None:
            # Every potential then pulls equally hard on a difference of one sigma.
            slope = max(float(potential.derivative(sigma)), 1e-12)
            weight = strength * sigma / slope * math.exp(point.get("weight", 0))
        return Model(weight, potential, order, self.noise, self.solver)


def plain_family(request: Request, noise: Noise) -> Family:
    """What a weight refers to, when the rest is left automatic."""
    usual = Quadratic() if isinstance(request.order, Steered) else Fractional()
    return _family(request.potential or usual, request.order or 1, noise, request.solver)


def rival_families(request: Request, noise: Noise) -> list[Family]:
    """The families that agree with what is pinned: one for flat regions, one for smooth ones."""
    solver, pinned = request.solver, request.potential

    def suits(potential: Potential, order: float | Steered = 1) -> bool:
        return solver is None or solver.name in suitable_solvers(potential, order)

    sharp = pinned or (Fractional() if suits(Fractional()) else Charbonnier())
    if request.order is not None and not isinstance(request.order, Steered):
        return [_family(sharp, request.order, noise, solver)]
    smooth = pinned or Quadratic()
    if request.order is not None:
        return [_family(smooth, request.order, noise, solver)]
    flat = _family(sharp, 1, noise, solver)
    if traits_of(smooth).quadratic and suits(smooth, Steered()):
        return [flat, _family(smooth, Steered(), noise, solver)]
    return [flat, _family(sharp, _MIXED, noise, solver)]


def _family(
    potential: Potential, order: float | Steered, noise: Noise, solver: Solver | None
) -> Family:
    return Family(potential, order, noise, match_solver(potential, solver, order))


def _usual_scale(potential: Potential) -> float:
    """In sigmas: above the noise where it marks an edge, and below where it rounds a corner."""
    traits = traits_of(potential)
    if traits.quadratic or isinstance(potential, Power | QuasiDuration):
        return 1.0
    return 2.0 if traits.slope > 0 else 0.3


def _resolved(order: Steered, point: Point) -> tuple[Steered, float]:
    """The order with all its values, and the weight over sigma that suits it."""
    pilot = order.pilot or min(
        max(_PILOT * math.exp(point.get("pilot", 0)), _PILOTS[0]), _PILOTS[1]
    )
    shares = {name: share * math.exp(point.get(name, 0)) for name, share in _SHARES.items()}
    pinned = {name: share for name in _SHARES if (share := getattr(order, name)) is not None}
    total = 1.0 if pinned else sum(shares.values())
    shares = {name: share / total for name, share in shares.items()} | pinned
    # A wider pilot finds more of the image to be structure, which a larger weight makes up for.
    return Steered(**shares, pilot=pilot), 25 * pilot**2 * total
