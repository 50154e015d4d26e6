"""The parameters of a whole layer: found once, then scaled, and used on parts of it."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _memory
from .._declarations import Array
from .._restore import resolve, restore
from .._restore.layout import Layout
from .._result import Progress
from .psf import psf_for
from .source import Source, load
from .view import Box

Parameters = dict[str, Any]
Callback = Callable[[Progress], object]

# With separate axes, each of these is a list with an entry for each channel.
PER_CHANNEL = ("weight", "potential", "order", "noise", "solver")


class Plan:
    """A source and the user's choices, with the automatic ones filled in by whoever needs them."""

    def __init__(self, source: Source, options: dict[str, Any]) -> None:
        self.source, self.options = source, options
        self.parameters: Parameters | None = None
        self._lock = threading.Lock()

    def resolve(self, check: Callable[[], object], callback: Callback | None = None) -> Parameters:
        """Estimate, or wait for the thread that does. `check` raises to end either."""
        while not self._lock.acquire(timeout=0.02):
            check()
        try:
            if self.parameters is None:
                source, options = self.source, options_for(self.source, self.options)
                options["callback"] = callback or (lambda _: check())
                if fits_in_memory(source, options):
                    self.parameters = resolve(load(source.data, check), **options)
                else:
                    from .._tiles import resolve_lazy

                    self.parameters = resolve_lazy(source.data, **options)
            return self.parameters
        finally:
            self._lock.release()


def options_for(source: Source, given: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `restore`, with what the layer knows, and a PSF layer as an array."""
    options = source.options(given)
    if isinstance(options.get("psf"), Source):
        axes = [axis % source.data.ndim for axis in options["axes"]]
        options["psf"] = psf_for(options["psf"], source, axes)
    return options


def fits_in_memory(source: Source, options: dict[str, Any]) -> bool:
    """Whether there is room to read the layer, restore it whole and make its maps."""
    shape = source.data.shape
    layout = Layout.parse(shape, options["axes"], None, options.get("channel_axis"))
    # An automatic order may turn out to be the one that needs most.
    order = 2 if options.get("order", "auto") == "auto" else options["order"]
    solving = _memory.required_bytes(shape, options | {"axes": layout.axes, "order": order})
    return solving + 4 * math.prod(shape) < 0.9 * _memory.available_bytes()


def scaled(parameters: Parameters, factor: float) -> Parameters:
    """The same model with `factor` times the weight."""
    return parameters | {"weight": np.multiply(parameters["weight"], factor).tolist()}


def for_box(parameters: Parameters, shape: tuple[int, ...], box: Box) -> Parameters:
    """The parameters of the channels that a box cuts."""
    if not (separate := parameters["separate_axes"]):
        return parameters
    lengths = [shape[axis] for axis in separate]
    numbers = np.arange(math.prod(lengths)).reshape(lengths)
    kept = numbers[tuple(box[axis] for axis in separate)].ravel()
    return parameters | {key: [parameters[key][i] for i in kept] for key in PER_CHANNEL}


def restore_box(
    source: Source,
    parameters: Parameters,
    box: Box,
    check: Callable[[], object],
    draft: bool = False,
) -> Array:
    """Restore a box with enough of its surroundings to match a run on the whole layer.

    A draft takes little of the surroundings, and stops early.
    """
    from .._tiles import overlap

    parameters = for_box(parameters, source.shape, box)
    margins = dict(zip(parameters["axes"], overlap(parameters), strict=True))
    if draft:
        margins = dict.fromkeys(margins, 1)
        parameters = parameters | {"max_num_iter": 1, "tol": 1e-2}
    outer = tuple(
        slice(max(part.start - margins.get(axis, 0), 0), part.stop + margins.get(axis, 0))
        for axis, part in enumerate(box)
    )
    inner = tuple(
        slice(part.start - around.start, part.stop - around.start)
        for part, around in zip(box, outer, strict=True)
    )
    block = load(source.data[outer], check)
    if not np.isfinite(block).any():
        return np.full(block[inner].shape, np.nan, np.float32)
    return restore(block, callback=lambda _: check(), **parameters).image[inner].copy()
