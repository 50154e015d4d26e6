"""The potentials and regularisers among which the automatic choice picks."""

from .._energy.traits import traits_of
from ..potentials import TV, Log, Potential, Quadratic, Saturating
from . import PLAIN
from .base import Regulariser
from .deblurred import Deblurred
from .finite_differences import MIXED, FiniteDifferences
from .learned import Learned

Pairing = tuple[Potential, Regulariser]

DECONVOLVER: Regulariser = Deblurred()  # the usual choice under a PSF
_SMOOTH = FiniteDifferences(MIXED)


def contenders(
    potential: Potential | None, regulariser: Regulariser | None, blurred: bool, ndim: int
) -> list[Pairing]:
    """Those that agree with what is pinned. None is automatic."""
    if potential and regulariser:
        return [(potential, regulariser)]
    if regulariser:
        return _with_potentials(regulariser, blurred)
    takes_network = not blurred and ndim in Learned.ndims
    if potential and blurred:
        return [(potential, PLAIN), (potential, DECONVOLVER)]
    if potential:
        is_learned = takes_network and traits_of(potential).quadratic
        return [(potential, PLAIN), (potential, Learned() if is_learned else _SMOOTH)]
    if not (blurred or takes_network):
        return [(Saturating(), PLAIN), (Log(), _SMOOTH)]  # these measure best on signals
    adaptive = DECONVOLVER if blurred else Learned()
    return _with_potentials(PLAIN, blurred) + _with_potentials(adaptive, blurred)


def denoiser(sigma: float) -> Pairing:
    """What needs no trials: under noise of this level, its weight is that level."""
    return Quadratic(sigma), Learned()


def _with_potentials(regulariser: Regulariser, blurred: bool) -> list[Pairing]:
    if regulariser.is_adaptive:
        return [(regulariser.plain_potential, regulariser)]
    potentials = [TV(), Log()] if blurred else [Saturating()]
    return [(potential, regulariser) for potential in potentials]
