"""One box of an array, restored with enough of its surroundings to match the whole."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from .._declarations import Array
from .._restore import restore
from .._restore.values import warn
from .._result import Progress, Status
from .._solvers import Setting, result_type
from .overlap import models_of, overlap

Region = tuple[slice, ...]
Callback = Callable[[Progress], object]


def restore_region(
    array: Any,
    parameters: Mapping[str, Any],
    region: Region,
    margins: Sequence[int] | None = None,
    callback: Callback | None = None,
) -> tuple[Array, Array]:
    """The image and the edge map of a box, for the resolved parameters of the whole array.

    `margins` has an entry for each smoothed axis. If `callback` cancels, CancelledError is raised.
    """
    region = tuple(slice(*s.indices(n)[:2]) for s, n in zip(region, array.shape, strict=True))
    margins = overlap(parameters) if margins is None else margins
    outer = surroundings(region, array.shape, parameters, margins)
    own = parameters_within(parameters, array.shape, region)
    return restore_block(read(array, outer), own, relative(region, outer), callback=callback)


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


def restore_block(
    block: Array, parameters: Mapping[str, Any], inner: Region, **options: Any
) -> tuple[Array, Array]:
    """Restore a box that has been read, and cut off its margins."""
    flat = tuple(part for axis, part in enumerate(inner) if axis != parameters["channel_axis"])
    if block.dtype.kind == "f" and not np.isfinite(block).any():
        image = np.full(block[inner].shape, np.nan, result_type(block.dtype))
        return image, np.ones([part.stop - part.start for part in flat], image.dtype)
    result = restore(block, **parameters, **options)
    if result.status == Status.CANCELLED:
        raise CancelledError("The restoration was cancelled.")
    if result.status == Status.MAX_NUM_ITER and result.num_iter >= Setting.max_num_iter:
        warn("A tile stopped at max_num_iter, before it had converged. Raise max_num_iter or tol.")
    return result.image[inner].copy(), result.edge_weights[flat].copy()
