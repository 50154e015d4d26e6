"""The part of a scene that one acquisition shows: its place, its turn, and its slices."""

import itertools
import math

import numpy as np
from scipy import ndimage

# The distance between slices, in the scene's own. Below 1, they are more alike than the scene's.
_STEPS = (0.2, 0.5, 1, 1, 1, 1, 1, 1, 2, 2, 3, 3, 5)
_STEPS_IF_THICK = (1, 1, 1, 1, 2)


def part_of(first, scenes, rng, shape):
    """A box with something in it, of the first scene if that has one, and else of another."""
    for tries in itertools.count():
        scene = scenes[rng.integers(len(scenes))] if tries else first
        light = _turned(scene, rng)
        if len(shape) == 2:
            box = _crop(light, rng, shape)
        elif light.ndim == 2:
            box = (_drifting if rng.random() < 0.5 else _unrelated)(light, rng, shape)
        else:
            box = _sliced(light, rng, shape, _STEPS_IF_THICK if scene.is_thick else _STEPS)
        whole = light[(slice(None, None, 5),) * light.ndim].std()
        if box is not None and box.std() > whole * (0.3 if rng.random() < 0.85 else 0.01) > 0:
            return scene._replace(light=np.float32(box - box.min()))


def interpolation(n, places, order):
    """The matrix of a spline's interpolation, or for order −1 of the cosine series'."""
    if order < 0:
        waves = np.cos(np.pi * np.outer(places + 0.5, np.arange(n)) / n)
        return waves @ np.linalg.inv(np.cos(np.pi * np.outer(np.arange(n) + 0.5, np.arange(n)) / n))
    grid = np.meshgrid(places, np.arange(n), indexing="ij")
    return ndimage.map_coordinates(np.eye(n), grid, order=order, mode="mirror")


def _turned(scene, rng):
    ndim = scene.light.ndim
    if ndim == 2 or rng.random() < (0.04 if scene.is_thick else 0.4):
        order = rng.permutation(ndim)
    else:
        order = [0, *rng.permutation([1, 2])]
    return np.flip(scene.light.transpose(order), tuple(np.flatnonzero(rng.integers(2, size=ndim))))


def _crop(light, rng, shape):
    room = np.subtract(light.shape, shape)
    if room.min() < 0:
        return None
    corner = rng.integers(room + 1)
    return light[tuple(map(slice, corner, corner + shape))]


def _sliced(light, rng, shape, steps):
    """Slices that are interpolated, or far apart, or thick."""
    step = steps[rng.integers(len(steps))]
    depth = math.ceil(shape[0] * step) + (step < 1)
    box = _crop(light, rng, (depth, *shape[1:]))
    if box is None or step == 1:
        return box
    if step < 1:
        return np.tensordot(interpolation(depth, step * np.arange(shape[0]), 3), box, 1)
    slabs = box.reshape(shape[0], step, *shape[1:])
    return slabs.mean(1) if rng.random() < 0.6 else slabs[:, 0]


def _unrelated(plane, rng, shape):
    """Slices that have nothing in common but their kind, as when channels pass for depth."""
    crops = [_crop(plane, rng, shape[1:]) for _ in range(shape[0])]
    return None if crops[0] is None else np.stack(crops)


def _drifting(plane, rng, shape):
    """The same plane in every slice, as in a phantom, or one that moves slowly, as in a movie."""
    speed = rng.choice([0, rng.uniform(0, 0.5)])
    box = _crop(plane, rng, (shape[1], shape[2] + math.ceil(speed * shape[0])))
    if box is None:
        return None
    shifted = [
        ndimage.shift(box, (0, -speed * z), order=1, mode="nearest") for z in range(shape[0])
    ]
    return np.stack(shifted)[..., : shape[2]]
