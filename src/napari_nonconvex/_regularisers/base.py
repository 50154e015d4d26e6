"""What every regulariser is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._base import Array, Declared
from .._energy import Differences, Problem
from .._energy.noise import Noise
from .._energy.traits import Traits, edge_weights
from .._solvers.base import Solver, Step
from ..potentials import Fractional, Potential

FLAT = 0.1  # σ: the gradients that are left where an image has been smoothed
ROUNDED = 0.3  # of a faint difference: the usual scale of a φ that rounds its corner
_STRENGTHS = {1: 3.0, 2: 1.1, 3: 0.95}  # weight·φ′(sigma)/sigma, by the number of axes


@dataclass(frozen=True)
class InitialEstimates:
    """What the starting values follow from."""

    noise: Noise
    spacing: tuple[float, ...]
    psf: Array | None = None
    least_sigma: float = 0.0  # what the PSF's own errors amount to, as a noise level

    @property
    def transmission(self) -> float:
        """The share of white noise's amplitude that the PSF would let through."""
        return 1.0 if self.psf is None else math.sqrt(np.square(self.psf).sum())

    @property
    def strength(self) -> float:
        """The usual weight of total variation, over sigma."""
        ndim = len(self.spacing)
        power = self.transmission**2
        return _STRENGTHS[ndim] * math.sqrt(self.noise.coarse_power(ndim)) * 2 * power / (1 + power)


class Start(NamedTuple):
    """What the first weight and scale of a search follow from."""

    sigma: float  # the noise level
    faint: float  # a difference that is about to drown in it
    pull: float  # weight·φ′(faint) / sigma


class Regulariser(Declared, ABC):
    """R(u) = Σ φ(|Du|) for some D, with all that the rest of the package asks about it."""

    registry: ClassVar[dict[str, Any]] = {}
    presets: ClassVar[Mapping[str, Any]] = {}  # values of `order`, by their label in a widget
    compared: ClassVar[Mapping[str, tuple[str, Any]]] = {}  # a potential and an order, for Compare
    plain_potential: ClassVar[Potential] = Fractional()  # what a bare weight refers to
    # Whether D adapts to the image and its noise. If not, the data's variance is stabilised.
    is_adaptive: ClassVar[bool] = False
    uses_network: ClassVar[bool] = False  # to set D, which then needs no search for its weight
    # It only deconvolves. It then weighs the data by their noise, and finds its weight, by itself.
    needs_psf: ClassVar[bool] = False
    has_penalty: ClassVar[bool] = True  # if not, the weight only sets the number of iterations
    ndims: ClassVar[tuple[int, ...]] = (1, 2, 3)  # the numbers of axes that it takes

    def to_argument(self) -> Any:
        """The value of `order` that stands for it."""
        return self.to_dict()

    @property
    def is_first_order(self) -> bool:
        """Whether it favours flat regions, and denoises to within the data's range."""
        return False

    @abstractmethod
    def label(self, traits: Traits) -> str:
        """The method in a user's words, with such a potential: "Denoised it with …"."""

    def strength(self, weight: float, potential: Potential) -> str | None:
        """What the weight means, if that isn't a smoothing, such as "30 iterations"."""
        return None

    # Solving

    def in_units(self, origin: float, unit: float) -> Self:
        """The same, for the image (f − origin) / unit."""
        return self

    def margins(self, psf: Array) -> tuple[int, ...]:
        """How far beyond the frame a solve under this PSF reaches, along each axis."""
        return tuple(n // 2 for n in psf.shape)

    def denoised_share(self, noise: Noise, ndim: int) -> float:
        """How far the data are moved towards their denoised image, before it deconvolves them."""
        return 0.0

    def differences(self, spacing: tuple[float, ...]) -> Differences:
        """The D of the problem, which the solvers and the edge map use."""
        return Differences(spacing)

    def steps(self, problem: Problem, solver: Solver, noise: Noise) -> Iterator[Step]:
        """The steps towards the minimum. The noise is in the problem's units."""
        return solver.steps(problem)

    def edge_map(self, problem: Problem, u: Array) -> Array:
        """ω: 1 where u is flat, and near 0 on an edge."""
        t = problem.differences.magnitude(u, problem.workers)
        omega = edge_weights(problem.potential, problem.traits, problem.weight)
        return problem.evaluate(omega, t, t)

    @abstractmethod
    def reach(self, pull: float, ndim: int, lean: bool) -> float:
        """How far a voxel's influence goes, in the finest voxels, if weight·φ′(FLAT·σ) = pull·σ.

        Halves of an image that overlap by this differ from the whole by about 0.01 σ RMS beside the
        cut. A `lean` reach leaves no seam either, but may average large flat regions less well.
        """

    @abstractmethod
    def num_arrays(self, ndim: int, blurred: bool) -> int:
        """How many arrays of a stack's size a solve holds at once."""

    # The automatic choice

    def fitted(self, f: Array, estimates: InitialEstimates) -> Self:
        """With its open fields measured in a (batch, *space) sample, where NaN is missing."""
        return self

    def start(self, estimates: InitialEstimates, default: float) -> Start:
        """`default` stands in for a noise level that is unknown or 0."""
        sigma = max(estimates.noise.sigma or 0, estimates.least_sigma) or default
        return Start(sigma, sigma / estimates.transmission, estimates.strength)
