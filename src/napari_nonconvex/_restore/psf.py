"""Make a measured or computed PSF fit to convolve with. A cleaned PSF passes through unchanged."""

from typing import Any

import numpy as np

from .._declarations import Array
from .layout import Layout
from .values import warn


def clean_psf(psf: Any, layout: Layout) -> Array:
    """A PSF over `layout.axes`: no background, centred, of odd sizes, and with a sum of 1."""
    kernel = _centred(_without_background(_checked(psf, len(layout.axes))))
    # Light from further away than the image is wide can't be told from a smooth background.
    radii = [
        min(size // 2, layout.shape[axis] // 2)
        for size, axis in zip(kernel.shape, layout.axes, strict=True)
    ]
    kernel = _around_middle(kernel, radii)
    if not kernel.any():
        raise ValueError("psf has no light within the image's size of its centre. Check its axes.")
    support = np.argwhere(kernel > 1e-9 * kernel.max()) - np.array(kernel.shape) // 2
    kernel = _around_middle(kernel, np.abs(support).max(axis=0))
    total = kernel.sum()
    return np.asarray(kernel if abs(total - 1) < 1e-12 else kernel / total)


def stack_psf(psf: Array, layout: Layout) -> Array | None:
    """A cleaned PSF over the space axes of a stack, or None if it doesn't blur."""
    in_image_order = psf.transpose(np.argsort(layout.axes))
    shape = [psf.shape[layout.axes.index(axis)] for axis in layout.space_axes]
    return in_image_order.reshape(shape) if psf.size > 1 else None


def _checked(psf: Any, ndim: int) -> Array:
    try:
        kernel = np.asarray(psf)
    except ValueError:
        raise ValueError("psf is not a rectangular array. Pass an array of numbers.") from None
    if kernel.dtype.kind not in "biuf" or not kernel.ndim:
        raise TypeError(
            f"psf must be an array of real numbers, such as psfs.gaussian(1.5), not {psf!r:.60}."
        )
    kernel = kernel.astype(float)
    if not np.isfinite(kernel).all():
        raise ValueError("psf holds NaN or infinite values. Replace them, or measure it again.")
    if not kernel.size or kernel.max() <= 0:
        raise ValueError("psf is empty, all zero or negative. Pass the image of a point source.")
    while kernel.ndim > ndim and 1 in kernel.shape:
        kernel = kernel.squeeze(kernel.shape.index(1))
    if kernel.ndim > ndim:
        raise ValueError(
            f"psf has shape {kernel.shape}, but only {ndim} axes are smoothed. "
            "Pass its focal plane, or smooth more axes."
        )
    return kernel.reshape((1,) * (ndim - kernel.ndim) + kernel.shape)


def _without_background(kernel: Array) -> Array:
    """Remove a floor. Unlike the tail of a PSF, it is as high far from the peak as further out."""
    peak = np.unravel_index(kernel.argmax(), kernel.shape)
    offsets = np.ix_(*((np.arange(n) - at) / n for n, at in zip(kernel.shape, peak, strict=True)))
    squares = np.ravel(sum(offset**2 for offset in offsets))
    shells = np.split(np.argsort(squares), [kernel.size * 3 // 4, kernel.size * 9 // 10])[1:]
    far, farthest = (kernel.reshape(-1)[shell] for shell in shells)
    floor = noise = 0.0
    # In a small kernel both shells are its corners, which are alike whatever the background.
    if len(far) >= 3 and squares[shells[1]].mean() > 1.15 * squares[shells[0]].mean():
        outer = np.concatenate([far, farthest])
        is_flat = np.mean(farthest) > 0.8 * np.mean(far) > 0
        matters = np.mean(outer) * kernel.size > 0.01 * kernel.sum()
        if is_flat and matters and 3 * np.mean(outer) < kernel.max() and np.median(outer) > 0:
            floor = float(np.mean(outer))
        noise = float(np.std(outer))
    lowest = (kernel.min() - floor) / (kernel.max() - floor)
    if lowest < -0.25:
        raise ValueError(
            f"psf has negative values down to {-lowest:.0%} of its peak, so it is not a blur. "
            "Pass the image of a point source."
        )
    if floor:
        warn(f"psf stands on a background of {floor:.4g}, which was removed.")
    elif lowest < -1e-6:
        warn("psf has negative values. They were removed as background noise.")
    else:
        return np.maximum(kernel, 0)
    # Clipping at zero alone would leave the noise's positive half as a new pedestal.
    kernel = kernel - floor
    return np.where(kernel > min(3 * noise, 0.25 * kernel.max()), kernel, 0)


def _centred(kernel: Array) -> Array:
    """Put the peak on the middle voxel. A flat top, or a ring, counts by its centroid."""
    from scipy import ndimage

    middle = (np.array(kernel.shape) - 1) / 2
    top = np.argwhere(kernel >= 0.99 * kernel.max()).mean(axis=0)
    body = np.array(ndimage.center_of_mass(np.maximum(kernel - 0.5 * kernel.max(), 0)))
    # Noise moves the highest voxel of a broad peak about, but not the peak as a whole.
    is_broad = np.abs(body - middle).max() < 0.25 and np.abs(top - middle).max() > 0.75
    centre = middle if is_broad else np.round(2 * top) / 2
    nearest = np.floor(centre).astype(int)
    if np.any(centre != nearest) or np.any(centre != middle):
        where = ", ".join(f"{at:g}" for at in centre)
        warn(
            f"psf of shape {kernel.shape} was centred on its peak, at index ({where}), so that "
            "the image doesn't shift."
        )
    for axis in np.flatnonzero(centre != nearest):  # onto the points halfway between the voxels
        kernel = np.pad(kernel, [(1, 0) if a == axis else (0, 0) for a in range(kernel.ndim)])
        cubic = np.array([-1, 9, 9, -1]) / 16
        kernel = ndimage.correlate1d(kernel, cubic, axis, mode="constant", origin=-1)
        nearest[axis] += 1
    lacking = np.array(kernel.shape) - 1 - 2 * nearest
    return np.pad(np.maximum(kernel, 0), [(max(n, 0), max(-n, 0)) for n in lacking])


def _around_middle(kernel: Array, radii: Any) -> Array:
    spans = (slice(n // 2 - r, n // 2 + r + 1) for n, r in zip(kernel.shape, radii, strict=True))
    return kernel[tuple(spans)]
