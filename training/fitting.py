"""The batches and the loop."""

import collections
import time

import numpy as np
import torch
from torch.optim import swa_utils

from . import losses, scenes
from .instruments import (
    Acquisition,
    acquire,
    acquire_brightly,
    acquire_densely,
    acquire_softly,
    acquire_speckled,
)
from .network import Block
from .optimiser import Optimiser
from .specimens import RawScan

# Each batch is a count and a shape. Large planes teach the use of a wide context, and a depth of 0
# stands for a few slices.
_PLANES = [(5, (64, 64))] * 5 + [(2, (104, 104)), (12, (29, 43))]
_STACKS = [(3, (8, 32, 32)), (2, (8, 40, 40)), (2, (14, 32, 32)), (1, (14, 48, 48))] * 2
_STACKS += [(3, (0, 48, 48))]
_STEP = (2, 2, 3)  # the number of axes in each batch of a step
_RAW_SHAPES = [(5, (1, 64, 64)), (2, (5, 48, 48))]
_READING_SHARES = {2: 0.4, 3: 0.2}  # of the batches, by their number of axes
_BRIGHT_SHARES = {2: 0.4, 3: 0.2}  # of what is read
_DENSE_SHARES = {True: 0.18, False: 0.03}  # of the other planes, by whether they are read
_SOFT_SHARE = 0.1  # of the rest
_SPECKLED_SHARE = 0.04  # of what is steered
_RAW_SHARE = 0.06
_REAL_SHARE = 0.45  # of the scenes
_PLANAR_SHARE = 0.13  # of the stacks, which are made from a plane
_POOL = {2: 1500, 3: 500}  # drawn scenes, which new ones keep replacing
_STEPS_PER_SCENE = {2: 3, 3: 6}
_DORMANCY_COST = 0.05
_MINUTES_PER_REPORT = 3


class Batches:
    """`real` has the real scenes by their number of axes, and `raw` the raw scans."""

    def __init__(self, rng, real, raw):
        self.rng = rng
        self._real = real
        self._raw = raw
        self._drawn = {
            ndim: collections.deque((scenes.draw(rng, ndim) for _ in range(size // 10)), size)
            for ndim, size in _POOL.items()
        }
        self._clean = [scene for scene in real[2] if not scene.noise] or self._drawn[2]

    def next(self, ndim):
        """A loss, and a batch of planes or of stacks for it."""
        rng = self.rng
        if rng.random() < 1 / _STEPS_PER_SCENE[ndim]:
            self._drawn[ndim].append(scenes.draw(rng, ndim))
        is_reading = rng.random() < _READING_SHARES[ndim]
        if self._raw and rng.random() < _RAW_SHARE:
            count, shape = _RAW_SHAPES[ndim - 2]
            crops = [self._raw_crop(shape) for _ in range(count)]
            loss = losses.raw_reading_loss if rng.random() < 0.7 else losses.raw_steering_loss
            return loss, RawScan(*map(np.stack, zip(*crops, strict=True)))
        options = _PLANES if ndim == 2 else _STACKS
        count, shape = options[rng.integers(len(options))]
        shape = tuple(n or int(rng.integers(2, 6)) for n in shape)
        made = [self._acquisition(shape, is_reading) for _ in range(count)]
        loss = losses.reading_loss if is_reading else losses.steering_loss
        return loss, Acquisition(*map(np.stack, zip(*made, strict=True)))

    def _acquisition(self, shape, is_reading):
        scenes = self._scenes(len(shape))
        if is_reading and self.rng.random() < _BRIGHT_SHARES[len(shape)]:
            is_real = self.rng.random() < 0.6
            textured = self._clean if is_real else self._drawn[len(shape)]
            return acquire_brightly(textured, self.rng, shape)
        if len(shape) == 2 and self.rng.random() < _DENSE_SHARES[is_reading]:
            return acquire_densely(self._drawn[2], self.rng, shape)
        if is_reading and self.rng.random() < _SOFT_SHARE:
            return acquire_softly(scenes, self.rng, shape)
        if not is_reading and self.rng.random() < _SPECKLED_SHARE:
            return acquire_speckled(scenes, self.rng, shape)
        return acquire(scenes, self.rng, shape)

    def _scenes(self, ndim):
        if self.rng.random() < _PLANAR_SHARE:
            ndim = 2
        is_real = self._real[ndim] and self.rng.random() < _REAL_SHARE
        return self._real[ndim] if is_real else self._drawn[ndim]

    def _raw_crop(self, shape):
        rng = self.rng
        while True:
            image, tissue, correlations = self._raw[rng.integers(len(self._raw))]
            corner = rng.integers(np.subtract(image.shape, shape) + 1)
            box = tuple(map(slice, corner, corner + shape))
            if tissue[box].mean() > 0.25:
                break
        order = [0, *rng.permutation([1, 2])]
        mirrored = tuple(np.flatnonzero(rng.integers(2, size=3)))
        image, tissue = (np.flip(x[box].transpose(order), mirrored) for x in (image, tissue))
        return RawScan(image - image.mean(), tissue, correlations[order])


def fit(network, batches, minutes, peak, keep):
    """Train for this long, at a rate that falls to nothing. Each step has planes and stacks.

    Every few minutes `keep` is given the running mean of the network, which is steadier than it.
    """
    mean = swa_utils.AveragedModel(network, multi_avg_fn=swa_utils.get_ema_multi_avg_fn(0.997))
    optimiser = Optimiser(network)
    blocks = [module for module in network.modules() if isinstance(module, Block)]
    scores = collections.defaultdict(list)
    start = time.monotonic()
    step = reported = 0
    while (elapsed := (time.monotonic() - start) / 60) < minutes:
        step += 1
        network.zero_grad()
        for ndim in _STEP:
            loss_of, batch = batches.next(ndim)
            loss, score = loss_of(network, batch, batches.rng)
            (loss + _DORMANCY_COST * sum(block.dormancy for block in blocks)).backward()
            scores[f"{ndim}-D {loss_of.__name__.removesuffix('_loss')}"].append(score)
        if torch.isfinite(torch.nn.utils.clip_grad_norm_(network.parameters(), 4.0)):
            optimiser.step(peak * min(step / 100, 1, 1.25 * (1 - elapsed / minutes) + 0.005))
            mean.update_parameters(network)
        if elapsed >= reported + _MINUTES_PER_REPORT:
            reported += _MINUTES_PER_REPORT
            means = (f"{name} {np.nanmean(each):.3f}" for name, each in sorted(scores.items()))
            print(f"{reported} min, step {step}: {', '.join(means)}", flush=True)
            scores.clear()
            keep(mean.module)
    keep(mean.module)
