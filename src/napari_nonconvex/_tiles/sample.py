"""Choosing the parameters of an array that is too large to read, from crops spread all over it."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._restore import resolve
from .._restore.layout import Layout, parse_axes
from .._restore.psf import clean_psf
from .._restore.requests import is_auto
from .._restore.values import as_array_like
from .region import Region, read

_WHOLE = 1 << 24  # voxels; an array up to this size is its own sample
_CROP = 1 << 18
_CROPS = 32
_TRIES = 256


def resolve_lazy(array: Any, weight: Any = "auto", **options: Any) -> dict[str, Any]:
    """What `resolve` gives, from a sample of the array."""
    array = as_array_like(array)
    shape = tuple(array.shape)
    if math.prod(shape) <= _WHOLE:
        return resolve(read(array, (slice(None),) * len(shape)), weight, **options)
    layout = Layout.parse(shape, *map(options.get, ("axes", "spacing", "channel_axis")))
    psf = None if options.get("psf") is None else clean_psf(options["psf"], layout)
    separate = options.get("separate_axes", "auto")
    separate = () if is_auto(separate) else parse_axes(separate or (), "separate_axes", shape)
    crops = np.stack(
        [read(array, box) for box in itertools.islice(_boxes(layout, separate), _CROPS)]
    )
    channel = layout.channel_axis
    shifted = {
        "axes": [axis + 1 for axis in layout.axes],
        "channel_axis": None if channel is None else channel + 1,
        "separate_axes": [axis + 1 for axis in separate],
        "psf": psf,
    }
    return resolve(crops, weight, **options | shifted) | {
        "axes": list(layout.axes),
        "channel_axis": channel,
        "separate_axes": sorted(separate),
        "psf": None if psf is None else psf.tolist(),
    }


def _boxes(layout: Layout, separate: tuple[int, ...]) -> Iterator[Region]:
    side = round(_CROP ** (1 / len(layout.space_axes)))
    whole = (*separate, layout.channel_axis)
    sizes = [
        n if a in whole else min(n, side) if a in layout.axes else 1
        for a, n in enumerate(layout.shape)
    ]
    rng = np.random.default_rng(0)
    while True:
        starts = [
            int(rng.integers(n - size + 1)) for n, size in zip(layout.shape, sizes, strict=True)
        ]
        yield tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))
