"""How much memory a restoration takes, and whether there is that much."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np


def required_bytes(shape: tuple[int, ...], parameters: Mapping[str, Any]) -> int:
    """An estimate of the peak for a float32 image, the input and the result included.

    `parameters` are arguments of `restore`; any that are left out count as the plainest choice.
    """
    channel_axis, axes = parameters.get("channel_axis"), parameters.get("axes")
    channels = 1 if channel_axis is None else shape[channel_axis]
    if axes is None:
        others = range(len(shape))
        axes = [a for a in others if channel_axis is None or a != channel_axis % len(shape)]
    space = [shape[axis] for axis in axes]
    ndim = sum(length > 1 for length in space)
    orders = parameters.get("order", 1)
    orders = orders if isinstance(orders, list) else [orders]
    psf = parameters.get("psf")
    arrays = max(_arrays(order, ndim, psf is not None) for order in orders)
    if psf is not None:
        reach = ((1,) * len(space) + np.shape(psf))[-len(space) :]
        space = [length + min(length, k) for length, k in zip(space, reach, strict=True)]
    if (parameters.get("tol") or 1) < 1e-6:
        arrays *= 2
    return 4 * (3 * math.prod(shape) + arrays * channels * math.prod(space))


def _arrays(order: Any, ndim: int, blurred: bool) -> int:
    """How many arrays of a stack's size a solve holds at once."""
    if not isinstance(order, int | float):  # steered, or automatic and so perhaps steered
        return 16 + ndim**2 + 10 * blurred
    components = ndim if order == 1 else ndim * (ndim + 3) // 2
    if blurred:
        return 20 + 2 * components
    return 4 + ndim if order == 1 else 14 + 2 * components


def available_bytes() -> int:
    """The memory that is free for this process, within a container's or a batch job's limit."""
    import psutil

    free = int(psutil.virtual_memory().available)
    try:
        group = Path("/proc/self/cgroup").read_text().partition("0::/")[2].strip()
    except OSError:
        return free
    folder = Path("/sys/fs/cgroup", group)
    for level in (folder, *folder.parents[:-3]):
        try:
            free = min(free, int((level / "memory.max").read_text()))
        except (OSError, ValueError):  # no such controller here, or the word "max"
            continue
    return free


def check_memory(shape: tuple[int, ...], parameters: Mapping[str, Any]) -> None:
    """Refuse a job that won't fit, before it reads or allocates anything."""
    needed = required_bytes(shape, parameters)
    if needed > 1 << 28 and needed > (free := available_bytes()):
        raise MemoryError(
            f"Restoring an image of shape {shape} takes about {needed / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:,.1f} GB is free. Use restore_tiled, which works tile by tile."
        )
