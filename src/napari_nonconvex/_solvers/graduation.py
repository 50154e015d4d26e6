"""Liu and Gao's families of potentials φₑ, which run from TV at e = 0 to φ at e = 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._declarations import Array
from ..potentials import Potential


@dataclass(frozen=True)
class Graduated(Potential):
    """φₑ(t) = φ(a·t)/a, with a = e in the old family, and e(cx + e)/(1 + c·e·x) in the new.

    With x = t/scale and the fractional potential, those are the paper's x/(1 + ex) and
    1/gₑ = 1/x + a. A power has no slope at 0 for φ(a·t)/a to tend to, so with `blend`,
    φₑ(t) = (1 − a)·slope·t + a·φ(t) instead.
    """

    target: Potential
    slope: float  # of the TV at e = 0
    e: float
    c: float | None  # over the scale; None is the old family
    blend: bool

    def _a(self, t: Array) -> tuple[Any, Any]:
        """a, and its derivative in t."""
        e, c = self.e, self.c
        if c is None:
            return e, 0.0
        return e * (c * t + e) / (1 + c * e * t), e * c * (1 - e * e) / (1 + c * e * t) ** 2

    def _phi(self, t: Array) -> Any:
        return self.target(t) - float(self.target(np.zeros(1))[0])

    def __call__(self, t: Array) -> Any:
        a, _ = self._a(t)
        if self.blend or not self.e:
            return (1 - a) * self.slope * t + a * self._phi(t)
        return self._phi(a * t) / a

    def derivative(self, t: Array) -> Any:
        a, rate = self._a(t)
        if self.blend or not self.e:
            mixed = (1 - a) * self.slope + a * self.target.derivative(t)
            return mixed + rate * (self._phi(t) - self.slope * t)
        steepness = self.target.derivative(a * t)
        return steepness + rate / a * (t * steepness - self._phi(a * t) / a)
