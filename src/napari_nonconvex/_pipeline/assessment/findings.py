"""Restore a sample again with spots planted in it, and with fresh noise, and see what changes.

Astronomers test their pipelines so, by injection and recovery.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ..._base import Array, Progress
from ..._base.cancelling import Watcher, checkpoint, in_threads
from ..._energy.noise import Noise, with_correlation
from ..._image import Region
from ..._image.values import Sliceable
from ..recipe import Recipe
from .removed import predicted
from .sample import STAGE, Crop, Sample
from .spots import WIDTHS, Kind, Shape, Spot, scattered, shapes_for
from .survival import Regression, Survival, Trial

Where = Literal["anywhere", "specimen", "background"]

_SEED = 0
_ROUNDS = 7  # each with spots of one visibility, so that none drowns another
_VISIBILITIES = (1.0, 128.0)  # the least and the most
_QUIETEST = 0.1  # the least noise that a background is taken to have, over the specimen's
_DEEPEST = 4  # noise levels, that a dark spot may be deep even in a specimen that is fainter
_BOOTSTRAPPED = 2  # one in so many of the crops that show the specimen
_SAMPLING = 0.15  # of the time


@dataclass(frozen=True, eq=False)
class Findings:
    """Of one channel. The single figures hold for its specimen."""

    noise: Noise
    noise_level: float  # the root mean square
    brightness: float  # above the background
    noise_left: float  # NaN if there is no noise
    survival: Mapping[Kind, Mapping[Where, Survival]]
    richest: Region  # the crop that shows the most of the specimen


class _Planted(NamedTuple):
    spot: Spot
    visibility: float
    height: float


class _Outcome(NamedTuple):
    """Of one crop: the share that each spot has kept, and sums over its specimen."""

    shares: list[float]
    noise_before: float  # squared
    noise_after: float


def findings_of(array: Sliceable, recipe: Recipe, watcher: Watcher) -> Iterator[Findings]:
    """For each index of the separate axes. A cancel raises `CancelledError`."""
    layout = recipe.layout
    for number, group in enumerate(layout.groups()):
        part = watcher.part(number / layout.num_groups, 1 / layout.num_groups)
        box = tuple(slice(*s.indices(n)[:2]) for s, n in zip(group, layout.shape, strict=True))
        sample = Sample.of(array, recipe, box, _SEED, part.part(0, _SAMPLING))
        yield _findings(sample, recipe.setting.workers, part.part(_SAMPLING, 1 - _SAMPLING))


def _findings(sample: Sample, workers: int, watcher: Watcher) -> Findings:
    crops = sample.crops
    weights = [crop.weight for crop in crops]
    level = _noise_level(crops, [crop.specimen for crop in crops])
    shapes = shapes_for(crops[0].recipe)
    unit = _noise_unit(sample, level)
    plans = _plans(sample, shapes, unit, level)
    numbers = [number for number, crop in enumerate(crops) if crop.specimen.any()]
    seeds = {number: number for number in numbers[::-_BOOTSTRAPPED]}
    jobs = [
        partial(_try, crop, plan, sample.noise, seeds.get(number))
        for number, (crop, plan) in enumerate(zip(crops, plans, strict=True))
    ]

    def report(done: float) -> None:
        checkpoint()
        watcher.check(Progress(done, STAGE))

    outcomes = in_threads(jobs, workers, report)  # a crop is too small for a solver's own threads
    before, after = np.dot(weights, [outcome[1:] for outcome in outcomes])

    trials = list(_trials(crops, plans, outcomes))
    survival = {}
    for kind in sorted({spot.shape.kind for spot, _ in trials}, key=lambda kind: kind != "spot"):
        own = {shape.width: shape for shape in shapes if shape.kind == kind}
        units = np.array([unit / own[width].norm for width in WIDTHS])
        unrestored = np.array([own[width].unrestored for width in WIDTHS])
        strata: dict[bool, list[Trial]] = {}
        for spot, trial in trials:
            if spot.shape.kind == kind:
                strata.setdefault(spot.is_in_specimen, []).append(trial)
        fits = {stratum: Regression.of(each) for stratum, each in strata.items()}
        parts: dict[Where, list[Regression]] = {"anywhere": list(fits.values())}
        parts["specimen"] = [fits.get(True) or fits[False]]
        parts["background"] = [fits.get(False) or fits[True]]
        survival[kind] = {key: Survival(each, units, unrestored) for key, each in parts.items()}
    richest = max(crops, key=lambda crop: np.std(crop.f[crop.valid]) * crop.specimen.mean())
    return Findings(
        noise=sample.noise,
        noise_level=level,
        brightness=sample.brightness,
        noise_left=math.sqrt(after / before) if before else math.nan,
        survival=survival,
        richest=richest.box,
    )


def _noise_level(crops: Sequence[Crop], masks: Sequence[Array]) -> float:
    """The root mean square within a mask for each crop, or 0 if those are empty."""
    area = power = 0.0
    for crop, mask in zip(crops, masks, strict=True):
        area += crop.weight * np.count_nonzero(mask)
        power += crop.weight * np.square(crop.levels[mask], dtype=float).sum()
    return math.sqrt(power / area) if area else 0.0


def _noise_unit(sample: Sample, level: float) -> float:
    """What a spot must stand out from. In an image without noise, that is the smoothing."""
    crop = sample.crops[0]
    coarse = level * math.sqrt(sample.noise.coarse_power(crop.f.ndim - 2))
    size = float(np.abs(crop.f[crop.valid]).max())
    return coarse or crop.recipe.models[0].weight or size / 100 or 1.0


def _plans(
    sample: Sample, shapes: Sequence[Shape], unit: float, level: float
) -> list[list[list[_Planted]]]:
    """The spots of each crop in each round. Every other one is dark, unless that is too deep."""
    rng = np.random.default_rng(_SEED)
    crops = sample.crops
    plans: list[list[list[_Planted]]] = [[] for _ in crops]
    counts = Counter[tuple[Shape, bool]]()
    deepest = max(sample.brightness, _DEEPEST * level)
    # A quiet background shows fainter spots.
    background = _noise_level(crops, [crop.valid & ~crop.specimen for crop in crops])
    quietness = np.clip(background / level, _QUIETEST, 1) if level else 1
    least, most = _VISIBILITIES
    for in_specimen, outside in np.geomspace([least, least * quietness], most, _ROUNDS).tolist():
        order = rng.permutation(len(crops))
        masks = [(crops[i].valid.any(axis=1), crops[i].specimen.any(axis=1)) for i in order]
        for number, spots in zip(order, scattered(shapes, masks, rng), strict=True):
            planted = []
            for spot in spots:
                visibility = in_specimen if spot.is_in_specimen else outside
                height = visibility * unit / spot.shape.norm
                counts[spot.shape, spot.is_in_specimen] += 1
                is_dark = counts[spot.shape, spot.is_in_specimen] % 2 == 0
                sign = -1 if is_dark and height <= deepest else 1
                planted.append(_Planted(spot, sign * visibility, sign * height))
            plans[number].append(planted)
    return plans


def _try(
    crop: Crop, plan: Sequence[Sequence[_Planted]], noise: Noise, seed: int | None, watcher: Watcher
) -> _Outcome:
    """With a `seed`, the noise that is left is measured too."""
    plain = crop.restored(0.0, watcher)
    valid = crop.valid.mean(axis=1)
    shares = []
    for planted in filter(None, plan):
        spots = np.zeros(valid.shape)
        for spot, _, height in planted:
            spot.add_to(spots, height)
        change = crop.restored(crop.as_recorded(spots[:, None]), watcher) - plain
        grey = change.sum(axis=1) / np.maximum(crop.valid.sum(axis=1), 1)
        shares += [spot.height_in(grey, valid) / height for spot, _, height in planted]
    if seed is None:
        return _Outcome(shares, 0.0, 0.0)
    return _Outcome(shares, *_bootstrap(crop, plain, noise, seed, watcher))


def _bootstrap(crop: Crop, plain: Array, noise: Noise, seed: int, watcher: Watcher) -> list[float]:
    """The squared difference of two simulated exposures of the result, raw and then restored.

    This parametric bootstrap came within 0.05 of the true ratio on nine images and models. The
    response to a small probe, which takes one restoration less, was up to 0.18 too high.
    """
    rng = np.random.default_rng(seed)
    shape = crop.f.shape
    clean = predicted(np.where(crop.valid, plain, np.nan), crop.recipe) - crop.f
    exposures = []
    for _ in range(2):
        white = rng.standard_normal((shape[0] * shape[1], *shape[2:]))
        shaped = with_correlation(white, noise.correlations(white.ndim - 1)).reshape(shape)
        exposures.append(crop.as_recorded(clean + crop.levels * shaped))
    restored = [crop.restored(each, watcher) for each in exposures]
    differences = (np.subtract(*pair)[crop.specimen] for pair in (exposures, restored))
    return [float(np.square(each, dtype=float).sum()) for each in differences]


def _trials(
    crops: Sequence[Crop], plans: Sequence[list[list[_Planted]]], outcomes: Sequence[_Outcome]
) -> Iterator[tuple[Spot, Trial]]:
    """A crop's specimen and background each weigh as their area, however many spots they got."""
    for crop, plan, outcome in zip(crops, plans, outcomes, strict=True):
        planted = [one for each in plan for one in each]
        counts = Counter(spot.is_in_specimen for spot, *_ in planted)
        areas = {True: crop.specimen.sum(), False: (crop.valid & ~crop.specimen).sum()}
        for (spot, visibility, _), share in zip(planted, outcome.shares, strict=True):
            weight = crop.weight * areas[spot.is_in_specimen] / counts[spot.is_in_specimen]
            yield spot, Trial(spot.shape.width, visibility, share, weight)
