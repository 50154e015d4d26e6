"""Specimens without noise, in 2-D or 3-D, drawn at random."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, spatial

from napari_nonconvex._image import gaussian_blur

SIDE = {2: 168, 3: 56}


class Scene(NamedTuple):
    light: np.ndarray
    noise: float = 0.0  # of a real image's own, which the simulated noise must drown
    is_crowded: bool = False
    is_sharp: bool = False  # more so than an objective's image, so its noise is seldom of photons
    scanner: str = ""  # "mri" or "ct", if that made it
    is_thick: bool = False  # its slices, across the first axis


def between(rng, low, high):
    """A number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@functools.cache
def _frequencies(shape):
    axes = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    return np.stack(np.meshgrid(*axes, indexing="ij")).astype(np.float32)


def random_field(rng, shape, size, *, banded=False, stretch=1.0):
    """A Gaussian field of unit variance: of about one wavelength, or of all below a size."""
    k = _frequencies(shape)
    heading = rng.normal(size=len(shape)).astype(np.float32)
    along = np.tensordot(heading / np.linalg.norm(heading), k, 1)
    radius = size * np.sqrt(np.square(k).sum(0) + (stretch**2 - 1) * along**2)
    if banded:
        gain = np.exp(-np.square((radius - 1) / rng.uniform(0.15, 0.6)))
    else:
        gain = (1 + radius**2) ** -(len(shape) / 4 + rng.uniform(0.1, 1.3))
    values = fft.irfftn(fft.rfftn(rng.standard_normal(shape, np.float32)) * gain, shape)
    return ((values - values.mean()) / (values.std() + 1e-12)).astype(np.float32)


def _texture(rng, shape):
    stretch = between(rng, 1, 8) if rng.random() < 0.4 else 1
    return random_field(
        rng, shape, between(rng, 4, 80), banded=rng.random() < 0.25, stretch=stretch
    )


def _solids(rng, shape):
    """Ellipsoids and boxes that hide each other: flat, shaded, textured, or hollow like cells."""
    ndim = len(shape)
    image = np.full(shape, rng.random() * (rng.random() < 0.5), np.float32)
    least = between(rng, 2.5, shape[0] / 6)
    grain = _texture(rng, shape)
    rough = between(rng, 0.003, 0.25) * (rng.random() < 0.85)
    alike = rng.random() < 0.5
    wall = between(rng, 0.7, 3) if rng.random() < 0.25 else 0
    count = between(rng, 0.1, 2) * image.size / (3 * least) ** ndim
    for _ in range(int(min(count, 300)) + 2):
        radius = least * (rng.uniform(1, 1.5) if alike else min(rng.random() ** -0.5, 12))
        centre = rng.uniform(0, shape)
        turn = np.linalg.qr(rng.normal(size=(ndim, ndim)))[0]
        radii = radius * np.exp(-rng.uniform(0, 0.5 if alike else 2, ndim))
        spans = zip(centre - 1.5 * radius - 1, centre + 1.5 * radius + 2, shape, strict=True)
        box = tuple(slice(max(int(low), 0), min(int(high), n)) for low, high, n in spans)
        offsets = [(x - c).astype(np.float32) for x, c in zip(np.ogrid[box], centre, strict=True)]
        own = [sum(float(t) * x for t, x in zip(row, offsets, strict=True)) for row in turn]
        pairs = list(zip(own, radii.tolist(), strict=True))
        if not alike and rng.random() < 0.3:
            depth = functools.reduce(np.minimum, (r - abs(x) for x, r in pairs))
        else:
            depth = radii.min() * (1 - np.sqrt(sum((x / r) ** 2 for x, r in pairs)))
        inside = rng.uniform(0.15, 1) * (1 + rough * (grain[box] + rng.normal() * own[0] / radius))
        if wall:
            inside = 0.3 * inside + np.exp(-np.square(depth / wall - 1))
        image[box] += np.clip(depth + 0.5, 0, 1) * (inside - image[box])
    return image


def _tissue(rng, shape):
    """Folded layers with sharp borders, as in a brain."""
    size = between(rng, 10, 80 if len(shape) == 2 else 45)
    height = random_field(rng, shape, size, banded=True)
    height += rng.uniform(0, 1.2) * random_field(rng, shape, 2 * size)
    image = sum(
        rng.normal() * np.tanh((height - level) * size * between(rng, 0.05, 0.6))
        for level in rng.uniform(-1.4, 1.4, rng.integers(1, 5)).tolist()
    )
    image = (image - image.min()) / (np.ptp(image) + 1e-9)
    return image * np.exp(between(rng, 0.005, 0.3) * _texture(rng, shape))


