"""`flatten`: the picture of Coll, Duran and Sbert, from the image's contrast and one size."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._analysis.hot_pixels import without_hot_pixels
from .._analysis.noise.evidence import shows_noise
from .._analysis.padding import padding_in, padding_value
from .._base import Array, Parameter, Progress, Result
from .._base.cancelling import Watcher, checkpoint
from .._base.memory import check_memory
from .._energy.noise import Gaussian
from .._image import Layout, as_array_like, filled, load, result_type
from .._image.channels import guess_separate_axes
from .._image.crops import survey
from .._image.masks import fit_mask, within
from .._regularisers import PLAIN
from ..potentials import Fractional, Potential
from .arguments import Arguments
from .auto.candidates import Request
from .recipe import Model, Recipe
from .run import run

DEFAULT_SIZE, DEFAULT_TOL = 6.0, 1e-3
SIZE = Parameter("Smallest feature", "Features narrower than about this many voxels are flattened")
_NOT_CHOICES = ("image", "size", "window", "mask", "callback")

# Chosen by eye on MRI, CT, nuclei and photographs.
_MODEST = 1 / 3  # the quantile of the local ranges, weighted by themselves, that is a modest edge
_NOISE_FLOOR = 6.0  # standard deviations; a lower step is no edge
_HALF_WEIGHT = 0.1  # of a modest edge's height: the step at which ω is ½, for every potential
_PULL = 0.75  # of the weight at which total variation erases a disc with that edge


def flatten(
    image: ArrayLike,
    size: float = DEFAULT_SIZE,
    *,
    potential: str | Mapping[str, Any] | Potential = "fractional",
    window: tuple[float, float] | None = None,
    mask: ArrayLike | None = None,
    axes: int | Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    separate_axes: int | Sequence[int] | Literal["auto"] = "auto",
    hot_pixels: Literal["auto", "keep", "remove"] = "auto",
    max_num_iter: int | None = None,
    tol: float = DEFAULT_TOL,
    num_workers: int | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> Result:
    """Simplify an image to flat regions with sharp edges. It removes detail as well as noise.

    This is `restore` at order 1, with a weight and a scale that follow from the image's contrast.

    Parameters
    ----------
    image
        Real numbers, never changed. NaN, ±inf and masked voxels are missing.
    size
        About the width of the smallest feature to keep, in voxels along the finest axis. A faint
        feature has to be wider, and a strong one may be narrower.
    potential
        "fractional", "log" or "saturating", in any form that `restore` takes. A scale that is left
        out follows from the contrast.
    window
        The lowest and highest intensity of interest, such as (0, 80) for the brain in a CT. The
        image is clipped to them first.
    mask, axes, spacing, channel_axis, separate_axes
        As for `restore`.
    hot_pixels, max_num_iter, tol, num_workers, callback
        As for `restore`.

    Returns
    -------
    Result
        ``restore(image, **result.parameters)`` repeats it. The mask and the window are not among
        those: pass the mask again, and clip the image yourself.

    Examples
    --------
    >>> ripples = np.repeat([0.0, 10.0], 30) + np.sin(np.arange(60) * np.pi / 2) / 2
    >>> np.unique(flatten(ripples).image.round() + 0)
    array([ 0., 10.])
    """
    options = {key: value for key, value in locals().items() if key not in _NOT_CHOICES}
    array = as_array_like(image)
    size = SIZE.check("size", size)
    watcher = Watcher(callback)
    arguments = Arguments.parse(tuple(array.shape), order=1, **options)
    layout = arguments.layout
    limits = parse_window(window)
    check_memory(layout.shape, arguments.required_bytes(max) + 8 * math.prod(layout.shape))
    part = clipped(array := load(array), limits)
    if mask is not None:
        part = within(part, inside := fit_mask(mask, layout))
    recipe = resolve_flat(part, arguments, size, is_clipped=bool(limits))
    result = run(part, recipe, watcher)
    if mask is not None:
        np.copyto(result.image, array, where=~inside)
    return result


def parse_window(window: Any) -> tuple[float, float] | None:
    if window is None:
        return None
    try:
        low, high = map(float, window)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise ValueError(f"window must be two intensities, the lower one first, not {window!r}.")
    return low, high


def clipped(image: Any, window: tuple[float, float] | None) -> Any:
    """A NumPy or dask array within a window. What is missing stays so."""
    if window is None:
        return image
    values = image.astype(result_type(image.dtype), copy=False)
    return np.where(np.isfinite(values), values.clip(*window), values)


def resolve_flat(image: Array, arguments: Arguments, size: float, *, is_clipped: bool) -> Recipe:
    """What `resolve` does, with the rule of `flatten` for a weight and a scale that are open."""
    if arguments.guesses_channels:
        arguments = arguments.with_channels(guess_separate_axes(image, arguments.layout))
    layout = arguments.layout
    groups = zip(layout.groups(), arguments.requests, strict=True)
    models = [_model(image[group], layout, size, request, is_clipped) for group, request in groups]
    # Flattening is meant to remove more than the noise.
    return Recipe(layout, replace(arguments.setting, bound=None), tuple(models))


def _model(image: Array, layout: Layout, size: float, request: Request, is_clipped: bool) -> Model:
    """For one index of the separate axes. What a window has clipped is not padding."""
    potential = request.potential or Fractional()
    spacing = layout.stack_spacing
    crops = survey(layout.stacks(image), range(len(spacing)), None)
    planes = crops.reshape(-1, *crops.shape[2:])
    padding = None if is_clipped else padding_value(planes)
    if padding is not None and shows_noise(planes):  # a drawing's flat parts are not padding
        planes[padding_in(planes, padding)] = np.nan
    else:
        padding = None
    crops = without_hot_pixels(planes, np.isnan(planes), 0)[0].reshape(crops.shape)
    contrast = max(_edge_height(crops, spacing), _NOISE_FLOOR * _noise_level(crops, spacing))
    if getattr(potential, "scale", 0) is None:
        steps = np.geomspace(0.01, 100, 1001)
        half = steps[np.argmin(np.abs(potential.replace(scale=1.0).derivative(steps) - 0.5))]
        potential = potential.replace(scale=_HALF_WEIGHT * contrast / float(half) or 1.0)
    area_over_outline = size / 2 / min(len(spacing), 2)  # of a disc, as a slice shows it
    weight = request.weight
    if not isinstance(weight, float):
        weight = _PULL * contrast * area_over_outline
    solver = PLAIN.match_solver(potential, request.solver)
    return Model(weight, potential, PLAIN, Gaussian(padding=padding), solver)


def _edge_height(crops: Array, spacing: tuple[float, ...]) -> float:
    """The height of a modest edge in (crop, channel, *space), from ranges over five voxels."""
    widths = [0, *(1 / step for step in spacing)]
    box = [1, *(2 * int(2.5 / step) + 1 for step in spacing)]
    found = []
    for crop in crops:
        checkpoint()
        missing = np.isnan(crop)
        blurred = ndimage.gaussian_filter(filled(crop, missing), widths)
        ranges = ndimage.morphological_gradient(blurred, box)
        found.append(np.sqrt(np.mean(ranges**2, 0))[~missing.any(0)])
    heights = np.concatenate(found)
    if not heights.any():
        return 0.0
    return float(np.quantile(heights, _MODEST, weights=heights, method="inverted_cdf"))


def _noise_level(crops: Array, spacing: tuple[float, ...]) -> float:
    """From the mean mixed difference, since the median is 0 where photons are scarce."""
    first, second = np.resize(np.argsort(spacing, kind="stable"), 2) + 2
    if min(crops.shape[first], crops.shape[second]) < 3:
        return 0.0
    steps = np.abs(np.diff(np.diff(crops, axis=first), axis=second))
    steps = steps[np.isfinite(steps)]
    gain = math.sqrt(6 if first == second else 4)
    return float(steps.mean()) * math.sqrt(math.pi / 2) / gain if steps.size else 0.0
