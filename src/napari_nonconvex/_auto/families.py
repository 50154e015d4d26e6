"""The kinds of model that the choice weighs, each with its starting values and its free ones."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._noise import Noise
from .._operators.steering import Steered
from .._solvers import Model, Setting, Solver, match_solver, suitable_solvers
from .._traits import traits_of
from ..potentials import (
    TV,
    Charbonnier,
    Fractional,
    Log,
    Potential,
    Power,
    Quadratic,
    QuasiDuration,
    Saturating,
)
from .request import Request

Point = Mapping[str, float]  # the logarithm of each parameter over its starting value

_MIXED = 1.7  # the order that stands for smooth structures where the steered model doesn't
_SHARES = {"first": 0.45, "second": 0.33, "third": 0.22}
_NARROWEST, _WIDEST = 0.5, 4.0  # pilots
_STRENGTHS = {1: 3.0, 2: 1.1, 3: 0.95}  # weight·φ′(sigma)/sigma, by the number of axes


@dataclass(frozen=True)
class Clues:
    """What the starting values follow from."""

    noise: Noise
    setting: Setting
    width: float = 1.0  # of the Gaussian blur that denoises the image best, in voxels

    @property
    def transmission(self) -> float:
        """The share of white noise's amplitude that the PSF would let through."""
        psf = self.setting.psf
        return 1.0 if psf is None else math.sqrt(np.square(psf).sum())

    @property
    def strength(self) -> float:
        """The usual weight of total variation, over sigma."""
        ndim, power = len(self.setting.spacing), self.transmission**2
        # Correlated noise has that much more power at the low frequencies.
        shared = math.prod(1 + 2 * max(rho, 0) for rho in self.noise.correlations(ndim))
        return _STRENGTHS[ndim] * math.sqrt(shared) * 2 * power / (1 + power)


@dataclass(frozen=True)
class Family:
    """A potential and an order, either of which may have parameters left open."""

    potential: Potential
    order: float | Steered
    solver: Solver
    clues: Clues

    @property
    def steps(self) -> list[tuple[str, float]]:
        """The parameters to search along, in turn, each with the length of its step."""
        order, quadratic = self.order, traits_of(self.potential).quadratic
        if self.clues.setting.psf is not None:  # where each trial is dear
            return [("weight", 0.8)]
        if isinstance(order, Steered) and quadratic:
            lengths = {"first": 1.2, "pilot": 0.4, "third": 1.2}
            return [("weight", 0.7), *(s for s in lengths.items() if getattr(order, s[0]) is None)]
        if self._has_open_scale and not self._scale_is_sigma:
            return [("weight", 0.3), ("scale", 0.7), ("weight", 0.2)]
        return [("weight", 0.7 if quadratic else 0.3)]

    @property
    def _has_open_scale(self) -> bool:
        return getattr(self.potential, "scale", 1) is None

    @property
    def _scale_is_sigma(self) -> bool:
        """A power's scale only repeats its weight, and Antropov et al. set theirs by this rule."""
        return isinstance(self.potential, Power | Quadratic | QuasiDuration)

    def model(self, point: Point, weight: float | None = None) -> Model:
        """The model at a point, or with a given weight. The empty point is the start."""
        clues, potential, order = self.clues, self.potential, self.order
        sigma = clues.noise.sigma or weight or 1.0
        faint = sigma / clues.transmission  # a difference that is about to drown in the noise
        if self._has_open_scale:
            # Above the noise where the scale marks an edge, and below where it rounds a corner.
            usual = (2.0 if traits_of(potential).slope > 0 else 0.3) * faint
            scale = sigma if self._scale_is_sigma else usual * math.exp(point.get("scale", 0))
            potential = potential.replace(scale=scale)
        pull = clues.strength * sigma
        if isinstance(order, Steered):
            order, stiffness = _resolved(order, point, clues)
            pull = stiffness * faint
        if weight is None:
            # Every potential then pulls equally hard on a faint difference.
            slope = max(float(potential.derivative(faint)), 1e-12)
            weight = pull / slope * math.exp(point.get("weight", 0))
        return Model(weight, potential, order, clues.noise, self.solver)


def plain_family(request: Request, clues: Clues) -> Family:
    """What a weight refers to, when the rest is left automatic."""
    order = request.order or 1
    potential = request.potential or (Quadratic() if isinstance(order, Steered) else Fractional())
    return Family(potential, order, match_solver(potential, request.solver, order), clues)


def rival_families(request: Request, clues: Clues) -> list[Family]:
    """The families that agree with what is pinned, for flat regions and for smooth structures."""
    pinned, solver, blurred = request.potential, request.solver, clues.setting.psf is not None
    pairs: list[tuple[Potential, float | Steered]]
    if isinstance(request.order, Steered):
        pairs = [(pinned or Quadratic(), request.order)]
    elif pinned:
        smooth = Steered() if traits_of(pinned).quadratic and not blurred else _MIXED
        pairs = [(pinned, order) for order in ([request.order] if request.order else [1, smooth])]
    elif request.order:
        pairs = [(phi, request.order) for phi in ([TV(), Log()] if blurred else [Saturating()])]
    elif blurred:
        pairs = [(TV(), 1), (TV(), _MIXED), (Log(), 1)]
    else:
        pairs = [(Saturating(), 1), (Quadratic(), Steered())]
    suited = [pair for pair in pairs if solver is None or solver.name in suitable_solvers(*pair)]
    if not suited:  # a solver for smooth potentials, or else an error that names the others
        suited = [(pinned or Charbonnier(), request.order or 1)]
    return [Family(phi, order, match_solver(phi, solver, order), clues) for phi, order in suited]


def _resolved(order: Steered, point: Point, clues: Clues) -> tuple[Steered, float]:
    """The order with all its values, and the weight over the scale that suits a quadratic φ."""
    usual = min(max(1.1 * clues.width**0.75, _NARROWEST), _WIDEST)
    pilot = order.pilot or min(max(usual * math.exp(point.get("pilot", 0)), _NARROWEST), _WIDEST)
    shares = {name: share * math.exp(point.get(name, 0)) for name, share in _SHARES.items()}
    pinned = {name: share for name in _SHARES if (share := getattr(order, name)) is not None}
    total = 1.0 if pinned else sum(shares.values())
    shares = {name: share / total for name, share in shares.items()} | pinned
    # A wider pilot finds more of the image to be structure, which a larger weight makes up for.
    stiffness = 15 * clues.width**1.4 * pilot**2 * total * clues.transmission
    return Steered(**shares, pilot=pilot), stiffness
