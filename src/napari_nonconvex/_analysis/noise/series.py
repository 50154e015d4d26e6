"""The noise of a series, from what its members don't have in common.

Arrays are (member, *space), with NaN in their gaps.
"""

import itertools
import math

import numpy as np
from scipy import linalg, ndimage

from ..._base import Array
from ..._base.blas import one_blas_thread
from ..._energy.noise import SERIES, Noise
from ..._image.crops import MEASURED_MEMBERS, survey
from ..._image.filters import blur_in_planes
from ..._image.values import as_stacks, mirrored_into
from ..network import Network
from . import field
from .estimation import summed_up
from .evidence import shows_noise
from .readings import Readings, cell_means, modelled_map

_SHOWN = 4  # members whose own values tell the kind of noise
_SLACK = 0.175  # by which a correlation may exceed the network's reading
# Patches read up to a fifth too little under motion or correlated noise. So their σ caps that of
# the whole image closely only where that exceeds it by much more.
_EXCESSES, _CAPS = (1.3, 1.7), (2.0, 1.05)
_ERROR = 0.1  # in the ln σ of a cell
_DERIVED = 0.3  # of the usual variance: a component with less comes from a copy or an average
_UNUSUAL = 1.15  # a member's noise over the usual, beyond which the network must confirm it
_CONFIRMING = 1 << 14  # voxels that the network reads for that
_MOST_VOXELS = 1 << 16  # that compare the members
_LAG = 8  # members, beyond which even averaged ones are independent
_SHARED = 0.75  # the variance of the change to the next member, over that to one far away
_PATCH = 256  # voxels
_PLANAR_PATCH, _SOLID_PATCH = (1, 12, 12), (5, 5, 5)


def runs_of(count: int, most: int | None = None) -> list[slice]:
    """Runs of members, evenly spread over a series: enough to cover it, or at most so many."""
    length = min(count, MEASURED_MEMBERS)
    starts = np.linspace(0, count - length, min(math.ceil(count / length), most or count))
    return [slice(start, start + length) for start in starts.astype(int).tolist()]


def present_in(series: Array) -> Array:
    """Which members are not wholly missing."""
    return np.asarray(np.isfinite(series).reshape(len(series), -1).any(axis=1))


def without_gaps(series: Array) -> Array:
    return np.stack([mirrored_into([member], np.isnan(member))[0] for member in series])


