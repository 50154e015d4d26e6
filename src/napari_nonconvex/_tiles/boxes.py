"""Boxes of an array: their surroundings, their share of the parameters, and their values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._declarations import Array
from .._solvers import result_type
from .overlap import models_of

Region = tuple[slice, ...]


def surroundings(
    region: Region, shape: Sequence[int], parameters: Mapping[str, Any], margins: Sequence[int]
) -> Region:
    """The box with its margins. It has all channels, and room for the PSF, which else is cut."""
    outer = list(region)
    if (channel := parameters["channel_axis"]) is not None:
        outer[channel] = slice(0, shape[channel])
    for axis, margin, least in zip(parameters["axes"], margins, psf_shape(parameters), strict=True):
        start = max(min(region[axis].start - margin, shape[axis] - least), 0)
        outer[axis] = slice(start, min(max(region[axis].stop + margin, start + least), shape[axis]))
    return tuple(outer)


def psf_shape(parameters: Mapping[str, Any]) -> tuple[int, ...]:
    psf = parameters["psf"]
    return (1,) * len(parameters["axes"]) if psf is None else np.shape(psf)


def relative(region: Region, outer: Region) -> Region:
    pairs = zip(region, outer, strict=True)
    return tuple(slice(part.start - whole.start, part.stop - whole.start) for part, whole in pairs)


def parameters_within(
    parameters: Mapping[str, Any], shape: Sequence[int], region: Region
) -> dict[str, Any]:
    """The parameters of just those indices of the separate axes that a box holds."""
    if not (separate := parameters["separate_axes"]):
        return dict(parameters)
    lengths = [shape[axis] for axis in separate]
    numbers = np.arange(math.prod(lengths)).reshape(lengths)[tuple(region[a] for a in separate)]
    models = models_of(parameters)
    return {**parameters, **{key: [models[i][key] for i in numbers.flat] for key in models[0]}}


def read(array: Any, region: Region) -> Array:
    """A box as a NumPy array, with NaN where it is masked."""
    block = array[region]
    block = block.compute() if hasattr(block, "compute") else block
    if np.ma.is_masked(block):
        block = block.astype(result_type(block.dtype)).filled(np.nan)
    return np.asarray(block)
