"""The parameters of a whole layer: found once, then scaled, and used on parts of it."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _memory
from .._checkpoints import checkpoint
from .._restore import resolve
from .._restore.layout import Layout
from .._result import Progress
from .._tiles import resolve_lazy
from .._warnings import redirected, warn
from .psf import psf_for
from .source import Source

Parameters = dict[str, Any]
Callback = Callable[[Progress], object]


class Plan:
    """A source and the user's choices, with the automatic ones filled in by whoever needs them."""

    def __init__(self, source: Source, options: dict[str, Any]) -> None:
        self.source, self.options = source, options
        self.parameters: Parameters | None = None
        self.warnings: list[str] = []
        self._lock = threading.Lock()

    def resolve(self, callback: Callback = checkpoint) -> Parameters:
        """Estimate, or wait for the thread that does. Each caller gets the estimate's warnings."""
        while not self._lock.acquire(timeout=0.02):
            checkpoint()
        try:
            if self.parameters is None:
                self.warnings = []
                with redirected(self.warnings.append):
                    parameters = self._estimate(callback)
                checkpoint()  # a choice that was cut short must not be kept
                self.parameters = parameters
        finally:
            self._lock.release()
        for message in self.warnings:
            warn(message)
        return self.parameters

    def _estimate(self, callback: Callback) -> Parameters:
        source, options = self.source, options_for(self.source, self.options)
        is_at_hand = isinstance(source.data, np.ndarray) and fits_in_memory(source, options)
        return (resolve if is_at_hand else resolve_lazy)(source.data, callback=callback, **options)


def options_for(source: Source, given: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `restore`, with what the layer knows, and a PSF layer as an array."""
    options = source.options(given)
    shape = source.data.shape
    is_guess = given.get("axes") is None and len(shape) > 2 and shape[-1] in (3, 4)
    if is_guess and len(shape) - 1 in options["axes"] and source.axes.roles[-1] == "X":
        warn(
            f"The last axis of {source.name!r}, of shape {shape}, looks like colour, and is "
            "smoothed as X. If it is colour, add the layer with rgb=True, or call it a channel."
        )
    if isinstance(options.get("psf"), Source):
        axes = [axis % len(shape) for axis in options["axes"]]
        options["psf"] = psf_for(options["psf"], source, axes)
    return options


def fits_in_memory(source: Source, options: dict[str, Any]) -> bool:
    """Whether there is room to read the layer, restore it whole and make its maps."""
    shape = source.data.shape
    layout = Layout.parse(shape, options["axes"], None, options.get("channel_axis"))
    solving = _memory.required_bytes(shape, {"order": "auto"} | options | {"axes": layout.axes})
    return solving + 4 * math.prod(shape) < 0.9 * _memory.available_bytes()


def scaled(parameters: Parameters, factor: float) -> Parameters:
    """The same model with `factor` times the weight."""
    return parameters | {"weight": np.multiply(parameters["weight"], factor).tolist()}
