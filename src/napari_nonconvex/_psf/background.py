"""Tell a camera's pedestal and noise from the faint tails of a PSF, and remove them."""

import math
from collections.abc import Callable

import numpy as np

from .._base import Array
from .packing import LEVELS


def without_background(kernel: Array, tell: Callable[[str], None]) -> Array:
    """The PSF less its pedestal, and with no negative values. `tell` gets what was done."""
    from scipy import ndimage

    shells = _outer_shells(kernel)
    window = [min(5, n // 8 * 2 + 1) for n in kernel.shape]
    smooth = ndimage.uniform_filter(kernel, window)
    floor = noise = 0.0
    if shells:
        outer = np.concatenate(shells)
        noise = 1.48 * float(np.median(np.abs((kernel - smooth).flat[outer])))
        if _levels_off(kernel, shells[0], shells[1], noise):
            # Out-of-focus light fills the corners of a widefield PSF, so look where it's darkest.
            darkest = np.quantile(smooth, 0.02) + 2 * noise / math.sqrt(math.prod(window))
            floor = float(min(darkest, kernel.flat[outer].mean()))
    if floor and _is_symmetric(kernel):
        # With no noise, no voxel lies below a pedestal. Diffraction rings dip below their mean,
        # and even where they are darkest they can hold a tenth of the light.
        lowest = max(float(kernel.min()), 0.0)
        plain = lowest > 0.9 * floor or lowest * kernel.size > 0.25 * kernel.sum()
        floor = lowest if plain else 0.0
        noise = 0.0
    if floor * kernel.size < 0.01 * np.abs(kernel).sum():
        floor = 0.0
    lowest = (kernel.min() - floor) / (kernel.max() - floor)
    if lowest < -0.25:
        raise ValueError(
            f"psf has negative values down to {-lowest:.0%} of its peak, so it is not a blur. "
            "Pass the image of a point source."
        )
    if floor:
        tell(f"psf stands on a background of {floor:.4g}, which was removed.")
    elif lowest < -1e-6:
        tell("psf has negative values. They were removed as background noise.")
    else:
        return np.maximum(kernel, 0)
    # Clipping at zero alone would leave the noise's positive half as a new pedestal. So a voxel
    # within the noise takes its neighbourhood's mean, where that stands out of its own noise.
    kernel, limit = kernel - floor, min(3.5 * noise, 0.25 * (kernel.max() - floor))
    haze = ndimage.uniform_filter(np.minimum(kernel, limit), window)
    haze[haze < limit / math.sqrt(math.prod(window))] = 0
    return np.where(kernel > limit, kernel, haze)


def _is_symmetric(kernel: Array) -> bool:
    """Whether its rows mirror about their peak, as those of a computed PSF do and noise doesn't."""
    profile = kernel.reshape(-1, kernel.shape[-1]).sum(axis=0)
    peaks = np.flatnonzero(profile >= profile.max() - 1e-6 * abs(profile.max()))
    ends = int(peaks[0] + peaks[-1]) + 1
    rows = kernel[..., max(ends - len(profile), 0) : ends]
    roots = np.sqrt(np.abs(rows / kernel.max()))  # which a recipe rounds
    return rows.shape[-1] > 2 and np.allclose(roots, roots[..., ::-1], 5e-5, 1.5 / LEVELS)


def _outer_shells(kernel: Array) -> list[Array]:
    """The flat indices of the voxels far from the peak, and of those farthest from it.

    A small kernel has none: both shells are its corners, which are alike on any background.
    """
    peak = np.unravel_index(kernel.argmax(), kernel.shape)
    offsets = np.ix_(*((np.arange(n) - at) / n for n, at in zip(kernel.shape, peak, strict=True)))
    squares = np.ravel(sum(offset**2 for offset in offsets))
    far, farthest = np.split(np.argsort(squares), [kernel.size * 3 // 4, kernel.size * 9 // 10])[1:]
    distinct = len(far) >= 3 and squares[farthest].mean() > 1.15 * squares[far].mean()
    return [far, farthest] if distinct else []


def _levels_off(kernel: Array, far: Array, farthest: Array, noise: float) -> bool:
    """Unlike the tail of a PSF, a pedestal is as high far from the peak as further out."""
    level = float(kernel.flat[farthest].mean())
    fall = float(kernel.flat[far].mean()) - level - 3 * noise / math.sqrt(len(farthest))
    height = float(kernel.max()) - level
    return height > 1e-6 * level > 0 and height > 8 * noise and fall < min(level / 5, height / 30)
