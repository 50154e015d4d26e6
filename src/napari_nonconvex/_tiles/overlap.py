"""How far a voxel's influence reaches, and so how much of its surroundings a tile needs.

The constants were measured by restoring each half of an image with a growing margin, until the
eight voxels beside the cut differed from the whole by about 0.01 σ RMS.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._declarations import Array
from .._restore.batch_axes import roughness
from .._restore.layout import Layout
from .._traits import traits_of
from ..potentials import Potential

MODEL = ("weight", "potential", "order", "noise", "solver")
_LEAST = 4  # voxels, for the stencils
_PER_PULL = {1: 32, 2: 16, 3: 6}  # by the number of axes: noise averages out sooner in more
_PER_DIFFUSION = {1: 4, 2: 0.5, 3: 0.25}
_PER_PILOT = 3
_MOST = {1: 4096, 2: 256, 3: 64}
_FLAT = 0.1  # σ: the gradients that are left where an image has been smoothed
_PSF_CORES = 4
_ROUGHNESS = 0.73  # of white noise with σ = 1


def models_of(parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The model of each index of the separate axes, or the one model."""
    if not parameters["separate_axes"]:
        return [{key: parameters[key] for key in MODEL}]
    columns = zip(*(parameters[key] for key in MODEL), strict=True)
    return [dict(zip(MODEL, entries, strict=True)) for entries in columns]


def potential_of(model: Mapping[str, Any]) -> Potential:
    """A model's potential, which may be the user's own and have no name."""
    choice = model["potential"]
    return Potential.parse(getattr(choice, "potential", choice), "potential")


def knows_noise(parameters: Mapping[str, Any]) -> bool:
    return all(model["noise"].get("sigma") for model in models_of(parameters))


def overlap(
    parameters: Mapping[str, Any], sample: Array | None = None, lean: bool = False
) -> tuple[int, ...]:
    """The margin in voxels along each smoothed axis, for resolved parameters.

    Unless `knows_noise`, it takes a `sample`: crops along a new first axis, whole along the
    separate axes. A `lean` margin leaves no seam either, but averages large flat regions less well.
    """
    spacing = np.divide(parameters["spacing"], min(parameters["spacing"]))
    models = models_of(parameters)
    levels = [0.0] * len(models) if sample is None else _noise_levels(sample, parameters)
    reach = max(
        _reach(model, model["noise"].get("sigma") or level, len(spacing), lean)
        for model, level in zip(models, levels, strict=True)
    )
    psf = parameters["psf"]
    blur = np.zeros(len(spacing)) if psf is None else _PSF_CORES * _core(np.asarray(psf))
    return tuple(_LEAST + math.ceil(length) for length in reach / spacing + blur)


def _noise_levels(sample: Array, parameters: Mapping[str, Any]) -> list[float]:
    channel = parameters["channel_axis"]
    axes = [axis + 1 for axis in parameters["axes"]]
    layout = Layout.parse(sample.shape, axes, None, None if channel is None else channel + 1)
    stacks = layout.stacks(sample)
    levels = []
    for group in layout.groups(tuple(axis + 1 for axis in parameters["separate_axes"])):
        found = [level for index in group[:16] if (level := roughness(stacks[index]))]
        levels.append(float(np.median(found)) / _ROUGHNESS if found else 0.0)
    return levels


def _reach(model: Mapping[str, Any], sigma: float, ndim: int, lean: bool) -> float:
    """In voxels of the finest spacing."""
    weight, order = model["weight"], model["order"]
    if not weight:
        return 0.0
    sigma = sigma or weight / 2  # the usual ratio
    # How hard the penalty pulls on a flat region, against the noise. For TV it is weight / σ.
    potential = potential_of(model)
    slope = float(np.max(potential.derivative(np.full(1, _FLAT * sigma))))
    pull = max(weight * slope / sigma, 0)
    if isinstance(order, Mapping):  # steered: a diffusion, on weights from a blurred pilot
        reach = _PER_DIFFUSION[ndim] * math.sqrt(pull / _FLAT) + _PER_PILOT * order["pilot"]
    else:
        reach = _PER_PULL[ndim] * pull
        # Under a convex penalty, the contrast that a region loses depends on its whole extent.
        if lean and not traits_of(potential).convex:
            reach /= 2
    return float(min(reach, _MOST[ndim]))


def _core(psf: Array) -> Array:
    """The radius along each axis that holds 99% of Σ psf². Haze is too smooth to leave a seam."""
    radii = []
    for axis, length in enumerate(psf.shape):
        profile = np.square(np.moveaxis(psf, axis, 0)).reshape(length, -1).sum(axis=1)
        within = np.cumsum(np.bincount(np.abs(np.arange(length) - length // 2), profile))
        radii.append(np.searchsorted(within, 0.99 * within[-1]))
    return np.array(radii)
