"""Scenes under many instruments. Neither is among those that the network was trained on."""

import io
from collections.abc import Callable, Iterator

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data, transform

SIDE = 160
_Y, _X = np.indices((SIDE, SIDE)) / SIDE - 0.5
Pair = tuple[np.ndarray, np.ndarray]  # what is recorded, and the truth


def _scenes(rng: np.random.Generator) -> dict[str, np.ndarray]:
    def binned(image: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(transform.downscale_local_mean(image, 2), 0.6)

    field = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 2.5)
    scenes = {
        "cell": binned(data.cell()[200:, 210:]),
        "retina": binned(data.retina()[500:, 100:, 1]),
        "gravel": binned(data.gravel()),
        "galaxies": binned(data.hubble_deep_field()[300:, 300:, 1]),
        "reticulum": ndimage.gaussian_filter(np.exp(-np.square(4 * field / field.std())), 0.8),
        "puncta": ndimage.gaussian_filter(rng.exponential(size=field.shape) ** 4, 1.4),
    }
    parts = {name: scene[:SIDE, :SIDE] for name, scene in scenes.items()}
    return {name: (part - part.min()) / np.ptp(part) for name, part in parts.items()}


def _instruments(rng: np.random.Generator) -> dict[str, Callable[[np.ndarray], Pair]]:
    def counted(light: np.ndarray, gain: np.ndarray | float = 1) -> Pair:
        return gain * rng.poisson(light / gain), light

    def filtered(scene: np.ndarray, widths: tuple[float, float]) -> Pair:
        noise = ndimage.gaussian_filter(rng.normal(size=scene.shape), widths)
        return scene + 0.08 * noise / noise.std(), scene

    def compressed(scene: np.ndarray) -> Pair:
        counts, stream = rng.poisson(20 + 170 * scene).clip(0, 255).astype("u1"), io.BytesIO()
        Image.fromarray(counts).save(stream, "JPEG", quality=80)
        return np.asarray(Image.open(stream)), 20 + 170 * scene

    def resampled(scene: np.ndarray, resample: Callable[[np.ndarray], np.ndarray]) -> Pair:
        recorded, truth = counted(5 + 80 * scene)
        return resample(recorded.astype(float)), resample(truth)

    return {
        "3 photons": lambda s: counted(0.1 + 3 * s),
        "300 photons": lambda s: counted(10 + 300 * s),
        "20,000 photons": lambda s: counted(200 + 20_000 * s),
        "shading corrected": lambda s: counted(5 + 100 * s, np.exp(2 * _X + _Y)),
        "four tiles": lambda s: (rng.normal(s, 0.02 + 0.05 * (_X > 0) + 0.03 * (_Y > 0)), s),
        "column stripes": lambda s: (rng.normal(s, 0.07) + rng.normal(0, 0.04, SIDE), s),
        "slow amplifier": lambda s: filtered(s, (0, 0.9)),
        "filtered noise": lambda s: filtered(s, (0.7, 0.7)),
        "rotated": lambda s: resampled(s, lambda x: ndimage.rotate(x, 17, order=1, reshape=False)),
        "enlarged 1.5 times": lambda s: resampled(s, lambda x: ndimage.zoom(x, 1.5)),
        "JPEG": compressed,
    }


def acquisitions() -> Iterator[tuple[str, list[Pair]]]:
    """Each instrument's name, with what it makes of each scene."""
    rng = np.random.default_rng(2)
    scenes = _scenes(rng).values()
    for name, record in _instruments(rng).items():
        yield name, list(map(record, scenes))
