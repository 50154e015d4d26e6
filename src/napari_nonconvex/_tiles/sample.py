"""Choosing the parameters of an array that is too large to read, from crops spread all over it."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._declarations import Array
from .._restore import resolve
from .._restore.batch_axes import guess_separate_axes, roughness
from .._restore.layout import Layout
from .._restore.psf import clean_psf
from .._restore.requests import is_auto, is_many, parse_requests
from .._restore.values import as_array_like
from .._result import Progress
from .._warnings import redirected, warn
from .boxes import Region, read
from .overlap import MODEL

_WHOLE = 1 << 25  # voxels; an array up to this size is its own sample
_CROP = 1 << 18
_SMALL_CROP = 1 << 12
_SAMPLE = 1 << 24
_FEW = 4  # crops
_TRIES = 4  # boxes looked at for each crop, where most are empty
_STRUCTURED = 1.8  # standard deviation over roughness, which is 1.37 for noise alone
_MEMBERS = 16  # along each batch axis, to tell channels from time


def resolve_lazy(array: Any, weight: Any = "auto", **options: Any) -> dict[str, Any]:
    """What `resolve` gives: exactly, if the array is small or in memory, and else from a sample."""
    array = as_array_like(array)
    shape = tuple(array.shape)
    if math.isnan(sum(shape)):
        raise ValueError(f"image has the unknown shape {shape}. Call its compute_chunk_sizes().")
    layout = Layout.parse(shape, *map(options.get, ("axes", "spacing", "channel_axis")))
    model = {key: options.get(key, "auto") for key in MODEL} | {"weight": weight}
    separate = options.get("separate_axes", "auto")
    is_open = is_auto(separate) and not any(map(is_many, model.values()))
    separate = () if is_auto(separate) else layout.parse_separate(separate)
    needs_data = any(r.needs_data for r in parse_requests(model, layout.num_groups(separate)))
    is_at_hand = isinstance(array, np.ndarray) and not isinstance(array, np.memmap)
    with contextlib.suppress(MemoryError):
        if is_at_hand:
            return resolve(array, weight, **options)
        if needs_data and math.prod(shape) <= _WHOLE:
            return resolve(read(array, (slice(None),) * len(shape)), weight, **options)
    psf = None if options.get("psf") is None else clean_psf(options["psf"], layout)
    if is_open and needs_data:
        separate = _guess_separate_axes(array, layout)
    if needs_data:
        sizes = _crop_shape(layout, separate, _CROP, () if psf is None else psf.shape)
        count = max(_SAMPLE // math.prod(sizes), _FEW)
        crops = _crops(array, sizes, min(count, _SAMPLE // _CROP), options.get("callback"))
        _check_informative(crops)
    else:
        crops = np.zeros((1, *_crop_shape(layout, separate, _SMALL_CROP)), np.uint8)
    channel = layout.channel_axis
    shifted = {
        "axes": [axis + 1 for axis in layout.axes],
        "channel_axis": None if channel is None else channel + 1,
        "separate_axes": [axis + 1 for axis in separate],
        "psf": psf,
    }
    remarks: list[str] = []
    with redirected(remarks.append):
        parameters = resolve(crops, weight, **options | shifted)
    for remark in remarks:
        warn(f"In a sample of the image: {remark}")
    return parameters | {
        "axes": list(layout.axes),
        "channel_axis": channel,
        "separate_axes": sorted(separate),
        "psf": None if psf is None else psf.tolist(),
    }


def glimpse(array: Any, parameters: Mapping[str, Any]) -> Array:
    """A few small crops along a new first axis, enough to show the noise level."""
    layout = Layout.parse(tuple(array.shape), parameters["axes"], None, parameters["channel_axis"])
    return _crops(array, _crop_shape(layout, parameters["separate_axes"], _SMALL_CROP), _FEW)


def _guess_separate_axes(array: Any, layout: Layout) -> tuple[int, ...]:
    if math.prod(layout.batch_shape) == 1:
        return ()
    sizes = list(_crop_shape(layout, (), _SMALL_CROP))
    for axis in layout.batch_axes:
        sizes[axis] = min(layout.shape[axis], _MEMBERS)
    crop = _crops(array, sizes, 1)[0]
    within = Layout(crop.shape, layout.axes, layout.spacing, layout.channel_axis)
    return guess_separate_axes(within.stacks(crop), within)


def _check_informative(crops: Array) -> None:
    if _is_blank(crops) and np.isfinite(crops).any():
        warn(
            "Every sample of the image is constant, so no noise was found. Choose the parameters "
            "on a crop that shows the specimen, and pass those."
        )


def _crop_shape(
    layout: Layout, separate: Sequence[int], voxels: int, psf_shape: Sequence[int] = ()
) -> tuple[int, ...]:
    """As near a cube as the array allows, with room for the PSF, and with all channels."""
    whole = (*separate, layout.channel_axis)
    sizes = [n if axis in whole else 1 for axis, n in enumerate(layout.shape)]
    least = dict(zip(layout.axes, psf_shape, strict=False))
    left = float(voxels)
    for done, axis in enumerate(sorted(layout.axes, key=layout.shape.__getitem__)):
        side = min(round(left ** (1 / (len(layout.axes) - done))), layout.shape[axis])
        sizes[axis] = min(max(side, least.get(axis, 1)), layout.shape[axis])
        left /= side
    return tuple(sizes)


def _crops(
    array: Any,
    sizes: Sequence[int],
    count: int,
    callback: Callable[[Progress], object] | None = None,
) -> Array:
    """An even sample of what isn't blank, in which a small specimen still has its share.

    Parameters fitted to empty background alone would smooth the specimen away.
    """
    plain: list[Array] = []
    structured: list[Array] = []
    for box in itertools.islice(_boxes(array.shape, sizes), _TRIES * count):
        crop = read(array, box)
        if not _is_blank(crop):
            is_structured = np.std(crop[np.isfinite(crop)], dtype=float) > _STRUCTURED * roughness(
                crop
            )
            (structured if is_structured else plain).append(crop)
            del plain[max(count - len(structured), 0) :]
        if len(plain) + len(structured) >= count and len(structured) >= count // 4:
            break
        if callback and callback(Progress(0.0, "Reading a sample")):
            break
    return np.stack(structured + plain or [crop])


def _is_blank(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return not known.size or bool(known.min() == known.max())


def _boxes(shape: Sequence[int], sizes: Sequence[int]) -> Iterator[Region]:
    """Boxes from the middle on, evenly spread however many are taken (Roberts's sequence)."""
    free = np.flatnonzero(np.greater(shape, sizes))
    root = 2.0
    for _ in range(32):
        root = (1 + root) ** (1 / (len(free) + 1))
    steps = np.zeros(len(shape))
    steps[free] = root ** -np.arange(1.0, len(free) + 1)
    room = np.subtract(shape, sizes) + 1
    for number in range(2 * math.ceil(math.prod(shape) / math.prod(sizes)) - 1):
        starts = ((0.5 + number * steps) % 1 * room).astype(int).tolist()
        yield tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))
