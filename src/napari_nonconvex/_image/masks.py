"""The voxels that don't count: outside a user's mask, or in padding of one value."""

from typing import Any

import numpy as np

from .._base import Array
from .layout import Layout
from .values import result_type

_SIDE = 3  # of the squares that padding is made of
_SOLID = 0.8  # the least share of its outline, on either side, that lies in such squares
_CLIFF = 3.0  # the step from padding to the data, over that between the data's neighbours
_LEAST = 0.005  # of the voxels


def padding_value(f: Array) -> float | None:
    """The value that pads a (batch, *space) array, if one does.

    Padding has a clean outline. Counts of zero and saturated voxels, which are data, have a ragged
    one, or the values around fade into them.
    """
    from scipy import ndimage

    repeated = f[..., 1:][f[..., 1:] == f[..., :-1]]
    if repeated.size < _LEAST * f.size or f.ndim < 3:
        return None
    values, counts = np.unique(repeated, return_counts=True)
    for value in values[np.argsort(-counts)[:3]]:
        blank = f == value
        solid, window = padding_of(f, value), _window(f.ndim)
        if solid.mean() < _LEAST or solid.all():
            continue
        data = ndimage.grey_opening(~blank, window)
        near = ndimage.maximum_filter(solid, window)
        outer, inner = near & ~solid, near & blank & ndimage.maximum_filter(~blank, window)
        if (
            not (outer.any() and inner.any())
            or min(data[outer].mean(), solid[inner].mean()) <= _SOLID
        ):
            continue
        pairs = outer[..., 1:] & outer[..., :-1] & np.isfinite(steps := np.abs(np.diff(f)))
        usual = np.median(steps[pairs]) if pairs.any() else 0
        is_extreme = value in (np.nanmin(f), np.nanmax(f))
        if not is_extreme or np.nanmedian(np.abs(f[outer] - value)) > _CLIFF * usual:
            return float(value)
    return None


def padding_of(f: Array, value: float) -> Array:
    """The voxels of a (batch, *space) array that pad it, and don't have the value by chance."""
    from scipy import ndimage

    return np.asarray(ndimage.grey_opening(f == value, _window(f.ndim)))


def _window(ndim: int) -> tuple[int, ...]:
    return (1,) * max(ndim - 2, 1) + (_SIDE,) * min(ndim - 1, 2)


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
