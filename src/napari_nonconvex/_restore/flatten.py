"""`flatten`: the picture of Coll, Duran and Sbert, from the image's contrast and one size."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base import Array, Parameter, Progress, Result, checkpoint, redirected
from .._image import Layout, as_array_like, filled, load, result_type, without_hot_pixels
from .._image.channels import guess_separate_axes
from .._image.crops import survey
from .._image.masks import fit_mask, padding_of, padding_value
from .._model.memory import check_memory
from .._noise import Gaussian
from .._noise.estimation import shows_noise
from ..potentials import Potential
from .arguments import Arguments
from .front_door import restore

SIZE = Parameter("Smallest feature", "Features narrower than about this many voxels are flattened")

# Chosen by eye on MRI, CT, nuclei and photographs.
_MODEST = 0.4  # the quantile of the local ranges, weighted by themselves, that is a modest edge
_NOISE_FLOOR = 6.0  # standard deviations; a lower step is no edge
_HALF_WEIGHT = 0.1  # of a modest edge's height: the step at which ω is ½, for every potential
_PULL = 0.75  # of the weight at which total variation erases a ball with that edge


def flatten(
    image: ArrayLike,
    size: float = 6,
    *,
    potential: str | Mapping[str, Any] | Potential = "fractional",
    window: tuple[float, float] | None = None,
    mask: ArrayLike | None = None,
    axes: int | Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    separate_axes: int | Sequence[int] | Literal["auto"] = "auto",
    max_num_iter: int | None = None,
    tol: float = 1e-3,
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
    mask, axes, spacing, channel_axis, separate_axes, max_num_iter, tol, num_workers, callback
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
    array, size = as_array_like(image), SIZE.check("size", size)
    shape, potential = tuple(array.shape), Potential.parse(potential, "potential")
    limits = None if window is None else _parse_window(window)
    is_open = isinstance(separate_axes, str) and separate_axes == "auto"
    options: dict[str, Any] = {
        "order": 1,
        "axes": axes,
        "spacing": spacing,
        "channel_axis": channel_axis,
        "separate_axes": separate_axes,
        "max_num_iter": max_num_iter,
        "tol": tol,
        "num_workers": num_workers,
    }
    arguments = Arguments.parse(shape, 1.0, potential=potential, **options)
    check_memory(shape, arguments.required_bytes(max) + 8 * math.prod(shape))
    part = array = load(array)
    inside = True if mask is None else fit_mask(mask, arguments.layout)
    if limits or mask is not None:
        values = array.astype(result_type(array.dtype), copy=False)
        if limits:
            array = values = np.where(inside & np.isfinite(values), values.clip(*limits), values)
        part = np.where(inside, values, np.nan)
    if is_open:
        arguments = arguments.with_channels(guess_separate_axes(part, arguments.layout))
    layout = arguments.layout
    models = [_model(part[group], layout, size, potential, not limits) for group in layout.groups()]
    options |= {key: [model[key] for model in models] for key in models[0]}
    options |= {"axes": layout.axes, "separate_axes": layout.separate_axes}
    with redirected(lambda _: None):  # `load` has counted the missing voxels
        result = restore(array, mask=mask, callback=callback, **options)
    # Where the data don't count, the solver's guess has edges that the image does not.
    ignored = ~np.isfinite(part)
    for group, model in zip(layout.groups(), models, strict=True):
        if (padding := model["noise"].padding) is not None:
            ignored[group] |= result.image[group] == padding
    result.edge_weights[ignored if channel_axis is None else ignored.all(channel_axis)] = 1
    return result


def _parse_window(window: Any) -> tuple[float, float]:
    try:
        low, high = map(float, window)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise ValueError(f"window must be two intensities, the lower one first, not {window!r}.")
    return low, high


def _model(
    image: Array, layout: Layout, size: float, potential: Potential, may_be_padded: bool
) -> dict[str, Any]:
    """The weight, potential and noise for one index of the separate axes."""
    spacing = layout.stack_spacing
    crops = survey(layout.stacks(image), range(len(spacing)), None)
    planes = crops.reshape(-1, *crops.shape[2:])
    padding = padding_value(planes) if may_be_padded else None
    if padding is not None and shows_noise(planes):  # a drawing's flat parts are not padding
        planes[padding_of(planes, padding)] = np.nan
    else:
        padding = None
    crops = without_hot_pixels(planes).reshape(crops.shape)
    contrast = max(_edge_height(crops, spacing), _NOISE_FLOOR * _noise_level(crops, spacing))
    if getattr(potential, "scale", 0) is None:
        steps = np.geomspace(0.01, 100, 1001)
        half = steps[np.argmin(np.abs(potential.replace(scale=1.0).derivative(steps) - 0.5))]
        potential = potential.replace(scale=_HALF_WEIGHT * contrast / float(half) or 1.0)
    volume_over_surface = size / 2 / sum(1 / step for step in spacing)  # of a ball
    weight = _PULL * contrast * volume_over_surface
    return {"weight": weight, "potential": potential, "noise": Gaussian(padding=padding)}


def _edge_height(crops: Array, spacing: tuple[float, ...]) -> float:
    """The height of a modest edge in (crop, channel, *space), from ranges over five voxels."""
    widths = [0, *(1 / step for step in spacing)]
    box = [1, *(2 * round(2 / step) + 1 for step in spacing)]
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
