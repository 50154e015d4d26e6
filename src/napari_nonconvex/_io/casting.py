"""Turning real values into the type on disk."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base import Array, DType
from .._base.warnings import warn


@dataclass(frozen=True)
class Cast:
    """To `dtype`, such that stored * slope + intercept is the real value."""

    dtype: DType
    rescale: tuple[float, float] = (1.0, 0.0)

    def __call__(self, block: Array) -> tuple[Array, NDArray[np.int64]]:
        """The block, rounded and clipped, and the counts of clipped and of missing voxels."""
        if self.dtype.kind == "f" or (self.rescale == (1, 0) and block.dtype == self.dtype):
            return block.astype(self.dtype, copy=False), np.zeros(2, np.int64)
        slope, intercept = self.rescale
        values = block.astype(np.float64)
        values -= intercept
        values /= slope
        np.rint(values, out=values)
        missing = np.isnan(values)
        values[missing] = 0
        limits = np.iinfo(self.dtype)
        # The largest 64-bit integers round up as floats, and would wrap around.
        top = limits.max if limits.bits < 64 else np.nextafter(float(limits.max), 0)
        clipped = np.count_nonzero((values < limits.min) | (values > top))
        np.clip(values, limits.min, top, out=values)
        return values.astype(self.dtype), np.array([clipped, missing.sum()])

    def warn(self, name: str, losses: NDArray[np.int64]) -> None:
        clipped, missing = losses
        if clipped:
            warn(
                f"{name}: {clipped:,} voxels lie outside the range of {self.dtype} and were "
                "clipped. Save as float32 to keep them."
            )
        if missing:
            warn(
                f"{name}: {missing:,} missing voxels were stored as 0, since {self.dtype} has no "
                "NaN. Save as float32 to keep them."
            )
