"""The noise of a series, from what its members don't have in common."""

import math

import numpy as np
from scipy import linalg, ndimage

from ..._base import Array
from ..._energy.noise import SERIES, Noise
from ..._image import gaussian_blur
from ..._image.crops import MEASURED_MEMBERS
from ..._image.values import mirrored_into
from .estimation import summed_up
from .evidence import shows_noise
from .local import Gauge, Readings, modelled_map

_SHOWN = 4  # members whose own values tell the kind of noise
_READ = 2  # components that the network reads
_SLACK = 0.35  # by which ln σ may exceed the network's reading, which is low on bright spots
_ERROR = 0.1  # in the ln σ of a cell


def runs_of(count: int, most: int | None = None) -> list[slice]:
    """Runs of members, evenly spread over a series: enough to cover it, or at most so many."""
    length = min(count, MEASURED_MEMBERS)
    starts = np.linspace(0, count - length, min(math.ceil(count / length), most or count))
    return [slice(start, start + length) for start in starts.astype(int).tolist()]


def estimate_series_noise(crops: Array, given: Noise | None, gauge: Gauge) -> Noise:
    """Fill in what `given` leaves open, for a (crop, member, *space) array with NaN in its gaps."""
    some = crops[:, :: math.ceil(crops.shape[1] / _SHOWN)]
    members = some.reshape(-1, *crops.shape[2:])
    readings = _read(crops, gauge, some.shape[1]) if shows_noise(members) else None
    noise = summed_up(members, readings, given, gauge.network)
    return noise.replace(map=SERIES) if noise.network else noise


def series_noise_map(series: Array, noise: Noise, gauge: Gauge) -> Array:
    """The model's level in a (member, *space) array, corrected to what the series shows there."""
    runs, levels = runs_of(len(series)), modelled_map(series, noise)
    readings = (_read(series[None, run], gauge) for run in runs)
    excess = [one.at_voxels(np.exp(one.excess_over(noise)))[0] for one in readings]
    excess = [gaussian_blur(each, [0.8] * each.ndim) for each in excess]
    middles = [(run.start + run.stop - 1) / 2 for run in runs]
    for member, place in enumerate(np.interp(range(len(series)), middles, range(len(runs)))):
        before, after = excess[math.floor(place)], excess[math.ceil(place)]
        levels[member] *= before + place % 1 * (after - before)
    return levels


def without_gaps(series: Array) -> Array:
    """A (member, *space) array, mirrored into its NaN. A blank member copies the nearest one."""
    if not (gaps := np.isnan(series)).any():
        return series
    present = np.flatnonzero(~gaps.reshape(len(gaps), -1).all(axis=1))
    if not present.size:
        return np.zeros_like(series)
    nearest = (present[np.abs(present - number).argmin()] for number in range(len(series)))
    return np.stack([mirrored_into(series[number], gaps[number]) for number in nearest])


def _read(crops: Array, gauge: Gauge, copies: int = 1) -> Readings:
    """With each crop's readings repeated, to go with that many of its members."""
    parts = [part for crop in crops for part in [_read_one(crop, gauge)] * copies]
    mean, log_sigma, weight, correlations, still = map(np.stack, zip(*parts, strict=True))
    shape, plain = (len(parts), *crops.shape[2:]), (np.exp(log_sigma), mean, weight)
    return Readings(shape, mean, log_sigma, weight, np.moveaxis(correlations, 1, 0), plain, still)


def _read_one(series: Array, gauge: Gauge) -> tuple[Array, ...]:
    """The weaker half of the principal components hold noise alone, unless the specimen moves.

    What they then keep of it, the network can tell from noise. So its reading caps theirs.
    """
    known, ndim = np.isfinite(series), series.ndim - 1
    if (present := known.reshape(len(series), -1).any(axis=1)).sum() > 2:
        series, known = series[present], known[present]
    # Among sparse photons, some voxels never change. A blank region has none that does.
    changes = ndimage.grey_closing(np.fmax.reduce(series) > np.fmin.reduce(series), 7)
    counts = (known.mean(axis=0) > 0.5) & changes
    series = without_gaps(np.where(known, series, np.nan).astype(float))
    series = series[: max(counts.sum() // 3, 3)]  # more would leave components with no noise
    contrasts = linalg.helmert(len(series))  # blind to whatever is still
    changes = contrasts @ series[:, counts]
    basis = np.linalg.eigh(changes @ changes.T)[1].T[: len(series) // 2] @ contrasts
    # The weakest components are so partly by chance (Marchenko and Pastur).
    chance = 0.85 * math.sqrt(len(contrasts) / max(counts.sum(), 1))
    weak = np.tensordot(basis / math.sqrt(max(1 - chance, 0.4)), series, 1) * counts
    cells = (slice(None, None, 2),) * ndim

    def around(values: Array) -> Array:
        return gaussian_blur(values * 1.0, [{2: 1.5, 3: 1.0}[ndim]] * ndim)[cells]

    share, squares = around(counts), np.mean(weak * weak, axis=0)
    plain = np.log(around(squares) / np.maximum(share, 1e-6) + 1e-300) / 2
    seen = gauge.read(np.where(counts, weak[:_READ], np.nan))
    log_sigma = np.minimum(plain, seen.log_sigma.mean(axis=0) + _SLACK)
    # The network reads no correlation beyond what it was trained on, which errs on the safe side.
    correlations = np.minimum(seen.correlations.mean(axis=1) + _SLACK / 2, 1)
    for axis, each in enumerate(correlations, 1):
        steps = np.diff(weak, axis=axis, append=weak.take([-2], axis))
        change = around(np.mean(steps**2, axis=0)) / (2 * around(squares) + 1e-300)
        np.minimum(each, 1 - np.minimum(change, 2), out=each)
    mean = np.tensordot(np.mean(basis**2, axis=0), series, 1)
    weight = (share > 0.6) * (seen.weight > 0).any(axis=0) / _ERROR**2
    level = around(mean * counts) / np.maximum(share, 1e-6)
    return level, log_sigma, weight, correlations, series.mean(axis=0)
