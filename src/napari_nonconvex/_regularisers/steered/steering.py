"""The steered D: differences of orders 1 to 3 along the axes and diagonals, weighted by a pilot."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._base import Array
from ..._image import gaussian_blur
from ..._image.filters import directions, gaussian_taps

# Each order's stencil has unit norm, and the odd ones are shared between the two voxels they join.
ORDER_FACTORS = (1 / 4, 1 / 6, 1 / 40)

# These, and the powers below, were fitted on half of the benchmark's pairs.
_WIDTHS = (1.05, 0.9, 2.8)  # over `pilot`: of the blurs for slope and bend, and of their pooling
_FLOOR = 0.1  # added to a pooled square, in which noise alone gives 1
_STRONGEST_LINK = 200.0
_DIAGONAL = 0.3  # how much a diagonal counts, beside an axis


class Steering:
    """The weights of the differences of a (batch, channel, *space) array, as flat arrays.

    `links[d]` joins each voxel to its neighbour in direction d. It is large where the pilot varies
    less that way than in the others, as along a filament. `strengths[k]` is near 1 where the pilot
    shows only noise, and falls with its slope and bend, the sooner the lower the order.
    """

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        self.shape, self.size = shape, math.prod(shape)
        self.directions = directions(len(shape) - 2)
        strides = np.cumprod((1, *shape[:2:-1]))[::-1]
        self.offsets = np.abs(np.array(self.directions) @ strides).astype(np.int64)
        self.slack = 16 * math.ceil(3 * int(self.offsets.max()) / 16)
        length = 1024 * math.ceil((self.size + 2 * self.slack) / 1024) + 80  # apart in the cache
        self.links = np.zeros((len(self.directions), length), dtype)
        self.strengths = np.zeros((3, length), dtype)

    def shaped(self, flat: Array) -> Array:
        """A view of a flat array with slack, in the image's shape."""
        return flat[self.slack : self.slack + self.size].reshape(self.shape)

    def close_borders(self) -> None:
        """Cut the links that would leave the image."""
        self.links[:, : self.slack] = 0
        for direction, link in zip(self.directions, self.links, strict=True):
            for axis, step in enumerate(direction, 2):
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

    def follow(
        self,
        f: Array,
        pilot: float,
        spacing: Sequence[float],
        in_sigmas: Callable[[Array], Array],
        correlations: Sequence[float],
    ) -> Iterator[None]:
        """Fill in the weights, pausing often. `in_sigmas` maps f to where its noise level is 1."""
        slope_widths, bend_widths, pool = (
            [factor * pilot / h for h in spacing] for factor in _WIDTHS
        )
        border = [(0, 0)] * 2 + [(1, 1)] * len(spacing)
        pilots = []
        for widths in (slope_widths, bend_widths):
            blurred = in_sigmas(gaussian_blur(f, widths)).astype(f.dtype, copy=False)
            pilots.append(np.pad(blurred, border, mode="edge"))
            yield
        slope, bend = np.zeros((2, len(f), 1, *f.shape[2:]), f.dtype)
        for direction, link in zip(self.directions, self.links, strict=True):
            behind, here, ahead = _neighbours(pilots[0], direction)
            squares = np.square(ahead - here) + np.square(here - behind)
            c0, c1, _ = _covariances(slope_widths, correlations, direction)
            s = _pooled(squares, pool, 4 * (c0 - c1))
            yield
            behind, here, ahead = _neighbours(pilots[1], direction)
            c0, c1, c2 = _covariances(bend_widths, correlations, direction)
            squares = np.square(ahead + behind - 2 * here)
            b = _pooled(squares, pool, 6 * c0 - 8 * c1 + 2 * c2)
            slope += s / len(self.directions)
            bend += b / len(self.directions)
            self.shaped(link)[...] = _activity(s, b)
            yield
        overall = _activity(slope, bend)
        for direction, link, offset in zip(self.directions, self.links, self.offsets, strict=True):
            steps = sum(map(abs, direction))
            stretch = (
                sum((h * step) ** 2 for h, step in zip(spacing, direction, strict=True)) / steps
            )
            view = self.shaped(link)
            np.minimum(overall / view, _STRONGEST_LINK, out=view)
            link[:-offset] = (link[:-offset] + link[offset:]) * (
                _DIAGONAL ** (steps - 1) / stretch / 2
            )
            yield
        self.close_borders()
        first, second, third = map(self.shaped, self.strengths)
        root = np.sqrt(bend)
        first[...] = 1 / (slope * slope * root)
        third[...] = 1 / (root * np.sqrt(root))
        second[...] = third / (root * np.sqrt(slope))

    def magnitude(self, u: Array, shares: Array) -> Array:
        """|Du|, as (batch, *space)."""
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
        factors = np.multiply(shares, ORDER_FACTORS).astype(u.dtype)
        total = np.einsum("k,ki,ki->i", factors, self.strengths, squares)
        return np.asarray(np.sqrt(self.shaped(total).sum(axis=1)))


def _covariances(
    widths: Sequence[float], correlations: Sequence[float], direction: Sequence[int]
) -> list[float]:
    """The covariance of blurred noise of level 1, between voxels 0, 1 and 2 steps apart."""
    axes = list(zip(widths, correlations, direction, strict=True))
    return [
        math.prod(_covariance(width, rho, lag * abs(step)) for width, rho, step in axes)
        for lag in range(3)
    ]


@functools.lru_cache(maxsize=256)
def _covariance(width: float, correlation: float, lag: int) -> float:
    overlaps = np.convolve(gaussian_taps(width), gaussian_taps(width))
    distances = np.arange(len(overlaps)) - len(overlaps) // 2 - lag
    return float(np.sum(overlaps * max(correlation, 0.0) ** (distances**2)))


def _neighbours(padded: Array, direction: Sequence[int]) -> Iterator[Array]:
    for sign in (-1, 0, 1):
        starts = [1 + sign * step for step in direction]
        yield padded[(..., *(slice(start, start - 2 or None) for start in starts))]


def _pooled(squares: Array, pool: Sequence[float], noise: float) -> Array:
    """The local mean over space and channels, in units of what the noise alone would give."""
    pooled = gaussian_blur(
        squares.mean(axis=1, keepdims=True) if squares.shape[1] > 1 else squares, pool
    )
    pooled *= 1 / noise
    pooled += _FLOOR
    return np.asarray(np.minimum(pooled, 1e8, out=pooled))


def _activity(slope: Array, bend: Array) -> Array:
    """slope^(7/4) · bend^(5/4)."""
    return np.asarray(slope * bend * np.sqrt(slope * np.sqrt(slope * bend)))
