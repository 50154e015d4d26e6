"""The voxels that don't count: outside a user's mask, or in padding of one value."""

from typing import Any

import numpy as np

from .._base import Array
from .crops import roughness
from .layout import Layout
from .values import result_type

_SIDE = 3  # of the squares that padding is made of
_SOLID = 0.8  # the least share of its outline, on either side, that lies in such squares
_CLIFF = 3.0  # the step from padding to the data, over that between the data's neighbours
_LEAST = 0.005  # of the voxels
_OUTLINE = 16  # voxels. Dead pixels and the holes in a scan's noise have shorter ones.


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
        window = _window(f.ndim)
        solid = ndimage.grey_opening(blank, window)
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

    return np.asarray(ndimage.grey_opening(f == value, _window(f.ndim)) | sharp_areas(f, value, 1))


def sharp_areas(f: Array, value: float, least: int = _OUTLINE) -> Array:
    """The areas of one value in a (batch, *space) array that the data around don't fade into.

    Most voxels of such an area's outline, and `least` of them, have no neighbour close to the
    value. It may be as thin as a wedge's tip, or as the strip that registration leaves. Counts of
    zero are no such area, since their neighbours have a few counts.
    """
    blank = np.asarray(f == value)
    step = _CLIFF * roughness(f) if f.ndim > 2 and blank.any() else 0
    if not step:  # as with a few photons, too few to show the usual step
        return np.zeros_like(blank)
    close = value - step, value + step
    found = _sharp_in_planes(f, blank, close, least)
    if f.ndim > 3 and (slices := blank.all(axis=(-2, -1))).any():  # their outline lies in depth
        across = _sharp_in_planes(f.swapaxes(-3, -2), blank.swapaxes(-3, -2), close, least)
        found[slices & across.any(axis=(-3, -1))] = True
    return found


def _sharp_in_planes(f: Array, blank: Array, close: tuple[float, float], least: int) -> Array:
    from scipy import ndimage

    found = np.zeros(f.shape, bool)
    for index in np.ndindex(f.shape[:-2]):
        plane, own = f[index], blank[index]
        data = np.isfinite(plane) & ~own
        outline = own & _grown(data)
        sharp = outline & ~_grown(data & (plane >= close[0]) & (plane <= close[1]))
        if np.count_nonzero(sharp) >= least:
            labels, count = ndimage.label(own)
            lengths, cliffs = (np.bincount(labels[at], None, count + 1) for at in (outline, sharp))
            found[index] = ((cliffs >= least) & (2 * cliffs > lengths))[labels]
    return found


def _grown(plane: Array) -> Array:
    """Its dilation by a square of three. SciPy's would slow every image that has a zero count."""
    wide = np.pad(plane, 1)
    rows = wide[:-2] | wide[1:-1] | wide[2:]
    return np.asarray(rows[:, :-2] | rows[:, 1:-1] | rows[:, 2:])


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
