"""A user's mask, outside which no voxel counts."""

from typing import Any

import numpy as np

from .layout import Layout
from .values import result_type


def fit_mask(mask: Any, layout: Layout) -> Any:
    """A boolean NumPy or dask array of the image's shape."""
    mask = mask if hasattr(mask, "dask") else np.asarray(mask)
    if mask.dtype.kind not in "biuf":
        raise TypeError(f"mask must be an array of booleans or numbers, not of {mask.dtype}.")
    if layout.channel_axis is not None and mask.shape == layout.without_channels().shape:
        mask = np.expand_dims(mask, layout.channel_axis)
    try:
        inside = np.broadcast_to(mask > 0, layout.shape)
    except ValueError:
        raise ValueError(
            f"mask has shape {mask.shape}, and the image {layout.shape}. Give one of that shape."
        ) from None
    if isinstance(mask, np.ndarray) and not inside.any():
        raise ValueError(
            "mask is empty, so there is nothing to restore. Mark the specimen as True."
        )
    return inside


def within(array: Any, inside: Any) -> Any:
    """A NumPy or dask array with NaN outside a mask."""
    return np.where(inside, array.astype(result_type(array.dtype), copy=False), np.nan)
