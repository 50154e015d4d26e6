"""The network's D: weighted differences of orders 1 to 3 along the axes and diagonals."""

import math
from collections.abc import Sequence

import numpy as np

from .._base import Array
from .._image.filters import directions

# Each order's stencil has unit norm, and the odd ones are shared between the two voxels they join.
ORDER_FACTORS = (1 / 4, 1 / 6, 1 / 40)
NUM_ORDERS = len(ORDER_FACTORS)


class Steering:
    """The weights of the differences of a (channel, *space) array, as flat arrays.

    `links[d]` joins each voxel to its neighbour in direction d, and `strengths[k]` weighs the
    differences of order k + 1 there. A difference has the weakest link that it spans.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.size = math.prod(shape)
        self.directions = directions(len(shape) - 1)
        strides = np.cumprod((1, *shape[:1:-1]))[::-1]
        self.offsets = np.abs(np.array(self.directions) @ strides).astype(np.int64)
        self.slack = 16 * math.ceil(3 * int(self.offsets.max()) / 16)
        length = 1024 * math.ceil((self.size + 2 * self.slack) / 1024) + 80  # apart in the cache
        self.links = np.zeros((len(self.directions), length), np.float32)
        self.strengths = np.zeros((NUM_ORDERS, length), np.float32)

    def shaped(self, flat: Array) -> Array:
        """A view of a flat array with slack, in the image's shape."""
        return flat[self.slack : self.slack + self.size].reshape(self.shape)

    def as_stacks(self, rows: Array) -> Array:
        """A view of the links or the strengths, as (kind, channel, z, y, x)."""
        channels, *space = self.shape
        core = rows[:, self.slack : self.slack + self.size]
        return core.reshape(len(rows), channels, *(1, *space)[-3:])

    def padded(self, margins: Sequence[tuple[int, int]]) -> "Steering":
        """For the array that has these margins along its space axes, in which it is mirrored."""
        widths = [(0, 0), *margins]
        wider = Steering(tuple(np.add(self.shape, np.sum(widths, axis=1)).tolist()))
        pairs = zip((*self.links, *self.strengths), (*wider.links, *wider.strengths), strict=True)
        for own, new in pairs:
            wider.shaped(new)[...] = np.pad(self.shaped(own), widths, "symmetric")
        return wider

    def close_borders(self) -> None:
        """Cut the links that would leave the image."""
        for direction, link in zip(self.directions, self.links, strict=True):
            for axis, step in enumerate(direction, 1):
                if step:
                    self.shaped(link)[(slice(None),) * axis + (-1 if step > 0 else 0,)] = 0

    def isolate(self, voxels: Array) -> None:
        """Cut every link of some voxels, which a boolean array over space marks."""
        marked = np.zeros(self.links.shape[1], bool)
        self.shaped(marked)[...] = voxels
        for link, offset in zip(self.links, self.offsets, strict=True):
            link[marked | np.roll(marked, -offset)] = 0

    def stretch(self, spacing: Sequence[float], power: float) -> None:
        """Divide each link by its squared length, beside that at unit spacing, to this power."""
        for direction, link in zip(self.directions, self.links, strict=True):
            if (squared := np.mean(np.square(spacing), where=np.array(direction) != 0)) != 1:
                link *= float(squared) ** -power

    def magnitude(self, u: Array) -> Array:
        """|Du|, over space."""
        squares = np.zeros((3, self.links.shape[1]), u.dtype)
        flat = np.zeros_like(squares[0])
        self.shaped(flat)[...] = u
        for e, o in zip(self.links, self.offsets, strict=True):
            first = np.roll(flat, -o) - flat
            second = first - np.roll(first, o)
            near = np.minimum(e, np.roll(e, o))
            third = np.minimum(near, np.roll(e, -o)) * np.square(np.roll(second, -o) - second)
            first = e * first**2
            squares[0] += first + np.roll(first, o)
            squares[1] += near * second**2
            squares[2] += third + np.roll(third, o)
        factors = np.array(ORDER_FACTORS, u.dtype)
        total = np.einsum("k,ki,ki->i", factors, self.strengths, squares)
        return np.asarray(np.sqrt(self.shaped(total).sum(axis=0)))
