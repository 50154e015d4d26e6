"""Point spread functions for ``restore(image, psf=...)``.

Each function returns a float64 array that sums to 1, with its centre at index ``shape // 2``.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._base import Array
from ._base.cancelling import checkpoint
from ._base.memory import check_fit
from ._psf.fitting import parabola_top
from ._psf.optics import Objective, microscope_psf, positive, psf_shape

__all__ = ["confocal", "from_beads", "gaussian", "widefield"]

_BEADS_BYTES = 24  # for each voxel of an image of beads


def gaussian(
    sigma: float | Sequence[float],
    shape: Sequence[int] | None = None,
    *,
    spacing: Sequence[float] | None = None,
) -> Array:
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
    widths = np.broadcast_to(positive("sigma", sigma), lengths.pop() if lengths else 2)
    if spacing is not None:
        widths = widths / positive("spacing", spacing)
    sizes = psf_shape(shape, 4 * widths)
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
    sample_index: float | None = None,
    sample_depth: float = 0.0,
    shape: Sequence[int] | None = None,
) -> Array:
    """The PSF of a widefield fluorescence microscope, by the Richards-Wolf integral.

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
    sample_index, sample_depth
        The sample's refractive index, and the specimen's distance from the coverslip in
        micrometres. An index other than the immersion's gives spherical aberration. The planes then
        go from the coverslip into the sample: flip the PSF for a stack that goes the other way.
    shape
        The size of the array. By default it is so deep that its last planes are nearly dark.
    """
    index = refractive_index if sample_index is None else sample_index
    objective = Objective(numerical_aperture, refractive_index, index, sample_depth)
    return microscope_psf(objective, wavelength, None, 0, spacing, shape)


def confocal(
    *,
    numerical_aperture: float,
    wavelength: float,
    spacing: Sequence[float],
    refractive_index: float = 1.515,
    sample_index: float | None = None,
    sample_depth: float = 0.0,
    excitation_wavelength: float | None = None,
    pinhole: float = 1.0,
    shape: Sequence[int] | None = None,
) -> Array:
    """The PSF of a confocal microscope: the excitation spot times what passes the pinhole.

    The arguments that are not listed are those of `widefield`.

    Parameters
    ----------
    excitation_wavelength
        The laser's wavelength, in nanometres. By default 6% below the emission's, as for GFP.
    pinhole
        The pinhole's diameter, in Airy units of the emission.
    """
    excitation = 0.94 * wavelength if excitation_wavelength is None else excitation_wavelength
    positive("pinhole", pinhole)
    index = refractive_index if sample_index is None else sample_index
    objective = Objective(numerical_aperture, refractive_index, index, sample_depth)
    return microscope_psf(objective, wavelength, excitation, pinhole, spacing, shape)


def from_beads(image: ArrayLike, shape: Sequence[int] | None = None) -> Array:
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
    from scipy import ndimage, spatial

    check_fit(np.shape(image), _BEADS_BYTES)
    beads = np.asarray(image)
    if beads.dtype.kind not in "buif" or not 1 <= beads.ndim <= 3 or not beads.size:
        raise ValueError(
            f"image must be a real array of 1 to 3 axes, not {beads.dtype} of shape {beads.shape}. "
            "Pass one channel of one stack."
        )
    if not np.isfinite(beads).all():
        raise ValueError("image has NaN or infinite values. Crop them away, or fill them in.")
    if shape is not None and np.max(shape, initial=0) > 2 * max(beads.shape) + 1:
        raise ValueError(f"shape {shape} is far larger than the image. Pass a smaller one.")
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
    sizes = np.array(psf_shape(shape, np.minimum(2.5 * width, (np.array(beads.shape) - 1) // 2)))
    room = np.minimum(peaks, np.array(beads.shape) - 1 - peaks)
    whole = (room >= np.minimum(sizes // 2, 0.75 * room.max(0))).all(1)
    whole &= (room >= np.minimum(width / 2, sizes // 2)).all(1)
    places = peaks / (sizes // 2 + width)
    alone = spatial.KDTree(places).query(places, 2, p=np.inf)[0][:, 1] > 1 - 1e-9
    usable = peaks[whole & alone & (heights < 1.7 * np.median(heights))]
    if not len(usable):
        raise ValueError(
            f"None of the {count} beads lies whole and alone in a box of {tuple(sizes.tolist())} "
            "voxels. Pass a smaller shape, or crop the image to one bead."
        )
    psf = np.maximum(np.mean([_centred_bead(beads, smooth, peak, sizes) for peak in usable], 0), 0)
    return np.asarray(psf / psf.sum())


def _profile(image: Array, peak: Array, axis: int) -> Any:
    return np.moveaxis(image, axis, -1)[tuple(np.delete(peak, axis))]


def _half_maximum_widths(image: Array, peak: Array) -> list[int]:
    widths = []
    for axis, centre in enumerate(peak):
        profile = _profile(image, peak, axis)
        low = np.r_[-1, np.flatnonzero(profile < profile[centre] / 2), len(profile)]
        widths.append(int(low[low > centre][0] - low[low < centre][-1] - 1))
    return widths


def _centred_bead(beads: Array, smooth: Array, peak: Array, sizes: Array) -> Array:
    """Cut out a box about the top of a parabola through the peak and its neighbours."""
    from scipy import ndimage

    checkpoint()
    offset = [parabola_top(_profile(smooth, peak, axis), at) - at for axis, at in enumerate(peak)]
    first = np.maximum(peak - sizes // 2 - 3, 0)
    box = beads[tuple(map(slice, first, peak + sizes // 2 + 4))].astype(float)
    corner = peak - first - sizes // 2 + offset
    identity, shape = np.eye(beads.ndim), tuple(sizes)
    return np.asarray(ndimage.affine_transform(box, identity, corner, shape, mode="grid-constant"))