def _membranes(rng, shape):
    height = random_field(rng, shape, size := between(rng, 14, 70), banded=True)
    sheets = np.exp(-np.square((height - rng.uniform(-1, 1)) * size * rng.uniform(0.1, 0.3)))
    return sheets * np.exp(rng.uniform(0.1, 0.7) * _texture(rng, shape))


def _mesh(rng, shape):
    """The walls between packed cells, as in an epithelium, a leaf or a foam."""
    size = between(rng, 3.5, 20)
    places = np.indices(shape).reshape(len(shape), -1).T
    centres = rng.uniform(0, shape, (int(np.prod(shape) / size ** len(shape)) + 2, len(shape)))
    nearest, second = spatial.KDTree(centres).query(places, 2)[0].T.reshape(2, *shape)
    walls = np.exp(-np.square((second - nearest) / rng.uniform(0.7, 1.6)))
    walls *= np.exp(between(rng, 0.01, 0.5) * _texture(rng, shape))
    return np.float32(walls if rng.random() < 0.8 else walls.max() - walls)


def _scatter(shape, places, light):
    """Points of light between the voxels, which wrap around."""
    image = np.zeros(np.prod(shape))
    corner = np.floor(places).astype(int)
    for step in np.ndindex((2,) * len(shape)):
        at = corner + np.array(step)[:, None]
        share = np.prod(1 - np.abs(places - at), axis=0)
        image += np.bincount(np.ravel_multi_index(at, shape, "wrap"), light * share, image.size)
    return image.reshape(shape).astype(np.float32)


def _filaments(rng, shape, is_crowded=False):
    length = int(between(rng, 15, 400))
    ndim = len(shape)
    most = 70_000 / length
    count = int(most * between(rng, 0.12, 1) if is_crowded else min(between(rng, 3, 250), most))
    start = rng.normal(size=(ndim, 1, 1)) + between(rng, 0.1, 5) * rng.normal(size=(ndim, count, 1))
    start /= np.linalg.norm(start, axis=0)
    heading = start + np.cumsum(rng.normal(0, between(rng, 0.004, 0.2), (ndim, count, length)), 2)
    path = np.cumsum(0.6 * heading / np.linalg.norm(heading, axis=0), 2)
    path += rng.uniform(0, shape[0], (ndim, count, 1))
    beads = ndimage.gaussian_filter1d(rng.normal(size=(count, length)), 6)
    light = np.exp(rng.normal(0, rng.uniform(0.2, 0.8), (count, 1)) + rng.uniform(0, 2.5) * beads)
    return _scatter(shape, path.reshape(ndim, -1), light.ravel())


def _spots(rng, shape, is_crowded=False):
    density = between(rng, 0.01, 0.6) if is_crowded else between(rng, 3e-4, 0.06)
    count = int(density * np.prod(shape))
    places = rng.uniform(0, shape[0], (len(shape), count))
    image = _scatter(shape, places, rng.lognormal(0, rng.uniform(0.15, 0.9), count))
    return gaussian_blur(image, [between(rng, 0.2, 1 if is_crowded else 2)] * len(shape))


def _clouds(rng, shape):
    return np.exp(rng.uniform(0.3, 1.1) * _texture(rng, shape))


def _grain(rng, shape):
    """Texture down to the voxels, as in stained tissue, which is nearly as Gaussian as noise."""
    grain = random_field(rng, shape, between(rng, 2, 40))
    grain = grain * np.exp(rng.uniform(0, 0.7) * random_field(rng, shape, between(rng, 8, 60)))
    grain = grain + rng.choice([0, between(rng, 0.5, 8)]) * _tissue(rng, shape)
    bend = rng.uniform(0.05, 0.5)
    return np.tanh(bend * (grain - grain.mean()) / grain.std() + rng.normal(0, 0.7))


def _drawing(rng, shape):
    """Two or three grey levels with hard edges, in thin lines or in patches."""
    image = (_membranes, _filaments, _solids)[rng.integers(3)](rng, shape)
    image = gaussian_blur(image.astype(np.float32), [between(rng, 0.4, 1.5)] * len(shape))
    return sum(
        image > np.quantile(image, rng.uniform(0.6, 0.97)) for _ in range(rng.integers(1, 3))
    )


