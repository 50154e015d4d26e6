"""The PSF of a microscope, from its optics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Parameter
from .._base.cancelling import checkpoint
from .._base.memory import check_fit
from .._base.warnings import warn

Shape = Sequence[int | None]  # None is the default along that axis

IMMERSIONS = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}
SAMPLE_INDEX = Parameter(
    "Sample's index",
    "By default the immersion's. Live cells have 1.36",
    1,
    2,
    includes_minimum=True,
)
SAMPLE_DEPTH = Parameter(
    "Depth (µm)", "Of the specimen, beyond the coverslip", maximum=1000, includes_minimum=True
)
MAX_VOXELS = 2**26
_HAZE, _HAZE_VOXELS = 8, (20, 40)  # a widefield PSF's reach in Airy diameters, and its limits
_MOST_TERMS = 2**18  # of the integrals, between two checkpoints
_MOST_WORK = 2**25  # terms of all the integrals, which take about a minute
_COARSEST = 100  # times the blur; a wider voxel was given in nanometres
_UNDERSAMPLED = 2  # times the Nyquist interval, which is about the width at half maximum
_GRID_BYTES = 48  # for each point of the fine grid
_PSF_BYTES = 24  # for each voxel, while the PSF is put together
_SMALLER = "Check the units of spacing, or pass a smaller shape."


@dataclass(frozen=True)
class Objective:
    """An objective, and a point at some depth in micrometres, in a sample of its own index."""

    aperture: float
    index: float
    sample_index: float
    depth: float

    def __post_init__(self) -> None:
        positive("numerical_aperture", self.aperture)
        if not self.aperture < positive("refractive_index", self.index):
            raise ValueError(
                f"numerical_aperture ({self.aperture}) must be below the immersion's "
                f"refractive_index ({self.index}). Air is 1, water 1.333 and oil 1.515."
            )
        SAMPLE_INDEX.check("sample_index", self.sample_index)
        SAMPLE_DEPTH.check("sample_depth, in micrometres,", self.depth)

    def intensity(self, nanometres: float, z: Array, radii: Array) -> Array:
        """Over (z, r), where z is how far the objective has moved from focusing on the coverslip.

        It is |I₀|² + 2|I₁|² + |I₂|², for unpolarised light (Richards and Wolf, 1959), with the
        phase and Fresnel's factors of one interface (Török, Varga, Laczik and Booker, 1995).
        """
        from scipy import special

        n = self.index
        m = self.sample_index
        k = 2e3 * np.pi / nanometres
        alpha = np.arcsin(self.aperture / n)
        # Gauss-Legendre needs about three nodes for each turn of the integrand's phase.
        defocus = np.abs(z - self.depth * (m == n)).max()
        phase = k * n * alpha * (radii[-1] + defocus * np.sin(alpha))
        count = int(phase / 2) + 16 + (m != n) * (64 + int(k * m * self.depth))
        if count * (len(radii) + len(z)) > _MOST_WORK:
            raise ValueError(f"The PSF reaches too far from its focus to compute. {_SMALLER}")
        nodes, weights = special.roots_legendre(count)
        cos, sin = np.cos(theta := alpha * (nodes + 1) / 2), np.sin(theta)
        inner = np.sqrt(1 - (n * sin / m) ** 2 + 0j)  # the cosine in the sample, or evanescent
        s = 2 * n * cos / (n * cos + m * inner)
        p = 2 * n * cos / (m * cos + n * inner)
        waves = np.exp(1j * k * (m * self.depth * inner - n * np.outer(z, cos)))
        waves *= weights * np.sqrt(cos) * sin
        parts = []
        for r in np.array_split(radii, len(radii) * len(nodes) // _MOST_TERMS + 1):
            checkpoint()
            v = k * n * np.outer(sin, r)
            i0, i1, i2 = (
                np.abs(waves * factor @ special.jv(order, v)) ** 2
                for order, factor in enumerate((s + p * inner, p * n * sin / m, s - p * inner))
            )
            parts.append(i0 + 2 * i1 + i2)
        return np.concatenate(parts, axis=1)

    def best_focus(self, nanometres: float) -> float:
        """The z at which the point is brightest."""
        if self.sample_index == self.index or not self.depth:
            return self.depth
        paraxial = self.depth * self.index / self.sample_index
        best = paraxial
        reach = abs(paraxial - self.depth) + 1e-3 * nanometres
        for _ in range(2):
            z = np.linspace(best - reach, best + reach, 201)
            best = z[self.intensity(nanometres, z, np.zeros(1)).argmax()]
            reach = reach / 50
        return float(best)


def microscope_psf(
    objective: Objective,
    emission: float,
    excitation: float | None,
    pinhole: float,
    spacing: Sequence[float],
    shape: Shape | None,
) -> Array:
    """Compute the light on a fine grid, and integrate it over each pixel of each plane."""
    aperture = objective.aperture
    index = objective.index
    for name, nanometres in (("wavelength", emission), ("excitation_wavelength", excitation)):
        if nanometres is not None and not 100 <= nanometres <= 3000:
            raise ValueError(f"{name} must be in nanometres, from 100 to 3000, not {nanometres}.")
    voxel = positive("spacing", spacing)
    if voxel.shape not in ((2,), (3,)):
        raise ValueError(f"spacing must be (z, y, x) or (y, x) in micrometres, not {spacing}.")
    airy = 1.22e-3 * emission / aperture  # the diameter of the first dark ring
    depth = 1e-3 * emission / (index - np.sqrt(index**2 - aperture**2))  # the first dark plane
    if (voxel > _COARSEST * np.array([depth, airy, airy])[-len(voxel) :]).any():
        raise ValueError(
            f"spacing {spacing} is over {_COARSEST} times this microscope's blur. Give it in "
            "micrometres."
        )
    reach = np.array([3 * depth, 4 * airy, 4 * airy]) / (1 if excitation is None else 2)
    reach[0] += objective.depth * abs(1 - index / objective.sample_index) / 2
    if excitation is None and len(voxel) == 3:
        # Haze leaves the box by its sides, since planes that end while still bright cause ripples.
        cone = _HAZE * airy * np.array([2 * index / aperture, 1, 1])
        reach = np.maximum(reach, np.clip(cone, *np.outer(_HAZE_VOXELS, voxel)))
    sizes = psf_shape(shape, reach[-len(voxel) :] / voxel)
    _check_sampling(voxel, np.array([depth / 2, *[1e-3 * emission / (4 * aperture)] * 2]))

    # Pixels that hold the whole spot are shrunk, so that the fine grid stays small.
    pixel = np.minimum(voxel[-2:], 8 * airy)
    fine = 2 * np.ceil(pixel / (airy / 8)).astype(int) + 1
    step = pixel / fine
    margin = np.ceil(min(pinhole, 8) * airy / 2 / step).astype(int)
    check_fit(tuple((sizes[-2:] * fine + 2 * margin).tolist()), _GRID_BYTES, remedy=_SMALLER)
    y, x = (
        (np.arange(-m, n * k + m) - (n // 2 * k + k // 2)) * h
        for n, k, m, h in zip(sizes[-2:], fine, margin, step, strict=True)
    )
    radius = np.hypot(y[:, None], x)
    planes = sizes[0] if len(sizes) == 3 else 1
    z = objective.best_focus(emission) + (np.arange(planes) - planes // 2) * voxel[0]
    radii = np.linspace(0, radius.max(), int(40 * radius.max() / airy) + 2)
    emitted = objective.intensity(emission, z, radii)
    if excitation is not None:
        excited = objective.intensity(excitation, z, radii)
        dy, dx = (np.arange(-m, m + 1) * h for m, h in zip(margin, step, strict=True))
        disc = np.clip((pinhole * airy / 2 - np.hypot(dy[:, None], dx)) / step.max() + 0.5, 0, 1)

    from scipy.signal import fftconvolve  # which takes seconds, and so follows the checks

    lights = []
    for plane in range(planes):
        checkpoint()
        light = np.interp(radius, radii, emitted[plane])
        if excitation is not None:
            inner = radius[margin[0] : -margin[0], margin[1] : -margin[1]]
            light = np.interp(inner, radii, excited[plane]) * fftconvolve(light, disc, "valid")
        lights.append(light.reshape(sizes[-2], fine[0], sizes[-1], fine[1]).sum((1, 3)))
    psf = np.maximum(lights, 0).reshape(sizes)
    return np.asarray(psf / psf.sum())


def _check_sampling(voxel: Array, nyquist: Array) -> None:
    """Warn of voxels that are about as wide as the blur. `nyquist` is along z, y and x."""
    nyquist = nyquist[-len(voxel) :]
    is_coarse = voxel > _UNDERSAMPLED * nyquist
    if is_coarse.any():
        have, want = (" × ".join(f"{size:.2g}" for size in each) for each in (voxel, nyquist))
        axes = ", ".join(np.array(list("zyx"))[-len(voxel) :][is_coarse])
        warn(
            f"Voxels of {have} µm are too coarse for these optics, which need {want} µm (the "
            f"Nyquist interval). Deconvolution can sharpen little along {axes}. Check the optics, "
            "and that the voxel size is in micrometres, or record finer voxels."
        )


def positive(name: str, value: ArrayLike) -> Array:
    """The value as an array, checked."""
    values = np.asarray(value, float)
    if not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"{name} must be positive and finite, not {value!r}.")
    return values


def psf_shape(shape: Shape | None, reach: Array) -> tuple[int, ...]:
    """The given shape, checked, or the odd one that reaches `reach` voxels from its centre."""
    sizes = 2 * np.ceil(reach) + 1
    if shape is not None:
        given = np.array(shape, object)
        if given.shape == sizes.shape:
            given = np.where([n is None for n in given], sizes, given)
        sizes = positive("shape", given.tolist())
    if sizes.shape != reach.shape or (sizes % 1).any():
        raise ValueError(f"shape must be {len(reach)} whole numbers, not {shape}.")
    if sizes.prod() > MAX_VOXELS:
        raise ValueError(f"The PSF would have {sizes.prod():.3g} voxels. {_SMALLER}")
    whole = tuple(int(n) for n in sizes)
    check_fit(whole, _PSF_BYTES, remedy=_SMALLER)
    return whole
