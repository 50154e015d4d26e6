"""Restore a series, whose members inform each other. Arrays are (member, channel, *space).

The model restores a pilot. What that has missed is put back, and it then guides a Wiener filter.
"""

import math
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np

from ..._analysis.noise.local import modelled_map
from ..._analysis.noise.series import without_gaps
from ..._base import Array, Progress, Status
from ..._base.cancelling import Watcher
from ..._energy.noise import Gaussian
from ..._energy.traits import traits_of
from ..._image.hot_pixels import without_camera_faults
from ..._image.values import result_type
from ..._regularisers.outlines import outlines
from ..blocks import solve_in_blocks
from ..recipe import WINDOW, Model, Setting
from ..stack import Solution, summed
from .wiener import noise_in, rescued, wiener_filter

_FADE = 8  # members over which one window gives way to the next
_PILOT_SHARE = 0.7  # of the time
_PILOT_TOL = 1e-3
_FEWEST_COMPONENTS = 12  # that are restored, however much like noise they are
_MOTION = 0.3  # the least variance of slow change, over the noise's, that counts as motion


def solve_series(
    series: Array,
    model: Model,
    setting: Setting,
    report: Callable[[Progress], bool] | None = None,
    *,
    levels: Array | None = None,
) -> Solution:
    """As `solve`, in overlapping windows. After a cancel, the rest stays as it came."""
    image, count = series.astype(result_type(series.dtype)), len(series)
    edges = np.ones((count, *series.shape[2:]), image.dtype)
    if not (model.weight and model.noise.sigma):
        image[~np.isfinite(image)] = np.nan
        return Solution(
            image.clip(0) if setting.nonnegative else image, edges, Status.CONVERGED, []
        )
    windows = max(math.ceil((count - _FADE) / (WINDOW - _FADE)), 1)
    starts = np.linspace(0, count - _FADE, windows + 1).astype(int) if windows > 1 else [0, count]
    watcher, parts = Watcher(report), []
    for number in range(windows):
        span = slice(starts[number], starts[number + 1] + _FADE)
        part = watcher.part(number / windows, 1 / windows)
        try:
            own = _solve_window(
                series[span], model, setting, part, None if levels is None else levels[span]
            )
        except CancelledError:
            if not watcher.cancelled:
                raise
            return Solution(image, edges, Status.CANCELLED, [])
        for whole, new in ((image[span], own.image), (edges[span], own.edge_weights)):
            for member in range(_FADE * (number > 0)):
                share = (member + 0.5) / _FADE
                new[member] = whole[member] + share * (new[member] - whole[member])
            whole[...] = new
        parts.append(own.without_arrays())
    return summed(image, edges, parts)


