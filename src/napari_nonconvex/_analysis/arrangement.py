"""How a stack is shown to the network: with its coarsest axis first, and each voxel only once."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._base import Array

_THIN = 16  # voxels. A slice needs more along both of its sides.
_COARSER = 1.25  # a smaller ratio of voxel sizes doesn't count
_REPEATED = 0.3  # the least share of copies along an axis: that of an enlargement by 1.5
_MOST_COPIES = 6
_FEWEST = 1024  # distinct voxels, that can show whether they are noisy


def axis_order(stack: Array, spacing: Sequence[float]) -> tuple[int, ...]:
    """The space axes of a (channel, *space) array, with the one across its slices first.

    That is the coarsest, or else the shortest. A transposed copy gets the same order of the same
    axes, and so the transposed result.
    """
    steps = [1 + (n >> 18 // len(spacing)) for n in stack.shape[1:]]
    thinned = np.asarray(stack[0][tuple(slice(None, None, step) for step in steps)], float)

    def key(axis: int) -> tuple[float, ...]:
        with np.errstate(invalid="ignore"):
            changes = np.abs(np.diff(thinned, axis=axis))
        length = stack.shape[axis + 1]
        coarseness = round(math.log(spacing[axis], _COARSER))
        return min(length, _THIN), -coarseness, length, -changes[np.isfinite(changes)].sum()

    return tuple(sorted(range(len(spacing)), key=key))


@dataclass(frozen=True, eq=False)
class Arrangement:
    """It acts on the last axes of an array, which are those of space."""

    order: tuple[int, ...]
    # For each axis, in the new order: which of its slices are no copy of the one before, or None.
    distinct: tuple[Array | None, ...]

    @classmethod
    def of(cls, stack: Array, order: Sequence[int], *, drops_copies: bool) -> Self:
        """Enlarging by nearest neighbours makes copies, whose noise passes for flat structure."""
        axes = [axis - len(order) for axis in order]
        whole = cls(tuple(order), (None,) * len(order))
        if not drops_copies:
            return whole
        distinct = tuple(_distinct(stack, axis) for axis in axes)
        shares = [1.0 if each is None else each.mean() for each in distinct]
        is_enough = math.prod(stack.shape[-len(order) :]) * math.prod(shares) >= _FEWEST
        return cls(tuple(order), distinct) if is_enough else whole

    def forth(self, array: Array) -> Array:
        array = _transposed(array, self.order)
        for axis, distinct in enumerate(self.distinct, -len(self.order)):
            if distinct is not None:
                array = array.compress(distinct, axis)
        return array

    def back(self, array: Array) -> Array:
        for axis, distinct in enumerate(self.distinct, -len(self.order)):
            if distinct is not None:
                array = array.take(np.cumsum(distinct) - 1, axis)
        return _transposed(array, np.argsort(self.order).tolist())


def _transposed(array: Array, order: Sequence[int]) -> Array:
    lead = array.ndim - len(order)
    return array.transpose(*range(lead), *(lead + axis for axis in order))


def _distinct(stack: Array, axis: int) -> Array | None:
    """None unless many of the slices are copies. Blank ones are no evidence of that."""
    slices = np.moveaxis(stack, axis, 0)
    others = tuple(range(1, slices.ndim))
    if slices[0].size < _THIN:
        return None
    thinned = slices[:, *(slice(n // 32, None, 1 + n // 16) for n in slices.shape[1:])]
    if np.mean(~(thinned[1:] < thinned[:-1]).any(others)) < _REPEATED:  # nearly every image
        return None
    is_copy = np.array([np.array_equal(*pair, True) for pair in itertools.pairwise(slices)])
    has_detail = np.fmin.reduce(slices[1:], others) < np.fmax.reduce(slices[1:], others)
    if np.count_nonzero(is_copy & has_detail) <= _REPEATED * np.count_nonzero(has_detail):
        return None
    distinct = np.append(True, ~is_copy)
    lengths = np.diff(np.flatnonzero(distinct), append=len(distinct))
    if lengths[np.append(has_detail[0], has_detail)[distinct]].max(initial=0) > _MOST_COPIES:
        return None  # the flat parts of a drawing
    distinct[-1] |= is_copy.all()  # an axis keeps at least two voxels
    return distinct
