"""What is minimised."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._declarations import Array
from ._kernels.threads import run_all, split
from ._operators import Blur, Differences
from ._traits import Traits, threshold, traits_of
from .potentials import Potential

Formula = Callable[[Array], Array]

_CHUNK = 1 << 16  # a formula's temporary arrays then stay in the cache
_FILLED = 2  # the voxels at the rim of a hole that are filled in


@dataclass(frozen=True, eq=False)
class Problem:
    """E(u) = ½ Σ confidence·(Ku − f)² + weight · Σ φ(|Du|), over u ≥ lower_bound.

    Arrays are (channel, *space), C-ordered, and in the working precision and units. With a blur
    they cover its margins too. Where the confidence is 0, f holds a first guess of u.
    """

    f: Array
    weight: float
    potential: Potential
    differences: Differences
    blur: Blur | None = None
    confidence: Array | None = None  # None is 1 everywhere; without a blur, only 0 or 1
    lower_bound: float = -math.inf
    spread: float = 1.0  # the RMS contrast of f
    tol: float = 1e-4
    workers: int = 1

    @cached_property
    def traits(self) -> Traits:
        return traits_of(self.potential)

    @cached_property
    def threshold(self) -> float:
        return threshold(self.potential, self.weight)

    @cached_property
    def void(self) -> Array | None:
        """The voxels deep inside a hole in the data, which the penalty leaves out.

        Small gaps are filled in, and so join their two sides. A large hole acts as a border
        instead: it would take long to fill, and would tie together parts that are far apart.
        """
        if self.blur or self.confidence is None:
            return None
        from scipy import ndimage

        void = ndimage.minimum_filter(~self.confidence.any(axis=0), 2 * _FILLED + 1, mode="nearest")
        return void if void.any() else None

    @cached_property
    def _least_energy(self) -> float:
        with np.errstate(all="ignore"):
            at_zero = float(np.nan_to_num(self.potential(np.zeros(1))[0]))
        counted = self.f[0].size - (0 if self.void is None else np.count_nonzero(self.void))
        return self.weight * at_zero * int(counted)

    def tolerance(self, energy: float) -> float:
        """How far above the minimum an energy may be: `tol` of it, plus what rounding hides."""
        rounding = float(np.finfo(self.f.dtype).eps) * self.spread
        hidden = self.f.size * rounding * (0.25 * self.threshold + 1000 * rounding)
        return self.tol * abs(energy - self._least_energy) + hidden

    def fidelity(self, u: Array) -> float:
        """The data term."""
        squares = np.square((self.blur(u) if self.blur else u) - self.f)
        if self.confidence is not None:
            squares *= self.confidence
        return 0.5 * float(squares.sum(dtype=float))

    def energy(self, u: Array) -> float:
        """E(u)."""
        t = self.differences.magnitude(u)
        return self.fidelity(u) + self.weight * self.total(self.potential, t)

    def total(self, formula: Formula, t: Array) -> float:
        """Σ formula(t), outside the void."""
        flat = t.reshape(-1) if self.void is None else t[~self.void]
        return self._by_chunks(lambda chunk: float(formula(flat[chunk]).sum()), flat.size)

    def evaluate(self, formula: Formula, t: Array, out: Array) -> Array:
        """Write formula(t) to `out`, which may be t."""
        source, target = t.reshape(-1), out.reshape(-1)

        def fill(chunk: slice) -> float:
            target[chunk] = formula(source[chunk])
            return 0.0

        self._by_chunks(fill, source.size)
        return out

    def _by_chunks(self, function: Callable[[slice], float], size: int) -> float:
        def span_of(span: tuple[int, int]) -> list[float]:
            return [function(slice(i * _CHUNK, (i + 1) * _CHUNK)) for i in range(*span)]

        spans = split(math.ceil(size / _CHUNK), size // 4, self.workers)
        return math.fsum(value for values in run_all(span_of, spans) for value in values)
