"""The coarser levels of an image."""

import math
from collections.abc import Sequence

import dask.array as da
import numpy as np
from skimage.measure import block_reduce

from .._base import Array


def coarsened(image: da.Array, factors: Sequence[int], is_labels: bool) -> da.Array:
    """One voxel for each box of `factors`: its mean, or the label in its middle."""
    whole_boxes = [math.ceil(n / f) * f for n, f in zip(image.chunksize, factors, strict=True)]
    image = image.rechunk(whole_boxes)
    chunks = [
        tuple(math.ceil(n / factor) for n in lengths)
        for lengths, factor in zip(image.chunks, factors, strict=True)
    ]
    shrink = _middles if is_labels else _means
    meta = np.empty((0,) * image.ndim, image.dtype)
    return image.map_blocks(shrink, tuple(factors), chunks=chunks, meta=meta)


def _middles(block: Array, factors: tuple[int, ...]) -> Array:
    indices = (
        np.minimum(np.arange(0, n, factor) + factor // 2, n - 1)
        for n, factor in zip(block.shape, factors, strict=True)
    )
    return block[np.ix_(*indices)]


def _means(block: Array, factors: tuple[int, ...]) -> Array:
    """Of the voxels that are there: a box may have missing ones, or reach beyond the border."""
    known = np.isfinite(block)
    sums = block_reduce(np.where(known, block, 0), factors, func_kwargs={"dtype": np.float64})
    with np.errstate(invalid="ignore"):
        means = sums / block_reduce(known, factors)
    return np.asarray(means if block.dtype.kind == "f" else np.rint(means), block.dtype)