def _solve_window(
    series: Array, model: Model, setting: Setting, watcher: Watcher, levels: Array | None
) -> Solution:
    noise, dtype, space = model.noise, result_type(series.dtype), series.shape[2:]
    planes = series.reshape(-1, *space)
    missing = ~np.isfinite(planes)
    gaps = missing | noise.padding_in(planes)
    f = np.where(gaps, np.nan, planes).astype(dtype).reshape(series.shape)
    f = np.stack([without_gaps(channel) for channel in f.swapaxes(0, 1)], 1).reshape(planes.shape)
    hot = 0
    if setting.removes_hot_pixels:
        f, hot = without_camera_faults(f, 10 * noise.spike, planes, noise.padding)
    assert noise.sigma
    unit: Array | float = noise.sigma
    if levels is not None:
        excess = np.nan_to_num(levels.reshape(f.shape) / modelled_map(f, noise), nan=1.0)
        unit = (noise.sigma * np.maximum(excess, 1e-3)).astype(np.float32)
    z = noise.stabilise(f)
    origin = float(np.median(z.flat[:: 1 + z.size // 10_007]))
    z = ((z - origin) / unit).astype(np.float32).reshape(series.shape)

    pilot = _pilot(z, model, setting, watcher.part(0, _PILOT_SHARE))
    z = np.where(gaps.reshape(z.shape), pilot.image, z) if gaps.any() else z
    strength, traits = setting.series_weight, traits_of(model.potential)
    if model.regulariser.is_self_tuning and traits.quadratic:  # so that Smoothing acts here too
        strength *= model.weight * traits.curvature
    correlations, share = noise.correlations(len(space)), (1 - _PILOT_SHARE) / z.shape[1]
    for channel, (data, out) in enumerate(
        zip(z.swapaxes(0, 1), pilot.image.swapaxes(0, 1), strict=True)
    ):
        guide = rescued(data, out, correlations, strength)
        for done in wiener_filter(data, guide, out, correlations, strength, setting.workers):
            watcher.check(Progress(_PILOT_SHARE + share * (channel + done), "Restoring"))

    edges = np.stack([outlines(member, setting.spacing, 1.0) for member in pilot.image])
    u = noise.unstabilise(pilot.image.reshape(f.shape).astype(dtype) * unit + origin)
    # Over all members at once, since one member's own total is noisy.
    data, mean = (each.reshape(series.shape).mean(axis=0) for each in (f, u))
    u = u.reshape(series.shape) + (noise.with_total_of(data, mean) - mean)
    u = u.reshape(f.shape).astype(dtype)
    u[gaps] = np.where(missing[gaps], np.nan, planes[gaps])
    if setting.nonnegative:
        np.maximum(u, 0, out=u)
    return Solution(u.reshape(series.shape), edges, pilot.status, pilot.history, hot)


def _pilot(z: Array, model: Model, setting: Setting, watcher: Watcher) -> Solution:
    """For noise of level 1. Planes whose specimen moves smoothly are restored as one stack.

    Otherwise the principal components are restored, each as an image.
    """
    sigma, ndim = model.noise.sigma or 1.0, z.ndim - 2
    correlations = model.noise.correlations(ndim)
    plain = replace(setting, nonnegative=False, removes_hot_pixels=False)
    plain, regulariser = replace(plain, tol=max(setting.tol, _PILOT_TOL)), model.regulariser
    if is_stack := regulariser.is_self_tuning and ndim == 2 and _moves_smoothly(z):
        stacks, correlations = z.swapaxes(0, 1)[None], (0.0, *correlations)
        plain = replace(plain, spacing=(1.0, *setting.spacing))
    else:
        mean = z.mean(tuple(range(2, z.ndim)), keepdims=True)
        basis = _components((z - mean).reshape(len(z), -1))
        stacks = np.tensordot(basis, z - mean, 1)
    # A network reads the noise of each for itself.
    noise = Gaussian(sigma, correlations, map=regulariser.network)
    restored, parts = np.empty_like(stacks), []
    for number, stack in enumerate(stacks):
        part = watcher.part(number / len(stacks), 1 / len(stacks))
        part.check(Progress(0.0, "Restoring"))
        own = solve_in_blocks(
            stack * np.float32(sigma),
            replace(model, noise=noise),
            plain,
            lambda progress: part(Progress(progress.fraction, progress.stage)),  # noqa: B023
            with_edges=False,
        )
        part.check(Progress(1.0, "Restoring"))
        restored[number] = own.image / sigma
        parts.append(own.without_arrays()._replace(history=own.history[-1:]))
    restored = stacks - noise_in(stacks - restored, ndim, 1)
    image = restored[0].swapaxes(0, 1) if is_stack else mean + np.tensordot(basis.T, restored, 1)
    return summed(np.ascontiguousarray(image), np.ones(0), parts)


def _components(rows: Array) -> Array:
    """Orthonormal courses, as rows. The weakest are left out if noise alone explains them."""
    powers, courses = np.linalg.eigh((rows @ rows.T).astype(float) / rows.shape[1])
    edge = (1 + math.sqrt(len(rows) / rows.shape[1])) ** 2  # Marchenko and Pastur's
    count = max(int(np.sum(powers > edge)), _FEWEST_COMPONENTS)
    return np.asarray(courses.T[-count:], np.float32)


def _moves_smoothly(z: Array) -> bool:
    """Whether it changes much in all, and little of that from one member to the next."""
    sample = z.reshape(len(z), -1)[:, :: 1 + z[0].size // 4099]
    near, any_two = np.mean(np.diff(sample, axis=0) ** 2) / 2, sample.var(axis=0, ddof=1).mean()
    return bool(any_two - near > max(near - 1, _MOTION))
