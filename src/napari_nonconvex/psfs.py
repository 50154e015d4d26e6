"""Point spread functions for ``restore(image, psf=...)``.

Each function returns a float64 array that sums to 1, with its centre at index ``shape // 2``.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._checkpoints import checkpoint
from ._warnings import warn

__all__ = ["confocal", "from_beads", "gaussian", "widefield"]

_Array = NDArray[np.float64]
_MAX_VOXELS = 2**26


def gaussian(
    sigma: float | Sequence[float],
    shape: Sequence[int] | None = None,
    *,
    spacing: Sequence[float] | None = None,
) -> _Array:
    """A Gaussian blur.

    Parameters
    ----------
    sigma
        The standard deviation, for all axes or for each: in voxels, or in the units of `spacing`
        if that is given. It is the full width at half maximum over 2.355.
    shape
        The size of the array. By default it reaches 4 `sigma` on each side.
    spacing
        The voxel size. The PSF is 2-D unless an argument has another number of entries.

    Examples
    --------
    >>> gaussian((2, 1, 1)).shape
    (17, 9, 9)
    """
    given: list[Any] = [sigma, shape, spacing]
    lengths = {len(entries) for entries in given if np.ndim(entries)}
    if len(lengths) > 1 or not lengths <= {1, 2, 3}:
        raise ValueError(
            "sigma, shape and spacing must have one entry for each of 1 to 3 axes, "
            f"but they are {sigma}, {shape} and {spacing}."
        )
    widths = np.broadcast_to(_positive("sigma", sigma), lengths.pop() if lengths else 2)
    if spacing is not None:
        widths = widths / _positive("spacing", spacing)
    sizes = _sizes(shape, 4 * widths)
    profiles = (
        np.exp(-0.5 * ((np.arange(n) - n // 2) / width) ** 2)
        for n, width in zip(sizes, widths, strict=True)
    )
    psf = reduce(np.multiply.outer, profiles)
    return np.asarray(psf / psf.sum())


def widefield(
    *,
    numerical_aperture: float,
    wavelength: float,
    spacing: Sequence[float],
    refractive_index: float = 1.515,
    shape: Sequence[int] | None = None,
) -> _Array:
    """The PSF of a widefield fluorescence microscope without aberrations (Richards and Wolf).

    Needs the ``optics`` extra.

    Parameters
    ----------
    numerical_aperture
        The objective's NA.
    wavelength
        The emission wavelength, in nanometres.
    spacing
        The voxel size in micrometres: (z, y, x), or (y, x) for the plane of focus alone.
    refractive_index
        That of the immersion: 1 for air, 1.333 for water, 1.515 for oil.
    shape
        The size of the array. By default it holds the first few rings.
    """
    return _microscope(numerical_aperture, refractive_index, wavelength, None, 0, spacing, shape)


def confocal(
    *,
    numerical_aperture: float,
    wavelength: float,
    spacing: Sequence[float],
    refractive_index: float = 1.515,
    excitation_wavelength: float | None = None,
    pinhole: float = 1.0,
    shape: Sequence[int] | None = None,
) -> _Array:
    """The PSF of a confocal microscope: the excitation spot times what passes the pinhole.

    Needs the ``optics`` extra. The arguments that are not listed are those of `widefield`.

    Parameters
    ----------
    excitation_wavelength
        The laser's wavelength, in nanometres. By default 6% below the emission's, as for GFP.
    pinhole
        The pinhole's diameter, in Airy units of the emission.
    """
    excitation = 0.94 * wavelength if excitation_wavelength is None else excitation_wavelength
    _positive("pinhole", pinhole)
    return _microscope(
        numerical_aperture, refractive_index, wavelength, excitation, pinhole, spacing, shape
    )


def from_beads(image: ArrayLike, shape: Sequence[int] | None = None) -> _Array:
    """Average the beads of an image into a PSF.

    The beads should be smaller than the microscope resolves. Each is centred to a fraction of a
    voxel, and the camera's offset is removed. Hot pixels, beads that are cut off by the border,
    beads with a close neighbour and clumps of twice the usual brightness are left out.

    Parameters
    ----------
    image
        A 1-D, 2-D or 3-D image of one or more beads.
    shape
        The size of the array. By default about five times a bead's width at half maximum.
    """
    from scipy import ndimage

    beads = np.asarray(image)
    if beads.dtype.kind not in "buif" or not 1 <= beads.ndim <= 3 or not beads.size:
        raise ValueError(
            f"image must be a real array of 1 to 3 axes, not {beads.dtype} of shape {beads.shape}. "
            "Pass one channel of one stack."
        )
    if not np.isfinite(beads).all():
        raise ValueError("image has NaN or infinite values. Crop them away, or fill them in.")
    beads = (beads - np.median(beads)).astype(np.float32)
    # A median of three voxels along x removes hot pixels, which would pass for beads.
    smooth = ndimage.gaussian_filter(ndimage.median_filter(beads, 3, axes=(-1,)), 1)
    checkpoint()
    threshold = max(8 * 1.4826 * np.median(np.abs(smooth)), 0.15 * smooth.max())
    is_peak = (smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > threshold)
    spots, count = ndimage.label(is_peak, np.ones((3,) * beads.ndim))
    if not count:
        raise ValueError("image has no bead that stands out from its noise. Pass a brighter one.")
    peaks = np.rint(ndimage.center_of_mass(is_peak, spots, range(1, count + 1))).astype(int)
    heights = smooth[tuple(peaks.T)]

    width = np.median([_half_maximum_widths(smooth, peak) for peak in peaks[:50]], axis=0)
    sizes = np.array(_sizes(shape, np.minimum(2.5 * width, (np.array(beads.shape) - 1) // 2)))
    room = np.minimum(peaks, np.array(beads.shape) - 1 - peaks)
    whole = (room >= np.minimum(sizes // 2, 0.75 * room.max(0))).all(1)
    whole &= (room >= np.minimum(width / 2, sizes // 2)).all(1)
    alone = [(np.abs(peaks - peak) < sizes // 2 + width).all(1).sum() == 1 for peak in peaks]
    usable = peaks[whole & alone & (heights < 1.7 * np.median(heights))]
    if not len(usable):
        raise ValueError(
            f"None of the {count} beads lies whole and alone in a box of {tuple(sizes.tolist())} "
            "voxels. Pass a smaller shape, or crop the image to one bead."
        )
    psf = np.maximum(np.mean([_centred_bead(beads, smooth, peak, sizes) for peak in usable], 0), 0)
    return np.asarray(psf / psf.sum())


def _half_maximum_widths(image: NDArray[Any], peak: NDArray[Any]) -> list[int]:
    widths = []
    for axis, centre in enumerate(peak):
        profile = np.moveaxis(image, axis, -1)[tuple(np.delete(peak, axis))]
        low = np.r_[-1, np.flatnonzero(profile < profile[centre] / 2), len(profile)]
        widths.append(int(low[low > centre][0] - low[low < centre][-1] - 1))
    return widths


def _centred_bead(
    beads: NDArray[Any], smooth: NDArray[Any], peak: NDArray[Any], sizes: NDArray[Any]
) -> _Array:
    """Cut out a box about the top of a parabola through the peak and its neighbours."""
    from scipy import ndimage

    checkpoint()
    offset = np.zeros(beads.ndim)
    for axis, step in enumerate(np.eye(beads.ndim, dtype=int)):
        if 0 < peak[axis] < beads.shape[axis] - 1:
            before, at, after = (smooth[tuple(peak + k * step)] for k in (-1, 0, 1))
            if (curvature := before - 2 * at + after) < 0:
                offset[axis] = np.clip((before - after) / (2 * curvature), -1, 1)
    first = np.maximum(peak - sizes // 2 - 3, 0)
    box = beads[tuple(map(slice, first, peak + sizes // 2 + 4))].astype(float)
    corner = peak - first - sizes // 2 + offset
    return np.asarray(
        ndimage.affine_transform(
            box, np.eye(beads.ndim), corner, tuple(sizes), mode="grid-constant"
        )
    )


def _microscope(
    aperture: float,
    index: float,
    emission: float,
    excitation: float | None,
    pinhole: float,
    spacing: Sequence[float],
    shape: Sequence[int] | None,
) -> _Array:
    """Compute the light on a fine grid, and integrate it over each pixel of each plane."""
    from scipy.signal import fftconvolve

    _positive("numerical_aperture", aperture)
    if not aperture < _positive("refractive_index", index):
        raise ValueError(
            f"numerical_aperture ({aperture}) must be below the immersion's refractive_index "
            f"({index}). Air is 1, water 1.333 and oil 1.515."
        )
    for name, nanometres in (("wavelength", emission), ("excitation_wavelength", excitation)):
        if nanometres is not None and not 100 <= nanometres <= 3000:
            raise ValueError(f"{name} must be in nanometres, from 100 to 3000, not {nanometres}.")
    voxel = _positive("spacing", spacing)
    if voxel.shape not in ((2,), (3,)):
        raise ValueError(f"spacing must be (z, y, x) or (y, x) in micrometres, not {spacing}.")
    airy = 1.22e-3 * emission / aperture  # the diameter of the first dark ring
    depth = 1e-3 * emission / (index - np.sqrt(index**2 - aperture**2))  # the first dark plane
    reach = np.array([3 * depth, 4 * airy, 4 * airy]) / (1 if excitation is None else 2)
    sizes = _sizes(shape, reach[-len(voxel) :] / voxel)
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
    aperture: float, index: float, nanometres: float, axial: tuple[int, float], radii: _Array
) -> _Array:
    """The focus of an objective over (z, r), in `axial[0]` planes that are `axial[1]` apart."""
    try:
        import psf
    except ImportError as error:
        raise ImportError("The optical models need the 'psf' package: pip install psf") from error

    planes = max(axial[0], 2)
    focus = psf.PSF(
        psf.ISOTROPIC | psf.EMISSION,
        shape=(planes, len(radii)),
        dims=((planes - 1) * axial[1], radii[-1]),
        em_wavelen=nanometres,
        num_aperture=aperture,
        refr_index=index,
    )
    return np.asarray(focus.data)


def _positive(name: str, value: ArrayLike) -> _Array:
    values = np.asarray(value, float)
    if not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"{name} must be positive and finite, not {value!r}.")
    return values


def _sizes(shape: Sequence[int] | None, reach: NDArray[Any]) -> tuple[int, ...]:
    """The given shape, checked, or the odd one that reaches `reach` voxels from its centre."""
    sizes = 2 * np.ceil(reach) + 1 if shape is None else _positive("shape", shape)
    if sizes.shape != reach.shape or (sizes % 1).any():
        raise ValueError(f"shape must be {len(reach)} whole numbers, not {shape}.")
    if sizes.prod() > _MAX_VOXELS:
        raise ValueError(
            f"The PSF would have {sizes.prod():.3g} voxels. Check the units of spacing, "
            "or pass a smaller shape."
        )
    return tuple(int(n) for n in sizes)
