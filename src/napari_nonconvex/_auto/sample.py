"""The parts of an image from which the choice is made. Nothing else here reads the image."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._declarations import Array

_SURVEY = 1 << 21  # voxels
_CROP_SIDES = {1: 1 << 14, 2: 128, 3: 40}
_MOST_READS = 1 << 26  # voxels to look through, in an image that is mostly blank
_BLOCK_SIDES = {1: 1 << 11, 2: 64, 3: 24}


def axis_order(stack: Array, spacing: Sequence[float]) -> tuple[int, ...]:
    """An order of the space axes that a transposed copy shares, so that it gets the same choice."""
    steps = (1 + (n >> 18 // len(spacing)) for n in stack.shape[1:])
    box: tuple[slice, ...] = (slice(1), *(slice(None, None, step) for step in steps))
    thinned = np.asarray(stack[box], float)[0]

    def key(axis: int) -> tuple[float, ...]:
        with np.errstate(invalid="ignore"):
            changes = np.abs(np.diff(thinned, axis=axis))
        return stack.shape[axis + 1], spacing[axis], float(changes[np.isfinite(changes)].sum())

    return tuple(sorted(range(len(spacing)), key=key))


def survey(stacks: Sequence[Array], order: Sequence[int], psf: Array | None) -> Array:
    """(crop, channel, *space) in float64, with the space axes in this order, and NaN if missing.

    It is all of a small image, or else crops from all over, which have room for the PSF.
    """
    channels, *lengths = stacks[0].shape
    shape = sides = [lengths[axis] for axis in order]
    if len(stacks) * channels * math.prod(shape) > _SURVEY:
        sides = _crop_sides(shape, psf)
    voxels = channels * math.prod(sides)
    starts = _starts(shape, sides)
    counts = (len(stacks), *map(len, starts))
    picks = np.random.default_rng(0).choice(
        math.prod(counts), min(math.prod(counts), 1 + _MOST_READS // voxels, 4096), replace=False
    )

    def crops() -> Iterator[Array]:
        for member, *cell in zip(*np.unravel_index(picks, counts), strict=True):
            box = [slice(s[i], s[i] + n) for s, i, n in zip(starts, cell, sides, strict=True)]
            crop = stacks[member][(slice(None), *(box[i] for i in np.argsort(order)))]
            crop = np.array(np.transpose(crop, (0, *np.add(order, 1))), float, order="C")
            crop[np.isinf(crop)] = np.nan
            yield crop

    varied = (c for c in crops() if np.fmax.reduce(c, None) > np.fmin.reduce(c, None))
    return np.stack(list(itertools.islice(varied, max(_SURVEY // voxels, 1))) or [next(crops())])


def representative_blocks(crops: Array, voxels: int, psf: Array | None) -> tuple[Array, Array]:
    """About this many voxels of a survey, as (block, channel, *space), and each block's weight.

    Blocks with more contrast hold more of the error. They are drawn more often, and weigh less.
    """
    if crops.size <= voxels:
        return crops, np.ones(len(crops))
    shape = crops.shape[2:]
    sides = _sides(shape, _BLOCK_SIDES) if psf is None else _crop_sides(shape, psf)
    blocks = [
        crop[(slice(None), *(slice(a, a + n) for a, n in zip(corner, sides, strict=True)))]
        for crop in crops
        for corner in itertools.product(*_starts(shape, sides))
    ]
    contrasts = np.array([_contrast(block) for block in blocks])
    contrasts = np.minimum(contrasts, 6 * contrasts.mean())
    if not contrasts.any():
        contrasts += 1
    ranks = np.argsort(contrasts.astype(np.float32), kind="stable")
    count = max(voxels // blocks[0].size, 1)
    marks = (np.arange(count) + 0.5) * contrasts.sum() / count
    drawn = ranks[np.searchsorted(np.cumsum(contrasts[ranks]), marks)]
    chosen, times = np.unique(drawn, return_counts=True)
    weights = times / contrasts[chosen]
    return np.stack([blocks[i] for i in chosen]), weights / weights.mean()


def _contrast(block: Array) -> float:
    """The standard deviation, less in proportion to what is missing."""
    known = block[~np.isnan(block)]
    return float(known.std()) * known.size / block.size if known.size else 0.0


def _crop_sides(shape: Sequence[int], psf: Array | None) -> list[int]:
    least = 1 if psf is None else np.add(psf.shape, 16)
    return [int(n) for n in np.minimum(np.maximum(_sides(shape, _CROP_SIDES), least), shape)]


def _sides(shape: Sequence[int], usual: dict[int, int]) -> list[int]:
    """A box of the usual volume. What a short axis can't give, the others make up."""
    sides, volume = list(shape), float(usual[len(shape)] ** len(shape))
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], round(volume ** (1 / (len(shape) - done))))
        volume /= sides[axis]
    return sides


def _starts(shape: Sequence[int], sides: Sequence[int]) -> list[list[int]]:
    """Along each axis, where the boxes that cover it begin."""
    return [
        np.linspace(0, n - side, math.ceil(n / side)).astype(int).tolist()
        for n, side in zip(shape, sides, strict=True)
    ]
