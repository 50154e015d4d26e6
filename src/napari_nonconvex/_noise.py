"""Noise models."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from ._declarations import Array, Declared, Parameter


class Noise(Declared):
    """A kind of noise. This base class is white, with the same variance everywhere."""

    registry: ClassVar[dict[str, Any]] = {}

    def stabilise(self, f: Array) -> Array:
        """Map intensities so that the noise has one variance. It never changes `f`."""
        return f

    def unstabilise(self, u: Array) -> Array:
        """Map a denoised, stabilised image back, without bias."""
        return u

    def variance(self, f: Array) -> Array | None:
        """The variance at these intensities, over that after `stabilise`; None if it's 1."""
        return None


@dataclass(frozen=True)
class Gaussian(Noise):
    """Additive noise of one strength."""

    name = "gaussian"
    sigma: Annotated[
        float | None,
        Parameter("Noise level", "Its standard deviation", intensity=True, includes_minimum=True),
    ] = None
