"""Real images: clean ones, as scenes to add noise to, and raw scans with their own noise."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.transform import downscale_local_mean

from napari_nonconvex import _io
from napari_nonconvex._image import gaussian_blur

from .scenes import Scene, between

_SMALLEST = {2: 80, 3: 52}  # voxels along each side of a slice
_SCANNERS = ("mri", "ct")  # with which the names of their files begin
_SCANNER_BLUR = 0.55  # voxels; it gives the correlation of 0.4 that clinical noise has
_THICK = 1.5  # the change between slices over that within them, beyond which slices are thick
# Binning and the range of a blur's width. Blurred, an image's own noise can pass for texture.
_SOFTENINGS = ((1, (0.6, 1.3)), (2, (0.35, 0.8)), (3, (0.3, 0.7)))
_DENSE = ("histo", "em_")  # have texture as fine as noise, and so are shown more often


class RawScan(NamedTuple):
    """A stack with no truth. Its noise is known only roughly, from its flattest tissue."""

    image: np.ndarray  # in units of that noise
    tissue: np.ndarray
    correlations: np.ndarray


def read_scenes(folder):
    """The planes and the volumes of a folder at a few resolutions, by their number of axes."""
    scenes = {2: [], 3: []}
    rng = np.random.default_rng(0)
    for path in sorted(Path(folder).iterdir()):
        # The tests and the benchmarks score scikit-image's samples.
        if not _io.format_of(path) or "skimage" in path.name:
            continue
        image, is_thick = _read(path)
        scanner = next((name for name in _SCANNERS if path.name.startswith(name)), "")
        whole = Scene(image, scanner=scanner, is_thick=is_thick)
        images = [image, *_some_slices(whole, rng)] if image.ndim == 3 else [image]
        for one in images * (3 if path.name.startswith(_DENSE) else 1):
            scenes[one.ndim] += _resolutions(whole._replace(light=one), rng)
    return scenes


def read_raw_scan(path):
    image = _read(path)[0]
    tissue, detail, local_rms = _tissue_detail(image)
    sigma = np.quantile(local_rms[tissue], 0.06)
    flat = tissue & (local_rms < np.quantile(local_rms[tissue], 0.15))
    power = np.mean(detail[flat] ** 2)
    # Taking out the local mean lowers a correlation by about 0.05.
    within = [np.mean((detail * np.roll(detail, 1, a))[flat]) / power + 0.05 for a in (1, 2)]
    return RawScan(image / sigma, tissue, np.float32([0, *within]))


def _read(path):
    """An image, and whether it has thick slices. Those then lie across its first axis."""
    image = np.squeeze(_io.read_image(path)[0]).astype(np.float32)
    changes = [np.abs(np.diff(image, axis=axis)).mean() for axis in range(image.ndim)]
    if image.ndim == 2:
        return image, False
    is_thick = max(changes) > _THICK * np.median(changes)
    first = np.argmax(changes) if is_thick else np.argmin(image.shape)
    return np.ascontiguousarray(np.moveaxis(image, first, 0)), is_thick


def _some_slices(scene, rng):
    volume = scene.light
    axes = [0] if scene.is_thick else range(3)
    axes = [axis for axis in axes if np.delete(volume.shape, axis).min() >= 100] * 4
    return [volume.take(int(volume.shape[a] * rng.uniform(0.08, 0.8)), a) for a in axes[:4]]


def _resolutions(scene, rng):
    """The scene as it is, binned, and softened."""
    light = scene.light
    ndim = scene.light.ndim
    counts = np.ones(ndim)  # 1 for each axis that is binned
    counts[: ndim - 2] = not scene.is_thick
    own = _own_noise(light, scene)

    def left_by(width):
        """The noise that a blur leaves of a scanner's, which is itself blurred."""
        return own * (1 + (width / _SCANNER_BLUR) ** 2) ** (-counts.sum() / 4)

    smaller = ndimage.zoom(gaussian_blur(light, 0.7 * counts + 0.01), 0.5**counts, order=1)
    noise = left_by(0.8) if scene.scanner else _own_noise(smaller, scene)
    found = [scene._replace(noise=own)] * 2 + [scene._replace(light=smaller, noise=noise)]
    for factor, widths in _SOFTENINGS:
        binned = downscale_local_mean(light, tuple(int(factor**count) for count in counts))
        width = between(rng, *widths)
        soft = gaussian_blur(binned[(slice(-1),) * ndim], width * counts + 0.01)
        # A scanner's noise must never be taught as texture, since it looks the same unblurred.
        noise = left_by(factor * np.hypot(width, 0.3)) if scene.scanner else 0.0
        found.append(scene._replace(light=soft, noise=noise, is_crowded=rng.random() < 0.7))
    return [one for one in found if min(one.light.shape[-2:]) >= _SMALLEST[ndim]]


def _own_noise(image, scene):
    if scene.scanner:
        tissue, _, local_rms = _tissue_detail(image)
        return 0.7 * float(np.quantile(local_rms[tissue], 0.03))
    fine = np.abs(np.diff(np.diff(image, 2, axis=-1), 2, axis=-2)) / 6
    return 1.5 * float(np.median(fine[fine > 0])) if fine.any() else 0.0


def _tissue_detail(image):
    """Where a scan has tissue, its fine detail, and the local root mean square of that."""
    smooth = gaussian_blur(image, [2, 2])
    air, bright = np.quantile(smooth, [0.2, 0.99])
    detail = image - smooth
    local_rms = np.sqrt(gaussian_blur(detail**2, [2.5, 2.5]))
    return smooth >= air + 0.25 * (bright - air), detail, local_rms
