"""Drawn nuclei with their true labels, and how well other labels match those."""

import numpy as np
from scipy import ndimage


def f1(truth, labels):
    """At an IoU of 0.5 and of 0.7."""
    both = np.zeros((int(truth.max()) + 1, int(labels.max()) + 1))
    np.add.at(both, (truth, labels), 1)
    true = both.sum(1)[1:, None]
    found = both.sum(0)[1:]
    iou = both[1:, 1:] / np.maximum(true + found - both[1:, 1:], 1)
    count = np.count_nonzero(true) + np.count_nonzero(found)
    return [2 * np.sum(iou > least) / count for least in (0.5, 0.7)]


def thick_slices(seed, shape=(16, 96, 96), spacing=(3, 1, 1), size=20):
    """Textured ellipsoids of unequal brightness that fill a quarter of a stack, and touch."""
    rng = np.random.default_rng(seed)
    truth = _ellipsoids(rng, shape, spacing, size, share=0.25, apart=0.9)
    texture = _texture(rng, shape, size / 12 / np.array(spacing))
    f = np.r_[0, rng.lognormal(0, 0.4, truth.max())][truth] * (1 + 0.15 * texture)
    return rng.poisson(200 * (ndimage.gaussian_filter(f, 1 / np.sqrt(spacing)) + 0.1)), truth


def varied_field(seed):
    """A plane of nuclei, whose size, density, texture, shading, debris, noise and padding vary.

    Debris has the label 0, so a label on it counts as an error.
    """
    rng = np.random.default_rng(seed)
    size = _log_uniform(rng, 9, 45)
    shape = (int(np.clip(size * rng.uniform(7, 16), 128, 288)),) * 2
    share = _log_uniform(rng, 0.02, 0.35)
    truth = _ellipsoids(rng, shape, (1, 1), size, share, apart=rng.uniform(0.8, 1.3))
    texture = _texture(rng, shape, max(size / rng.uniform(8, 25), 0.8))
    light = np.r_[0, rng.lognormal(0, rng.uniform(0.1, 0.5), truth.max())][truth]
    light *= np.exp(rng.uniform(0.03, 0.3) * texture)
    if rng.random() < 0.3:  # foci or nucleoli
        spots = ndimage.gaussian_filter(1.0 * (_texture(rng, shape, size / 14) > 1.8), 0.7)
        light *= 1 + rng.choice([-0.6, 1.5]) * spots
    if rng.random() < 0.35:
        debris = _debris(rng, shape, size)
        light = np.where(debris, _log_uniform(rng, 2, 15) * np.exp(0.2 * texture), light)
        hidden = ndimage.mean(debris, truth, np.arange(truth.max() + 1)) > 0.5
        truth = truth * ~(debris | hidden[truth])
    light = ndimage.gaussian_filter(light, rng.uniform(0.6, 1 + size / 25))
    light += rng.uniform(0, 0.4) * ndimage.gaussian_filter(light, size)  # from out of focus
    light += _log_uniform(rng, 0.03, 1)
    if rng.random() < 0.4:
        light *= np.exp(rng.uniform(0.1, 0.4) * _texture(rng, shape, shape[0] / 4))
    f = rng.poisson(_log_uniform(rng, 5, 500) * light) + rng.normal(100, 1.5, shape)
    if rng.random() < 0.2:
        angle = rng.uniform(3, 45)
        f = ndimage.rotate(f, angle, order=1)
        truth = ndimage.rotate(truth, angle, order=0)
    return np.rint(f).astype(np.uint16), truth


def _ellipsoids(rng, shape, spacing, size, share, apart):
    """At least three, until they fill this share. Their centres are `apart` sizes apart or more."""
    ndim = len(shape)
    points = np.moveaxis(np.indices(shape), 0, -1) * spacing
    nearest = np.ones(shape)
    truth = np.zeros(shape, int)
    centres = np.zeros((0, ndim))
    for _ in range(5000):
        centre = rng.random(ndim) * shape * spacing
        if np.all(np.linalg.norm(centres - centre, axis=1) > apart * size):
            centres = np.vstack([centres, centre])
            turn = np.linalg.qr(rng.normal(size=(ndim, ndim)))[0]
            radii = rng.lognormal(0, 0.15, ndim) * size / 2
            ends = np.maximum((centre + np.c_[[-1, 1]] * radii.max()) // spacing, 0).astype(int)
            box = tuple(slice(low, high + 1) for low, high in ends.T)
            distance = np.linalg.norm((points[box] - centre) @ turn / radii, axis=-1)
            truth[box][distance < nearest[box]] = len(centres)
            nearest[box] = np.minimum(nearest[box], distance)
            if len(centres) >= 3 and np.mean(truth > 0) >= share:
                break
    return truth


def _debris(rng, shape, size):
    """One or two ragged lumps, from a speck to five times as wide as a nucleus."""
    found = np.zeros(shape, bool)
    y, x = np.indices(shape)
    for _ in range(rng.integers(1, 3)):
        radius = min(_log_uniform(rng, 0.2, 5) * size / 2, shape[0] / 5)
        row, column = rng.uniform(0.1, 0.9, 2) * shape
        outline = radius * (1 + 0.2 * _texture(rng, shape, radius / 3))
        found |= np.hypot(y - row, x - column) < outline
    return found


def _texture(rng, shape, width):
    """Smooth noise with a standard deviation of 1."""
    texture = ndimage.gaussian_filter(rng.normal(size=shape), width)
    return (texture - texture.mean()) / texture.std()


def _log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))
