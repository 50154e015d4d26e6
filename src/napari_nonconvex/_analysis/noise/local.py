"""The noise at each place in an image, as the network reads it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base import Array
from ..._base.cancelling import checkpoint
from ..._energy.noise import Noise
from ..._image import gaussian_blur
from ..._image.crops import is_blank
from ..._image.values import mirrored_into
from ..network import NETWORKS, order_of, predict
from .differences import along_links
from .evidence import clipped_values

_FEWEST = 200  # voxels; in fewer, the network has too little to go on
_POOLING = {1: 32.0, 2: 3.5, 3: 2.0}  # cells, by the number of axes
_SUREST = 0.02  # the least error in ln σ that a reading can claim
_BORNE_OUT = 0.7  # of the rise in ln σ
_DARKEST = 0.01  # a model's variance counts as at least this, over sigma²


@dataclass(frozen=True)
class Gauge:
    """How the noise is read. `pause` is called often, and raises `CancelledError` to end that."""

    workers: int = 1
    pause: Callable[[], object] = checkpoint
    network: str = NETWORKS[-1]
    orientation: tuple[int, ...] | None = None  # the order in which the network sees the axes

    def read(self, f: Array) -> "Readings":
        """For a (batch, *space) array, in which NaN or ±inf is missing."""
        known, ndim = np.isfinite(f), f.ndim - 1
        cells = (slice(None), *[slice(None, None, 2)] * ndim)
        origin = float(np.mean(f, dtype=float, where=known)) if known.any() else 0.0
        scaled = np.subtract(f, origin, out=np.zeros(f.shape), where=known, dtype=float)
        unit = float(max(scaled.max(), -scaled.min())) or 1.0
        scaled = np.divide(scaled, unit, out=scaled).astype(np.float32)
        found = np.stack(list(map(self._read_one, scaled, known)), axis=1)

        def around(values: Array) -> Array:
            return gaussian_blur(values.astype(np.float32), [1.5] * ndim)[cells]

        share = around(known)
        mean = origin + unit * (around(scaled) / np.maximum(share, 1e-6)).astype(float)
        # A constant area has no say, nor has a clipped one unless nearly all is clipped.
        counts = (share > 0.6) & (around(np.diff(scaled, prepend=scaled[..., :1]) != 0) > 0.01)
        if clipped := clipped_values(np.where(known, f, np.nan)):
            free = counts & (around(np.isin(f, clipped)) < 0.05)
            counts = free if free.sum() > 0.03 * counts.sum() else counts
        weight = np.exp(-2 * np.maximum(found[1], math.log(_SUREST))) * counts
        log_sigma, (size, level, trust) = found[0] + np.float64(math.log(unit)), found[-3:]
        plain = size, origin + unit * level.astype(float), trust * counts
        return Readings(f.shape, mean, log_sigma, weight, found[2:-3], plain)

    def _read_one(self, f: Array, known: Array) -> Array:
        found = np.zeros((5 + f.ndim, *((n + 1) // 2 for n in f.shape)), np.float32)
        if is_blank(f[known]):
            found[1] = np.inf
        elif f.ndim == 1 or f.size < _FEWEST:
            found[:2] = _from_differences(mirrored_into(f, ~known))
        else:
            order = order_of(self.orientation, f.ndim)
            f = mirrored_into(f.transpose(order), ~known.transpose(order))
            turned, padded = found.transpose(0, *np.add(order, 1)), np.pad(f, 1, "reflect")
            rows = np.array([0, 1, *np.add(order, 2), -3, -2, -1])
            for part in predict(f - f.mean(), self.network, self.workers):
                self.pause()
                if part:
                    box = [slice(s.start // 2, (s.stop + 1) // 2) for s in part.box]
                    turned[:, *box][rows] = np.concatenate([part.noise, along_links(padded, part)])
        return found


@dataclass(frozen=True, eq=False)
class Readings:
    """Arrays over the cells of a (batch, *space) array, which are two voxels a side."""

    shape: tuple[int, ...]  # of the voxels
    mean: Array  # of the intensity around a cell
    log_sigma: Array
    weight: Array  # one over the square of the error to expect in that; small beside an edge
    correlations: Array  # between neighbours, along each axis in turn
    differences: tuple[Array, Array, Array]  # as `along_links` gives them
    still: Array | None = None  # of a series: the mean over its members, at each voxel

    def average(self, values: Array) -> float:
        return float(np.sum(values * self.weight, dtype=float) / self.weight.sum(dtype=float))

    def bears_out(self, noise: Noise) -> bool:
        """Whether plain differences rise with the intensity, nearly as much as this noise does."""
        size, level, weight = self.differences
        if not weight.any():
            return True
        expected = np.sqrt(np.maximum(noise.variance(level), _DARKEST))
        usual = np.average(expected, weights=weight)
        bright, dark = weight * (expected > 1.15 * usual), weight * (expected <= usual)
        if not (bright.any() and dark.any()):
            return False
        seen, foreseen = (
            np.average(x, weights=bright) / (np.average(x, weights=dark) + 1e-30)
            for x in (size, expected)
        )
        return bool(seen > foreseen**_BORNE_OUT)

    def excess_over(self, noise: Noise) -> Array:
        """ln of the level over the model's, from the surest readings around each cell."""
        excess = (self.log_sigma - np.log(self._levels(noise))).astype(np.float32)
        widths = [_POOLING[excess.ndim - 1]] * (excess.ndim - 1)
        sums, weights = (gaussian_blur(x, widths) for x in (excess * self.weight, self.weight))
        return np.asarray(sums / (weights + 1e-12))

    def noise_map(self, noise: Noise) -> Array:
        """The model's level at each voxel, corrected to what was read around it."""
        levels = self.at_voxels(self._levels(noise) * np.exp(self.excess_over(noise)))
        return gaussian_blur(levels, [0.8] * (levels.ndim - 1))

    def at_voxels(self, cells: Array) -> Array:
        for axis, n in enumerate(self.shape[1:], 1):
            cells = cells.take(np.arange(n) // 2, axis)
        return cells

    def _levels(self, noise: Noise) -> Array:
        assert noise.sigma
        return np.asarray(noise.sigma * np.sqrt(np.maximum(noise.variance(self.mean), _DARKEST)))


def modelled_map(f: Array, noise: Noise) -> Array:
    """The level at each voxel of a (batch, *space) array, if it follows the intensity alone."""
    if not noise.sigma:
        return np.zeros(f.shape)
    known, widths = np.isfinite(f), [1.5] * (f.ndim - 1)
    sums, share = (gaussian_blur(np.where(known, x, 0).astype(float), widths) for x in (f, 1))
    variance = noise.variance(sums / np.maximum(share, 1e-9))
    return np.asarray(noise.sigma * np.sqrt(np.maximum(variance, _DARKEST)))


def _from_differences(f: Array) -> Array:
    """ln σ and ln of its error in a signal or a tiny image, whose noise is taken as white."""
    axis = int(np.argmax(f.shape))
    order = min(f.shape[axis] - 1, 3)
    squares = np.square(np.diff(f.astype(float), order, axis)) / math.comb(2 * order, order)
    rims = [(order // 2, order - order // 2) if a == axis else (0, 0) for a in range(f.ndim)]
    squares, widths = np.pad(squares, rims, "symmetric"), [24.0] * f.ndim
    variance = gaussian_blur(squares, widths)
    for _ in range(6):  # edges are cut off at 2.5 σ, which leaves 91% of the noise's variance
        kept = (squares <= 6.25 * variance).astype(float)
        variance = gaussian_blur(squares * kept, widths) / (0.911 * gaussian_blur(kept, widths))
        variance = np.maximum(np.nan_to_num(variance), 1e-3 * squares.mean() + 1e-14)
    log_sigma = np.log(variance[(slice(None, None, 2),) * f.ndim]) / 2
    return np.stack([log_sigma, np.full_like(log_sigma, math.log(0.15))])
