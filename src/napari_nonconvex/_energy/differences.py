"""D: first differences, second differences, or a mix of both."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import DTypeLike

from .._base import Array
from .._kernels.threads import in_slabs


@dataclass(frozen=True)
class Differences:
    """|Du|² = (2 − order)²·|∇u|² + (order − 1)²·|Hessian u|², summed over the channels too.

    A difference that would reach past the border is zero. For the gradient that is Neumann's
    condition, and the Hessian then costs a ramp nothing.
    """

    spacing: tuple[float, ...]
    order: float = 1

    @property
    def components(self) -> list[tuple[float, tuple[int, ...]]]:
        """For each component of Du, its factor and the axes along which it takes a difference."""
        axes = range(len(self.spacing))
        parts: list[tuple[float, tuple[int, ...]]] = [(2 - self.order, (axis,)) for axis in axes]
        for i, j in combinations_with_replacement(axes, 2):
            parts.append(((self.order - 1) * (1 if i == j else math.sqrt(2)), (i, j)))
        return [(c / math.prod(self.spacing[a] for a in along), along) for c, along in parts if c]

    @property
    def bound(self) -> float:
        """An upper bound on ‖D‖²."""
        return sum(factor**2 * 4.0 ** len(along) for factor, along in self.components)

    def __call__(self, u: Array) -> Array:
        """Du, with its components along a new first axis."""
        result = np.zeros((len(self.components), *u.shape), u.dtype)
        for component, (inside, values) in zip(result, self._apply(u), strict=True):
            component[inside] = values
        return result

    def adjoint(self, p: Array) -> Array:
        """Dᵀp. For the gradient, that is −div p."""
        result = np.zeros(p.shape[1:], p.dtype)
        for component, (factor, along) in zip(p, self.components, strict=True):
            values = component[_inside(along)]
            if factor != 1:
                values = factor * values
            if len(along) == 2:
                values = _add_adjoint(None, values, along[1] + 1, result.shape)
            _add_adjoint(result, values, along[0] + 1, result.shape)
        return result

    def magnitude(self, u: Array, workers: int = 1) -> Array:
        """|Du|, without the channel axis."""
        result = np.empty(u.shape[1:], u.dtype)

        def fill(rows: slice) -> None:
            low = max(rows.start - (self.order > 1), 0)
            slab = u[:, low : rows.stop + 1]
            squares = np.zeros(slab.shape, u.dtype)
            for inside, values in self._apply(slab):
                squares[inside] += np.square(values, out=values)
            total = squares[0] if len(u) == 1 else squares.sum(axis=0)
            np.sqrt(total[rows.start - low : rows.stop - low], out=result[rows])

        in_slabs(fill, len(result), u.size, workers)
        return result

    def spectrum(self, frequencies: Sequence[Array]) -> Array:
        """The eigenvalues of DᵀD without borders, on an open grid of radians for each voxel."""
        single = [2 - 2 * np.cos(frequency) for frequency in frequencies]
        terms = (c**2 * math.prod(single[axis] for axis in along) for c, along in self.components)
        return np.asarray(sum(terms))

    def stencil(self, shape: tuple[int, ...], dtype: DTypeLike) -> tuple[Array, Array, Array]:
        """D on a flattened grid: four offsets and factors for each component, and where it lives.

        Bit k of the last array is set at the voxels that have component k.
        """
        offsets = []
        factors = []
        inside = np.zeros((1, *shape), np.uint16)
        for k, (factor, along) in enumerate(self.components):
            a, b = (math.prod(shape[axis + 1 :]) for axis in (along[-1], along[0]))
            if len(along) == 1:
                offsets.append((0, 0, a, a))
            else:
                offsets.append((-a, 0, 0, a) if along[0] == along[1] else (0, a, b, a + b))
            factors.append(
                np.multiply(factor, (-1, 0, 0, 1) if len(along) == 1 else (1, -1, -1, 1))
            )
            inside[_inside(along)] |= 1 << k
        return np.array(offsets, np.int64), np.array(factors, dtype), inside.reshape(-1)

    def _apply(self, u: Array) -> Iterator[tuple[tuple[slice, ...], Array]]:
        for factor, along in self.components:
            values = u
            for axis in along:
                values = np.diff(values, axis=axis + 1)
            if factor != 1:
                values *= factor
            yield _inside(along), values


def _inside(along: tuple[int, ...]) -> tuple[slice, ...]:
    """Where a component lives: a first difference looks forward, and a second one is centred."""
    spans = [slice(None), slice(None, -1), slice(1, -1)]
    return (slice(None), *(spans[along.count(axis)] for axis in range(max(along) + 1)))


def _add_adjoint(total: Array | None, values: Array, axis: int, shape: tuple[int, ...]) -> Array:
    """Add the adjoint of `np.diff` along an axis to `total`, or to zeros."""
    if total is None:
        grown = list(values.shape)
        grown[axis] = min(grown[axis] + 1, shape[axis])
        total = np.zeros(grown, values.dtype)
    before = (slice(None),) * axis
    total[(*before, slice(1, None))] += values
    total[(*before, slice(None, -1))] -= values
    return total