def _points(rng, shape):
    """Spots that are hardly wider than a voxel, and far brighter than the haze around them."""
    light = rng.lognormal(0, rng.uniform(0.05, 0.7), shape)
    image = np.float32(light * (rng.random(shape) < between(rng, 5e-4, 0.02)))
    image = gaussian_blur(image, [between(rng, 0.37, 0.75)] * len(shape))
    return image + rng.choice([0, between(rng, 0.05, 1)]) * image.std() * _clouds(rng, shape)


def _pattern(rng, shape):
    """Stripes or a lattice, as in muscle, diatoms, crystals and structured illumination."""
    places = np.indices(shape, np.float32)
    period = between(rng, 2.8, 12)
    warp = rng.choice([0, between(rng, 0.2, 5)])
    count = rng.integers(1, 4)
    turn = rng.choice([0, rng.uniform(0, np.pi)], p=[0.2, 0.8])
    waves = 0
    for angle in turn + np.pi * np.arange(count) / count:
        heading = [rng.normal(0, 0.3), np.sin(angle), np.cos(angle)][-len(shape) :]
        phase = 2 * np.pi / period * np.tensordot(heading, places, 1) + rng.uniform(0, 7)
        waves = waves + np.cos(phase + warp * random_field(rng, shape, 100, banded=True))
    image = np.exp(between(rng, 0.1, 3) / count * waves)
    if rng.random() < 0.5:  # confined to cells
        image *= 0.5 + 0.5 * np.tanh(between(rng, 0.3, 10) * _tissue(rng, shape) - 1)
    return image / image.std() + rng.choice([0, between(rng, 0.3, 5)]) * _clouds(rng, shape)


def draw(rng, ndim):
    """Anatomy with sharp edges, crowded fine structure, or fluorescence behind an objective."""
    shape = (SIDE[ndim],) * ndim
    kind = rng.random()
    if rng.random() < 0.1:
        return Scene(np.float32(_points(rng, shape)), is_crowded=rng.random() < 0.3)
    if rng.random() < 0.07:
        return Scene(np.float32(_pattern(rng, shape)))
    if rng.random() < 0.06:
        walls = gaussian_blur(_mesh(rng, shape), [between(rng, 0.4, 1.3)] * ndim)
        return Scene(walls, is_crowded=True)
    if kind < 0.3:
        parts = (_solids, _solids, _tissue, _tissue, _drawing)
        image = parts[rng.integers(len(parts))](rng, shape)
        width = between(rng, 0.15, 1.4)
        return Scene(gaussian_blur(image.astype(np.float32), [width] * ndim), is_sharp=width < 0.5)
    deeper = np.ones(ndim) if ndim == 2 else np.array([rng.choice([1, 1, 1.5, 2.5]), 1, 1])
    if kind < 0.4:
        image = gaussian_blur(_grain(rng, shape).astype(np.float32), between(rng, 0.3, 1) * deeper)
        return Scene(image, is_crowded=True)
    if kind < 0.62:  # with no empty background, this is the most like correlated noise
        image = (_filaments, _spots)[rng.integers(2)](rng, shape, is_crowded=True)
        image = image / image.std() + (rng.random() < 0.3) * _clouds(rng, shape) / 2
        return Scene(gaussian_blur(image, between(rng, 0.45, 1.4) * deeper), is_crowded=True)
    image = 0
    parts = (_filaments, _filaments, _spots, _spots, _solids, _solids, _membranes, _clouds)
    for _ in range(rng.integers(1, 4)):
        part = np.maximum(parts[rng.integers(len(parts))](rng, shape), 0)
        part *= between(rng, 0.2, 1) / (part.std() + 1e-9)
        if rng.random() < 0.5:  # confined to cells
            cells = random_field(rng, shape, between(rng, 0.35, 1) * shape[0], banded=True)
            part *= 0.5 + 0.5 * np.tanh(between(rng, 0.5, 15) * cells)
        image = image + part
    widths = between(rng, 0.4, 3.5 if ndim == 2 else 2) * deeper
    image = image.astype(np.float32)
    haze = between(rng, 0.03, 3) * gaussian_blur(image, np.minimum(widths * rng.uniform(2, 7), 14))
    return Scene(gaussian_blur(image, widths) + np.float32(haze))
