"""Bring a PSF to another voxel size."""

from typing import Any

import numpy as np

from ._declarations import Array


def resample(kernel: Array, widths: Array) -> Array:
    """Share the light among voxels that are `widths` times as wide, centred on the peak."""
    from scipy.interpolate import CubicSpline

    if not np.isfinite(kernel).all():
        return kernel  # restore says what is wrong
    peak = np.unravel_index(np.argmax(kernel), kernel.shape)
    kernel = kernel.astype(float)
    for axis, (n, width) in enumerate(zip(kernel.shape, widths, strict=True)):
        profile = np.moveaxis(kernel, axis, 0).reshape(n, -1).sum(1)
        centre = _top(profile, int(peak[axis])) + 0.5
        # Whole voxels only: a partly filled one at the border would hide a camera's pedestal.
        before, after = (max(int(room / width - 0.5 + 1e-9), 0) for room in (centre, n - centre))
        borders = np.clip(centre + width * (np.arange(-before, after + 2) - 0.5), 0, n)
        total = np.insert(np.cumsum(kernel, axis), 0, 0, axis)
        light: Any = CubicSpline(np.arange(n + 1), total, axis=axis)(borders)
        kernel = np.maximum(np.diff(light, axis=axis), min(kernel.min(), 0))
    return kernel


def _top(profile: Array, at: int) -> float:
    """The top of the parabola through a peak and its neighbours."""
    if not 0 < at < len(profile) - 1:
        return at
    before, here, after = profile[at - 1 : at + 2]
    curvature = before - 2 * here + after
    return at + float(
        np.clip((before - after) / (2 * curvature), -0.5, 0.5) if curvature < 0 else 0
    )
