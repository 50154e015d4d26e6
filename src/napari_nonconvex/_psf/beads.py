"""A PSF from an image of beads: find them, average them, and undo their own size."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base.cancelling import checkpoint
from .._base.memory import check_fit
from .extent import half_maximum_widths
from .fitting import parabola_top
from .optics import Shape, positive, psf_shape

_BYTES = 24  # for each voxel of the image
_LARGEST = 1.1  # a bead's diameter over its image's width. A sphere's own image has 1.15.
_LEAST_TRANSFER = 0.25  # so that no frequency is raised more than fourfold
_CLEAR = 4.0  # times the noise's power, at which a frequency gets half of its correction


class Beads(NamedTuple):
    psf: Array
    num_used: int
    num_found: int


def average_beads(
    image: ArrayLike, shape: Shape | None, diameter: float, spacing: Sequence[float] | None
) -> Beads:
    """The arguments are those of `psfs.from_beads`."""
    from scipy import ndimage, spatial

    beads = _checked(image, shape)
    if diameter and (spacing is None or np.shape(spacing) != (beads.ndim,)):
        raise ValueError(f"diameter needs a spacing of {beads.ndim} numbers, in the same unit.")
    beads = (beads - np.median(beads)).astype(np.float32)
    # A median of three voxels along x removes hot pixels, which would pass for beads.
    smooth = ndimage.gaussian_filter(ndimage.median_filter(beads, 3, axes=(-1,)), 1)
    checkpoint()
    peaks = _peaks(smooth)
    heights = smooth[tuple(peaks.T)]

    width = np.median([half_maximum_widths(smooth, peak).round() for peak in peaks[:50]], axis=0)
    sizes = np.array(psf_shape(shape, np.minimum(2.5 * width, (np.array(beads.shape) - 1) // 2)))
    room = np.minimum(peaks, np.array(beads.shape) - 1 - peaks)
    whole = (room >= np.minimum(sizes // 2, 0.75 * room.max(0))).all(1)
    whole &= (room >= np.minimum(width / 2, sizes // 2)).all(1)
    places = peaks / (sizes // 2 + width)
    alone = spatial.KDTree(places).query(places, 2, p=np.inf)[0][:, 1] > 1 - 1e-9
    usable = peaks[whole & alone & (heights < 1.7 * np.median(heights))]
    if not len(usable):
        raise ValueError(
            f"None of the {len(peaks)} beads lies whole and alone in a box of "
            f"{tuple(sizes.tolist())} voxels. Pass a smaller shape (the extent), or crop the "
            "image to one bead."
        )
    mean = np.mean([_centred_bead(beads, smooth, peak, sizes) for peak in usable], 0)
    if diameter and spacing is not None:
        diameters = positive("diameter", diameter) / positive("spacing", spacing)
        mean = _without_sphere(mean, diameters)
    psf = np.maximum(mean, 0)
    return Beads(psf / psf.sum(), len(usable), len(peaks))


def _checked(image: ArrayLike, shape: Shape | None) -> Array:
    check_fit(np.shape(image), _BYTES)
    beads = np.asarray(image)
    if beads.dtype.kind not in "buif" or not 1 <= beads.ndim <= 3 or not beads.size:
        raise ValueError(
            f"image must be a real array of 1 to 3 axes, not {beads.dtype} of shape {beads.shape}. "
            "Pass one channel of one stack."
        )
    if not np.isfinite(beads).all():
        raise ValueError("image has NaN or infinite values. Crop them away, or fill them in.")
    if (np.array(shape, float) > 2 * max(beads.shape) + 1).any():  # None becomes NaN
        raise ValueError(f"shape {shape} is far larger than the image. Pass a smaller one.")
    return beads


def _peaks(smooth: Array) -> Array:
    """The voxel of each bead, in an image whose background is 0."""
    from scipy import ndimage

    threshold = max(8 * 1.4826 * np.median(np.abs(smooth)), 0.15 * smooth.max())
    is_peak = (smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > threshold)
    spots, count = ndimage.label(is_peak, np.ones((3,) * smooth.ndim))
    if not count:
        raise ValueError("image has no bead that stands out from its noise. Pass a brighter one.")
    return np.asarray(np.rint(ndimage.center_of_mass(is_peak, spots, range(1, count + 1))), int)


def _centred_bead(beads: Array, smooth: Array, peak: Array, sizes: Array) -> Array:
    """Cut out a box about the top of a parabola through the peak and its neighbours."""
    from scipy import ndimage

    checkpoint()
    profiles = (smooth[*peak[:axis], :, *peak[axis + 1 :]] for axis in range(smooth.ndim))
    offset = [parabola_top(profile, at) - at for profile, at in zip(profiles, peak, strict=True)]
    first = np.maximum(peak - sizes // 2 - 3, 0)
    box = beads[tuple(map(slice, first, peak + sizes // 2 + 4))].astype(float)
    corner = peak - first - sizes // 2 + offset
    identity = np.eye(beads.ndim)
    moved = ndimage.affine_transform(box, identity, corner, tuple(sizes), mode="grid-constant")
    return np.asarray(moved)


def _without_sphere(bead: Array, diameters: Array) -> Array:
    """Divide by a solid sphere's spectrum, where the bead's stands clear of the noise.

    That is Rayleigh's form factor, 3·j₁(x)/x for x = π · diameter · frequency. It holds for the
    sphere's projection on a plane too. The diameters are in voxels.
    """
    from scipy import fft, ndimage, special

    if (diameters > _LARGEST * half_maximum_widths(bead))[np.array(bead.shape) > 1].any():
        raise ValueError(
            "The beads are as large as their image, which then says nothing of the PSF. Check "
            "that the diameter is in the voxel size's unit, or record smaller beads."
        )
    cycles = (np.arange(n) / (2 * n) * d for n, d in zip(bead.shape, diameters, strict=True))
    x = np.pi * np.sqrt(sum(np.square(axis) for axis in np.ix_(*cycles))) + 1e-9
    transfer = np.maximum(3 * special.spherical_jn(1, x) / x, _LEAST_TRANSFER)
    spectrum = fft.dctn(bead, norm="ortho")
    power = ndimage.uniform_filter(np.square(spectrum), 3).clip(1e-300)
    trust = power / (power + _CLEAR * np.median(power))
    return np.asarray(fft.idctn(spectrum * (1 + trust * (1 / transfer - 1)), norm="ortho"))
