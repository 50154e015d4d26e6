"""The PSF of a microscope, from its optics."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import Array
from .._base.cancelling import checkpoint
from .._base.warnings import warn

_MAX_VOXELS = 2**26
_MOST_TERMS = 2**18  # of the integrals, between two checkpoints


def microscope_psf(
    aperture: float,
    index: float,
    emission: float,
    excitation: float | None,
    pinhole: float,
    spacing: Sequence[float],
    shape: Sequence[int] | None,
) -> Array:
    """Compute the light on a fine grid, and integrate it over each pixel of each plane."""
    from scipy.signal import fftconvolve

    positive("numerical_aperture", aperture)
    if not aperture < positive("refractive_index", index):
        raise ValueError(
            f"numerical_aperture ({aperture}) must be below the immersion's refractive_index "
            f"({index}). Air is 1, water 1.333 and oil 1.515."
        )
    for name, nanometres in (("wavelength", emission), ("excitation_wavelength", excitation)):
        if nanometres is not None and not 100 <= nanometres <= 3000:
            raise ValueError(f"{name} must be in nanometres, from 100 to 3000, not {nanometres}.")
    voxel = positive("spacing", spacing)
    if voxel.shape not in ((2,), (3,)):
        raise ValueError(f"spacing must be (z, y, x) or (y, x) in micrometres, not {spacing}.")
    airy = 1.22e-3 * emission / aperture  # the diameter of the first dark ring
    depth = 1e-3 * emission / (index - np.sqrt(index**2 - aperture**2))  # the first dark plane
    reach = np.array([3 * depth, 4 * airy, 4 * airy]) / (1 if excitation is None else 2)
    sizes = psf_shape(shape, reach[-len(voxel) :] / voxel)
    if voxel[-2:].min() > 2 * airy:
        warn(
            f"Pixels of {voxel[-1]:g} µm are far wider than this microscope's blur, so the PSF is "
            "nearly one pixel. Check that spacing is in micrometres."
        )

    # Pixels that hold the whole spot are shrunk, so that the fine grid stays small.
    pixel = np.minimum(voxel[-2:], 8 * airy)
    fine = 2 * np.ceil(pixel / (airy / 8)).astype(int) + 1
    step = pixel / fine
    margin = np.ceil(min(pinhole, 8) * airy / 2 / step).astype(int)
    y, x = (
        (np.arange(-m, n * k + m) - (n // 2 * k + k // 2)) * h
        for n, k, m, h in zip(sizes[-2:], fine, margin, step, strict=True)
    )
    radius = np.hypot(y[:, None], x)
    planes = sizes[0] if len(sizes) == 3 else 1
    axial = (planes // 2 + 1, float(voxel[0]))
    radii = np.linspace(0, radius.max(), int(40 * radius.max() / airy) + 2)
    emitted = _intensity(aperture, index, emission, axial, radii)
    if excitation is not None:
        excited = _intensity(aperture, index, excitation, axial, radii)
        dy, dx = (np.arange(-m, m + 1) * h for m, h in zip(margin, step, strict=True))
        disc = np.clip((pinhole * airy / 2 - np.hypot(dy[:, None], dx)) / step.max() + 0.5, 0, 1)

    half = []
    for z in range(axial[0]):
        checkpoint()
        light = np.interp(radius, radii, emitted[z])
        if excitation is not None:
            inner = radius[margin[0] : -margin[0], margin[1] : -margin[1]]
            light = np.interp(inner, radii, excited[z]) * fftconvolve(light, disc, "valid")
        half.append(light.reshape(sizes[-2], fine[0], sizes[-1], fine[1]).sum((1, 3)))
    psf = np.maximum(half, 0)[np.abs(np.arange(planes) - planes // 2)].reshape(sizes)
    return np.asarray(psf / psf.sum())


def _intensity(
    aperture: float, index: float, nanometres: float, axial: tuple[int, float], radii: Array
) -> Array:
    """The focus of an objective over (z, r), in `axial[0]` planes that are `axial[1]` apart.

    It is |I₀|² + 2|I₁|² + |I₂|², for unpolarised light (Richards and Wolf, 1959).
    """
    from scipy import special

    k, alpha = 2e3 * np.pi * index / nanometres, np.arcsin(aperture / index)
    z = np.arange(axial[0]) * axial[1]
    # Gauss-Legendre needs about three nodes for each turn of the integrand's phase.
    phase = k * alpha * (radii[-1] + z[-1] * np.sin(alpha))
    nodes, weights = special.roots_legendre(int(phase / 2) + 16)
    cos, sin = np.cos(theta := alpha * (nodes + 1) / 2), np.sin(theta)
    defocus = np.exp(1j * k * np.outer(z, cos)) * weights * np.sqrt(cos) * sin
    parts = []
    for r in np.array_split(radii, len(radii) * len(nodes) // _MOST_TERMS + 1):
        checkpoint()
        v = k * np.outer(sin, r)
        i0, i1, i2 = (
            np.abs(defocus * factor @ special.jv(order, v)) ** 2
            for order, factor in enumerate((1 + cos, sin, 1 - cos))
        )
        parts.append(i0 + 2 * i1 + i2)
    return np.concatenate(parts, axis=1)


def positive(name: str, value: ArrayLike) -> Array:
    """The value as an array, checked."""
    values = np.asarray(value, float)
    if not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"{name} must be positive and finite, not {value!r}.")
    return values


def psf_shape(shape: Sequence[int] | None, reach: NDArray[Any]) -> tuple[int, ...]:
    """The given shape, checked, or the odd one that reaches `reach` voxels from its centre."""
    sizes = 2 * np.ceil(reach) + 1 if shape is None else positive("shape", shape)
    if sizes.shape != reach.shape or (sizes % 1).any():
        raise ValueError(f"shape must be {len(reach)} whole numbers, not {shape}.")
    if sizes.prod() > _MAX_VOXELS:
        raise ValueError(
            f"The PSF would have {sizes.prod():.3g} voxels. Check the units of spacing, "
            "or pass a smaller shape."
        )
    return tuple(int(n) for n in sizes)
