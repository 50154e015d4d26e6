"""What sets `flatten` apart: it solves on equalised intensities, and fills regions with means."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._base import Array, Parameter
from .._image import result_type

DEFAULT_SIZE, DEFAULT_TOL = 6.0, 1e-3
POTENTIALS = ("fractional", "log", "saturating")  # those of Coll, Duran and Sbert
SIZE = Parameter("Smallest feature", "Features narrower than about this many voxels are flattened")

_SAME = 0.05  # of a modest edge's height: a smaller step lies within a region
_KEYS = ("size", "window", "intensities", "heights")


@dataclass(frozen=True)
class Flattening:
    """Between two neighbouring `intensities`, a modest edge has one of `heights`.

    Equalising stretches each such interval until those edges are all equally high. Level lines
    stay where they are. Both lists are empty until they have been measured.
    """

    size: float = DEFAULT_SIZE  # sets a weight that is automatic
    window: tuple[float, float] | None = None
    intensities: tuple[float, ...] = ()
    heights: tuple[float, ...] = ()

    @classmethod
    def parse(cls, given: object) -> Self:
        if not isinstance(given, Mapping) or not given.keys() <= set(_KEYS):
            raise ValueError(f"flattening must be None, or a dict with keys among {_KEYS}.")
        size = SIZE.check("size", given.get("size", DEFAULT_SIZE))
        try:
            knots, heights = (tuple(map(float, given.get(key, ()))) for key in _KEYS[2:])
            slopes = np.diff(knots) / heights if min(heights, default=1) > 0 else [math.nan]
        except (TypeError, ValueError):
            knots = ()
            heights = ()
            slopes = [math.nan]
        if len(knots) != len(heights) + bool(heights) or not all(0 < s < math.inf for s in slopes):
            raise ValueError(
                "flattening needs rising intensities, and a positive height between each two. "
                "Leave both out to measure them."
            )
        return cls(size, parse_window(given.get("window")), knots, heights)

    def to_dict(self) -> dict[str, list[float] | None]:
        window = None if self.window is None else list(self.window)
        return {"window": window, "intensities": [*self.intensities], "heights": [*self.heights]}

    @property
    def contrast(self) -> float:
        """The height of every modest edge, once it is equalised."""
        return float(np.median(self.heights))

    @property
    def tolerance(self) -> float:
        """The equalised step up to which neighbours are of one region."""
        return _SAME * self.contrast

    def equalised(self, f: Array) -> Array:
        return _broken_line(f, np.array(self.intensities), self._knots)

    def unequalised(self, values: Array) -> Array:
        return _broken_line(values, self._knots, np.array(self.intensities))

    @property
    def _knots(self) -> Array:
        return np.asarray(self.contrast * np.cumsum([0, *np.diff(self.intensities) / self.heights]))

    def region_means(self, u: Array, f: Array, gaps: Array | None) -> Array:
        """The mean of f over each flat region of the equalised u. All are (channel, *space)."""
        from .._kernels.regions import flat_regions

        space = u.shape[1:]
        steps = np.ascontiguousarray(u.reshape(len(u), -1).T / self.tolerance, np.float32)
        if gaps is not None:
            steps[gaps.all(0).ravel()] = np.nan
        neighbours = [(n, math.prod(space[axis + 1 :])) for axis, n in enumerate(space)]
        labels = flat_regions(steps, neighbours, 1)
        voxels = np.maximum(np.bincount(labels), 1)
        means = np.array([np.bincount(labels, channel.ravel()) / voxels for channel in f])
        return np.asarray(means.astype(result_type(f.dtype))[:, labels].reshape(f.shape))


def _broken_line(values: Array, x: Array, y: Array) -> Array:
    """Linear interpolation, which goes on straight beyond both ends."""
    first, last = (np.diff(y) / np.diff(x))[[0, -1]]
    result = np.interp(values, x, y)
    result += first * np.minimum(values - x[0], 0)
    result += last * np.maximum(values - x[-1], 0)
    return np.asarray(result)


def parse_window(window: object) -> tuple[float, float] | None:
    if window is None:
        return None
    try:
        low, high = map(float, np.asarray(window, float))
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise ValueError(f"window must be two intensities, the lower one first, not {window!r}.")
    # JSON has no infinity.
    widest = float(np.finfo(np.float32).max)
    return -widest if low == -math.inf else low, widest if high == math.inf else high


def clipped(image: Array, window: tuple[float, float] | None) -> Array:
    """A NumPy or dask array within a window. What is missing stays so."""
    if window is None:
        return image
    values = image.astype(result_type(image.dtype), copy=False)
    return np.where(np.isfinite(values), values.clip(*window), values)
