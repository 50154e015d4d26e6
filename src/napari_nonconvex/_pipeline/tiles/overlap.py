"""How much of its surroundings a box needs, to come out as it does within the whole image."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._image import Layout, Region
from ..._image.crops import crop_shape, roughness, spread_crops
from ..._psf.extent import core_radii
from ..recipe import Recipe

_LEAST = 4  # voxels, for the stencils
_PSF_CORES = 4
_MEMBERS = 16  # of a series
_ROUGHNESS = 0.73  # of white noise with σ = 1
_CROP, _CROPS = 1 << 12, 4  # enough to show the noise level


def overlap(array: Any, recipe: Recipe, lean: bool = False) -> tuple[int, ...]:
    """The margin in voxels along each joined axis. A model with no noise level reads some crops.

    A `lean` margin leaves no seam either, but averages large flat regions less well.
    """
    layout, setting, models = recipe.layout, recipe.setting, recipe.models
    sigmas = [model.noise.sigma or 0.0 for model in models]
    if any(model.weight and not model.noise.sigma for model in models):
        sigmas = [a or b for a, b in zip(sigmas, _noise_levels(array, layout), strict=True)]
    ndim = len(setting.spacing)
    reach = max(m.reach(sigma, ndim, lean) for m, sigma in zip(models, sigmas, strict=True))
    lengths = np.divide(reach, setting.spacing)
    if setting.psf is not None:
        # Haze is too smooth to leave a seam. A few iterations carry a voxel's influence less far.
        cores = _PSF_CORES / (1 + all(model.regulariser.needs_psf for model in models))
        lengths += cores * core_radii(setting.psf)
    margins = dict(zip(layout.space_axes, lengths, strict=True))
    least = max(_LEAST, *(model.context(ndim)[0] for model in models))
    spatial = tuple(least + math.ceil(margins.get(axis, 0)) for axis in layout.axes)
    return spatial + (_MEMBERS,) * (layout.series_axis is not None)


def surroundings(region: Region, recipe: Recipe, margins: Sequence[int]) -> Region:
    """The box with its margins, all channels and room for the PSF. It starts on D's grid."""
    outer, layout, shape = list(region), recipe.layout, recipe.layout.shape
    stride = max(m.context(len(layout.space_axes))[1] for m in recipe.models)
    if (channel := layout.channel_axis) is not None:
        outer[channel] = slice(0, shape[channel])
    for axis, margin, least in zip(layout.joined_axes, margins, recipe.least_shape, strict=True):
        start = max(min(region[axis].start - margin, shape[axis] - least), 0)
        start -= start % stride * (axis in layout.axes)
        outer[axis] = slice(start, min(max(region[axis].stop + margin, start + least), shape[axis]))
    return tuple(outer)


def relative(region: Region, outer: Region) -> Region:
    pairs = zip(region, outer, strict=True)
    return tuple(slice(part.start - whole.start, part.stop - whole.start) for part, whole in pairs)


def _noise_levels(array: Any, layout: Layout) -> Iterator[float]:
    crops = spread_crops(array, crop_shape(layout, _CROP), _CROPS)
    for group in (stacked := layout.stacked(crops.shape)).groups():
        found = [level for stack in stacked.stacks(crops[group]) if (level := roughness(stack))]
        yield float(np.median(found)) / _ROUGHNESS if found else 0.0
