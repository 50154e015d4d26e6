"""What a solve is given: a model, and the setting that it runs in."""

from dataclasses import dataclass

from .._declarations import Array
from .._noise import Noise
from .._operators.steering import Steered
from ..potentials import Potential
from .base import Solver


@dataclass(frozen=True)
class Model:
    """What can be chosen automatically, all resolved."""

    weight: float
    potential: Potential
    order: float | Steered
    noise: Noise
    solver: Solver


@dataclass(frozen=True, eq=False)
class Setting:
    """What only the user knows. The spacing and the cleaned PSF cover the stack's space axes."""

    spacing: tuple[float, ...]
    psf: Array | None = None
    nonnegative: bool = False
    max_num_iter: int = 200
    tol: float = 1e-4
    workers: int = 1
