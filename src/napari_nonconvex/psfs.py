"""Point spread functions for ``restore(image, psf=...)``.

Each function returns a float64 array that sums to 1, with its centre at index ``shape // 2``.
An entry of `shape` that is None keeps its default.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from ._base import Array
from ._psf.beads import average_beads
from ._psf.optics import Objective, Shape, microscope_psf, positive, psf_shape

__all__ = ["confocal", "from_beads", "gaussian", "widefield"]


def gaussian(
    sigma: float | Sequence[float],
    shape: Shape | None = None,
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
    given = (np.array(entries, object) for entries in (sigma, shape, spacing))
    lengths = {len(entries) for entries in given if entries.ndim}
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
    shape: Shape | None = None,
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
    shape: Shape | None = None,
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


def from_beads(
    image: ArrayLike,
    shape: Shape | None = None,
    *,
    diameter: float = 0.0,
    spacing: Sequence[float] | None = None,
) -> Array:
    """Average the beads of an image into a PSF.

    Each is centred to a fraction of a voxel, and the camera's offset is removed. Hot pixels, beads
    that are cut off by the border, beads with a close neighbour and clumps of twice the usual
    brightness are left out.

    Parameters
    ----------
    image
        A 1-D, 2-D or 3-D image of one or more beads.
    shape
        The size of the array. By default about five times a bead's width at half maximum.
    diameter, spacing
        That of the beads, and the voxel size, in one unit. The blur of a solid sphere of this size
        is undone. Without them, the beads should be far smaller than the microscope resolves.
    """
    return average_beads(image, shape, diameter, spacing).psf