def share_noise(crops: Array) -> bool:
    """Whether neighbouring members have much of their noise in common, as after a running average.

    Motion makes the finest detail of far members differ more too, but not in all patches. One
    member may be unlike the rest, as a b0 volume is, so the median pair counts.
    """
    ratios = []
    for series in crops:
        detail = _finest_detail(series[present_in(series)])
        lag = min(len(detail) // 2, _LAG)
        if lag > 1 and detail.size:
            starts = np.arange(0, detail.shape[1], _PATCH)
            near, far = (
                np.median(np.add.reduceat(np.square(detail[k:] - detail[:-k]), starts, 1), axis=0)
                for k in (1, lag)
            )
            ratios += list(near[far > 0] / far[far > 0])
    return bool(ratios) and bool(np.quantile(ratios, 0.75) < _SHARED)


@one_blas_thread()
def estimate_series_noise(crops: Array, given: Noise | None, network: Network) -> Noise:
    """Fill in what `given` leaves open, for some crops of the series along a first axis."""
    present = [series[present_in(series)] for series in crops]
    present = [series for series in present if len(series) > 1] or list(np.nan_to_num(crops))
    shown = [series[np.linspace(0, len(series) - 1, _SHOWN).astype(int)] for series in present]
    members = np.concatenate(shown)
    if not shows_noise(members):
        return summed_up(members, None, given)
    each = [_read(series, _relative_levels(series, network), network) for series in present]
    fields = ("mean", "log_sigma", "weight", "still")
    joined = {name: np.concatenate([getattr(one, name) for one in each]) for name in fields}
    correlations = np.concatenate([one.correlations for one in each], axis=1)
    readings = Readings(
        correlations=correlations.repeat(_SHOWN, axis=1),
        **{name: values.repeat(_SHOWN, axis=0) for name, values in joined.items()},
    )
    noise = summed_up(members, readings, given)
    return noise if given and given.has_level else noise.replace(map=SERIES)


@one_blas_thread()
def series_noise_map(series: Array, noise: Noise, network: Network) -> Array:
    """The formula's level, times a factor for each place and one for each member."""
    levels = modelled_map(series, noise)
    present = np.flatnonzero(present_in(series))
    for run in runs_of(len(present)) if len(present) > 1 else []:
        members = series[present[run]]
        relative = _relative_levels(members, network)
        readings = _read(members, relative, network)
        logs = field.pooled(field.summed(readings, noise)[0])
        logs = field.enlarged(logs, field.CELL, as_stacks(members).shape[1:])
        expected = modelled_map(members, noise)
        space = tuple(range(1, series.ndim))
        rms = np.sqrt(np.mean(np.square(expected), space, where=np.isfinite(members)))
        factors = relative * np.median(rms) / rms
        field_of = np.exp(logs).reshape(series.shape[1:])
        levels[present[run]] = expected * np.multiply.outer(factors, field_of)
    return levels


def _finest_detail(series: Array) -> Array:
    """(member, voxel): second differences within the slices, on some rows that none lacks."""
    detail = np.diff(np.diff(series.astype(float), 2, axis=-1), 2, axis=-2)
    detail = detail[..., :: 1 + math.prod(series.shape[1:]) // _MOST_VOXELS, :]
    detail = detail.reshape(len(series), math.prod(detail.shape[1:]))
    return np.asarray(detail[:, np.isfinite(detail).all(axis=0)])


def _relative_levels(series: Array, network: Network) -> Array:
    """Each member's noise level over the median one's.

    It is the part of its finest detail that no regression on the others explains (Bioucas-Dias and
    Nascimento, 2008). A b0 volume has structure of its own, and a copy or an average has no noise
    of its own, so the network has a say on any member that stands out.
    """
    detail = _finest_detail(series)
    sizes = np.linalg.norm(detail, axis=1)
    if len(series) < 3 or detail.shape[1] < 8 * len(series) or not sizes.all():
        return np.ones(len(series))
    scaled = detail / sizes[:, None]
    powers, vectors = np.linalg.eigh(scaled @ scaled.T)
    is_kept = powers > 0.1 * _DERIVED * np.median(powers)
    levels = sizes / np.sqrt(np.square(vectors[:, is_kept]) @ (1 / powers[is_kept]))
    usual = np.argsort(levels)[len(levels) // 2]
    relative: Array = levels / levels[usual]
    unusual = np.flatnonzero(relative > _UNUSUAL)
    if unusual.size:
        crops = survey(series[[usual, *unusual]], range(series.ndim - 1), None, _CONFIRMING)
        seen = [Readings.of(member, network) for member in crops.swapaxes(0, 1)]
        if all(one.weight.any() for one in seen):
            logs = np.array([one.average(one.log_sigma) for one in seen])
            relative[unusual] = np.minimum(relative[unusual], np.exp(logs[1:] - logs[0]))
    return relative


def _read(series: Array, relative: Array, network: Network) -> Readings:
    """The readings of a usual member, from the weak temporal principal components.

    Those of the whole image hold noise alone, unless it has more patterns than half its members,
    as a brain in twelve directions has. Those of small patches then cap them.
    """
    # Among sparse photons, some voxels never change. A blank region has none that does.
    changes = ndimage.grey_closing(np.fmax.reduce(series) > np.fmin.reduce(series), 7)
    counts = (np.isfinite(series).mean(axis=0) > 0.5) & changes
    most = max(counts.sum() // 3, 3)  # more members would leave components with no noise
    series = without_gaps(series[:most].astype(float))
    basis = _principal_components(series[:, counts], relative[:most])
    components = np.tensordot(basis, series, 1) * counts
    weak = components[: (len(components) + 1) // 2]

    def around(values: Array) -> Array:
        return cell_means(as_stacks(values[None]))

    share = np.maximum(around(counts), 1e-6)
    seen = Readings.of(np.where(counts, weak[-1:], np.nan), network)
    squares = around(np.mean(weak * weak, axis=0)) + 1e-300
    # The weakest components are so partly by chance (Marchenko and Pastur, 1967).
    chance = 0.85 * math.sqrt(len(basis) / max(counts.sum(), 1))
    variance = squares / share / max(1 - chance, 0.4)
    local = _local_variance(as_stacks(components), as_stacks(counts[None])[0])[None, :, ::2, ::2]
    is_known = (share > 0.6) & np.isfinite(local) & (local > 0)
    whole, patchwise = (blur_in_planes(np.where(is_known, x, 1e-300), 4) for x in (variance, local))
    cap = np.interp(np.sqrt(whole / patchwise), _EXCESSES, _CAPS)
    np.minimum(variance, cap**2 * local, out=variance, where=is_known)
    # The network reads no correlation beyond what it was trained on, which errs on the safe side.
    correlations = np.minimum(seen.correlations + _SLACK, 1)
    for axis in range(1 - series.ndim, 0):
        steps = np.diff(weak, axis=axis, append=weak.take([-2], axis))
        change = around(np.mean(steps**2, axis=0)) / (2 * squares)
        np.minimum(correlations[axis], 1 - np.minimum(change, 2), out=correlations[axis])
    shares = np.sum(np.square(basis[: len(weak)] * relative[:most]), axis=0)
    mean = around(np.average(series, axis=0, weights=shares) * counts) / share
    weight = (share > 0.6) * (seen.weight > 0) / _ERROR**2
    return Readings(mean, np.log(variance) / 2, weight, correlations, series.mean(axis=0)[None])


def _principal_components(rows: Array, relative: Array) -> Array:
    """The members' weights in each, from the weakest on. They leave a usual member's noise."""
    contrasts = linalg.null_space(1 / relative[None]).T / relative  # blind to whatever is still
    changes = contrasts @ rows
    powers, vectors = np.linalg.eigh(changes @ changes.T)
    is_derived = powers < _DERIVED * np.median(powers[: (len(powers) + 1) // 2])
    return np.asarray(vectors.T[~is_derived] @ contrasts)


def _local_variance(components: Array, counts: Array) -> Array:
    """The noise's variance in each patch of a (component, z, y, x) array, by MP-PCA.

    A patch has far fewer patterns than a whole brain. Its noise is in as many of the weakest
    eigenvalues as fit within Marchenko and Pastur's spread (Veraart et al., 2016).
    """
    count, *space = components.shape
    sides = _PLANAR_PATCH if space[0] == 1 else _SOLID_PATCH
    cuts = [
        np.linspace(0, n, max(n // k, 1) + 1).astype(int) for n, k in zip(space, sides, strict=True)
    ]
    spans = [list(itertools.starmap(slice, itertools.pairwise(each))) for each in cuts]
    ranks = np.arange(1, count + 1)
    variance = np.full(space, np.inf)
    for patch in itertools.product(*spans):
        rows = components[:, *patch][:, counts[patch]]
        if rows.shape[1] > 2 * count:
            powers = np.maximum(np.linalg.eigvalsh(rows @ rows.T), 0)
            freedom = rows.shape[1] - (count - ranks)
            means = np.cumsum(powers) / (ranks * freedom)
            spreads = (powers - powers[0]) / (4 * np.sqrt(ranks * freedom))
            variance[patch] = means[spreads <= means][-1]
    return variance
