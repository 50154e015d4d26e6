"""File > Open Sample. None of them needs the network."""

from typing import Any

import numpy as np

from .. import psfs
from .._base import Array
from .._image import phantoms
from .outputs import LayerData


def astroid() -> list[LayerData]:
    return [_noisy("astroid", phantoms.astroid(), 0.25)]


def zia() -> list[LayerData]:
    return [_noisy("Zia", phantoms.zia(), 0.25)]


def koch_snowflake() -> list[LayerData]:
    return [_noisy("Koch snowflake", phantoms.koch_snowflake(), 0.25)]


def grainy_mosaic() -> list[LayerData]:
    """The grain is too coarse to pass for noise."""
    from scipy.ndimage import gaussian_filter

    truth = phantoms.mosaic()
    grain = gaussian_filter(np.random.default_rng(1).normal(size=truth.shape), 1.5)
    return [_noisy("grainy mosaic", truth + 0.03 * grain / grain.std(), 0.01)]


def walls() -> list[LayerData]:
    return [_noisy("walls", phantoms.walls(), 0.025)]


def ramps() -> list[LayerData]:
    return [_noisy("ramps", phantoms.ramps(), 0.08)]


def mosaic() -> list[LayerData]:
    return [_noisy("mosaic", phantoms.mosaic(), 0.15)]


def head() -> list[LayerData]:
    geometry = {"scale": (4, 1.5, 1.5), "units": "mm", "axis_labels": tuple("zyx")}
    return [_noisy("head phantom", phantoms.head(), 0.06, **geometry)]


def vesicles() -> list[LayerData]:
    """A stack with blur and photon noise, and the PSF that blurred it."""
    from scipy.signal import fftconvolve

    voxel = (0.2, 0.1, 0.1)
    geometry = {"scale": voxel, "units": "um", "axis_labels": tuple("zyx")}
    psf = psfs.gaussian((0.3, 0.13, 0.13), spacing=voxel)
    light = 3 + 120 * np.maximum(fftconvolve(phantoms.vesicles(), psf, "same"), 0)
    photons = np.random.default_rng(0).poisson(light).astype(np.uint16)
    # napari opens on the middle slice of the first layer.
    corner = (np.subtract(photons.shape, psf.shape) // 2 * voxel).tolist()
    return [
        (psf, {"name": "vesicles PSF", "visible": False, "translate": corner, **geometry}, "image"),
        (photons, {"name": "vesicles", "colormap": "green", **geometry}, "image"),
    ]


def two_channels() -> list[LayerData]:
    """A dim stack of vesicles, with their membranes and their contents as channels."""
    from scipy import ndimage

    shells = phantoms.vesicles()
    contents = ndimage.binary_fill_holes(shells) & (shells == 0)
    rng = np.random.default_rng(0)
    look: dict[str, Any] = {"scale": (0.2, 0.1, 0.1), "units": "um", "axis_labels": tuple("zyx")}
    look |= {"blending": "additive", "contrast_limits": (0, 12)}
    layers = []
    for name, colour, truth in (("contents", "magenta", contents), ("membranes", "green", shells)):
        photons = rng.poisson(0.5 + ndimage.gaussian_filter(10.0 * truth, (0.5, 1, 1)))
        keywords = look | {"name": name, "colormap": colour}
        layers.append((photons.astype(np.uint16), keywords, "image"))
    return layers


def time_lapse() -> list[LayerData]:
    """The sample cell as a dim movie, in which it flashes twice."""
    from skimage import data

    still = data.cell()[280:470:2, 330:520:2] / 25
    frames = np.arange(40)
    flashes = sum(np.exp((start - frames) / 3) * (frames >= start) for start in (8, 25))
    light = still + 2 * np.multiply.outer(flashes, np.maximum(still - 4, 0))
    keywords = {"name": "movie", "axis_labels": tuple("tyx"), "contrast_limits": (0, 20)}
    return [(np.random.default_rng(0).poisson(light).astype(np.uint16), keywords, "image")]


def cell() -> list[LayerData]:
    """A real phase image of a cell (Müller et al. 2018, CC0), which scikit-image ships."""
    from skimage import data

    geometry = {"scale": (0.107, 0.107), "units": "um", "contrast_limits": (0, 255)}
    return [_noisy("noisy cell", data.cell()[215:535, 270:550], 20, **geometry)]


def coins() -> list[LayerData]:
    """Greek coins from Pompeii (Brooklyn Museum, no known restrictions), as scikit-image ships."""
    from skimage import data

    return [(data.coins(), {"name": "coins"}, "image")]


def _noisy(name: str, truth: Array, sigma: float, **keywords: Any) -> LayerData:
    image = truth + np.random.default_rng(0).normal(0, sigma, truth.shape)
    return image.astype(np.float32), {"name": name, "contrast_limits": (0, 1), **keywords}, "image"
