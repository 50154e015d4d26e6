"""Hot and dead pixels."""

import numpy as np

from .._base import Array
from .values import result_type

_AROUND = np.array([(-1, 1, 0, 0), (0, 0, -1, 1)])[..., None]
_ALONE = 4.0  # its height over the range of its surroundings, which fine anatomy doesn't reach
_SKIRT = 0.1  # of its height. A Gaussian spot of σ = 0.5 pixels has 0.16.
_TUBE = 0.4  # of its height, in another slice


def rules_out_spikes(psf: Array) -> bool:
    """Whether this blur leaves even a point source too wide to pass for a hot pixel."""
    beside = [np.roll(psf, 1, axis) for axis in range(psf.ndim) if psf.shape[axis] > 1]
    return any(shifted.flat[psf.argmax()] > 0.3 * psf.max() for shifted in beside)


def without_hot_pixels(f: Array, least: float | None = None) -> Array:
    """A (batch, *space) array, with the median of its neighbours in place of each hot pixel.

    A voxel counts when it stands out of the range of its neighbours, up to two steps away, by four
    times that range, and by `least`, which by default is well above the usual step. The image of a
    point has a skirt that widens the range, and stays. If none is hot, `f` itself comes back.
    """
    axes = [axis for axis in range(1, f.ndim) if f.shape[axis] > 4]
    if not axes:
        return f
    widths = [(2, 2) if axis in axes else (0, 0) for axis in range(f.ndim)]
    real = np.result_type(f.dtype, np.float32)
    padded = np.ascontiguousarray(np.pad(f, widths, mode="reflect"), real)
    flat = padded.reshape(-1)
    strides = [padded.strides[axis] // padded.itemsize for axis in axes]
    with np.errstate(invalid="ignore"):
        least = least or _unusual_step(flat, strides)
        suspect = np.zeros(padded.shape, bool)
        suspect.reshape(-1)[: -strides[0]] = (
            np.abs(flat[strides[0] :] - flat[: -strides[0]]) > least
        )
        inside = tuple(slice(a, n - a) for (a, _), n in zip(widths, padded.shape, strict=True))
        where = np.nonzero(suspect[inside])
        shifted = tuple(index + a for index, (a, _) in zip(where, widths, strict=True))
        centres = np.ravel_multi_index(shifted, padded.shape)
        around = flat[centres[:, None] + np.outer(strides, (-2, -1, 1, 2)).ravel()]
        # Next to the border, the mirror image of a voxel is among its own neighbours.
        around = np.where(around == flat[centres, None], around[:, 1:2], around)
        low, high = around.min(axis=1), around.max(axis=1)
        beyond = np.maximum(flat[centres] - high, low - flat[centres])
        # Neither factor is whole, so that integers give no ties for rounding to decide.
        hot = beyond > np.maximum(4.001 * (high - low), least)
    if not hot.any():
        return f
    cleaned = f.astype(real)
    cleaned[tuple(index[hot] for index in where)] = np.median(around[hot], axis=1)
    return cleaned


def without_camera_faults(
    f: Array, least: float, raw: Array, padding: float | None = None
) -> tuple[Array, int]:
    """A (channel, *space) array with its hot and dead pixels replaced, and their number.

    Such a pixel lies beyond its neighbours by `least`, and by far more than the usual step,
    which sparse photons don't. Its neighbours are level with theirs, whereas the image of a point
    has a skirt. So a pixel is judged within its plane, and then along the stack.

    f is `raw` with its gaps filled. What is missing there, or has the padding's value, is no fault.
    """
    if f.ndim < 3 or min(f.shape[-2:]) < 5:
        return f, 0
    cleaned, count, real = f, 0, result_type(f.dtype)
    sample = f[..., :: 1 + f.size // (1 << 20), :].astype(float).ravel()
    least = max(least, _unusual_step(sample, [1]))
    for index in np.ndindex(f.shape[:-2]):
        if not float(f[index].max()) - float(f[index].min()) > least:
            continue
        plane = np.pad(f[index].astype(real), 2, mode="reflect")
        steps = np.abs(np.diff(plane[2:-2, 1:-1]))
        y, x = np.nonzero(np.maximum(steps[:, 1:], steps[:, :-1]) > least)
        if not y.size:
            continue
        near, far = (plane[y + 2 + k * _AROUND[0], x + 2 + k * _AROUND[1]] for k in (1, 2))
        level = np.median(near, axis=0)
        for side, at in enumerate((y == 1, y == len(steps) - 2, x == 1, x == f.shape[-1] - 2)):
            far[side, at] = level[at]  # which would be the pixel's own mirror image
        sign = np.sign(plane[y + 2, x + 2] - level)
        others = np.sort(sign * near, axis=0)[:3]  # one neighbour may be hot too
        beyond = sign * plane[y + 2, x + 2] - np.maximum(others[2], (sign * far).max(axis=0))
        skirt = sign * (level - np.median(far, axis=0))
        unrest = np.ptp(np.concatenate([others, sign * far]), axis=0)
        hot = (beyond > np.maximum(least, _ALONE * unrest)) & (skirt < _SKIRT * beyond)
        hot &= np.isfinite(values := raw[index][y, x]) & (values != padding)
        if hot.any() and f.ndim == 4:
            heights = (plane[y + 2, x + 2] - level)[hot]
            hot[hot] = _is_no_tube(f[index[0]], index[1], y[hot], x[hot], heights)
        if hot.any():
            cleaned = f.astype(real) if cleaned is f else cleaned
            cleaned[index][y[hot], x[hot]], count = level[hot], count + int(hot.sum())
    return cleaned, count


def _is_no_tube(stack: Array, z: int, y: Array, x: Array, heights: Array) -> Array:
    """A fault is in one slice, or in most. A vessel or the tip of a fold runs through a few."""
    rows = np.clip(y + _AROUND[0], 0, stack.shape[1] - 1)
    columns = np.clip(x + _AROUND[1], 0, stack.shape[2] - 1)
    column = stack[:, y, x].astype(float)
    shares = (column - np.median(stack[:, rows, columns], axis=1)) / heights
    rise = 1 + (column[[k for k in (z - 1, z + 1) if 0 <= k < len(stack)]] - column[z]) / heights
    return np.asarray((rise < _TUBE).all(axis=0) | (np.median(shares, axis=0) > _TUBE))


def _unusual_step(flat: Array, strides: list[int]) -> float:
    skip = 1 + 2 * (flat.size >> 16)
    steps = np.concatenate([np.abs(flat[n::skip] - flat[:-n:skip]) for n in strides])
    steps = steps[steps > 0]
    return 3.001 * float(np.quantile(steps, 0.9)) if steps.size else np.inf
