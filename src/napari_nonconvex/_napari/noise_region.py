"""The noise's level, measured in an even area that the user has drawn."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from .._base import Array
from .._base.cancelling import checkpoint
from .._base.warnings import warn
from .._energy.noise import Noise, Rician, rician_moments
from .._image import Layout, Region
from .._image.values import Sliceable, read

_FEWEST = 50  # voxels, from which the level is known to 10%
_OUTLIER = 6  # standard deviations, beyond which a voxel is a hot pixel or a speck
_LAG = 4  # voxels, over which noise is not correlated
_SMALLER_STEPS = 0.728  # the mean of the lower three quarters, in Gaussian noise of level 1
_UNEVEN = 1.25  # the level, over that of the differences at that lag


@dataclass(frozen=True, eq=False)
class NoiseRegion:
    """A value for `noise`, whose sigma is still to be measured."""

    name: str
    inside: Callable[[], Array]  # broadcasts over the image
    given: Mapping[str, object]  # the kind of noise, and its other values

    def measured(self, image: Sliceable, layout: Layout) -> object:
        """The argument for `restore`, with a level for each index of the separate axes."""
        inside = np.broadcast_to(self.inside(), layout.shape)
        each = []
        for group in layout.groups():
            sigma = self._sigma(list(_pieces(image, inside, layout, group)))
            each.append({**self.given, "sigma": sigma})
        return each if len(each) > 1 else each[0]

    def _sigma(self, pieces: list[Array]) -> float:
        """The standard deviation about a plane through each piece, so shading doesn't count."""
        pieces = [_without_outliers(piece) for piece in pieces]
        flat = [_without_slope(piece) for piece in pieces]
        values = np.concatenate([piece[np.isfinite(piece)] for piece in flat] or [np.zeros(0)])
        freedom = values.size - sum(piece.ndim + 1 for piece in pieces)
        if freedom < _FEWEST:
            raise ValueError(
                f"{self.name!r} covers {values.size} voxels of the image, which are too few to "
                "measure the noise. Draw a larger area, where the image is even."
            )
        mean = float(np.mean(np.concatenate([piece[np.isfinite(piece)] for piece in pieces])))
        level = math.sqrt(np.sum(values**2) / freedom)
        if level <= 1e-12 * abs(mean):
            raise ValueError(
                f"The image has no noise within {self.name!r}, as in padding or where it is "
                "saturated. Draw the area elsewhere."
            )
        if 0 < _UNEVEN * _fine_level(pieces) < level:
            warn(
                f"The image is not even within {self.name!r}, so its structure counts as noise, "
                "and will be smoothed away. Draw the area where there is none, or set "
                "Advanced > Noise from to The whole image."
            )
        noise = Noise.parse(self.given, "noise")
        if not isinstance(noise, Rician):
            return level
        # A magnitude varies less in the dark. Its mean tells by how much (Koay and Basser, 2006).
        means, variances = rician_moments(noise.coils or 1)
        ratio = (mean - (noise.offset or 0)) / level
        return level / math.sqrt(np.interp(ratio, means / np.sqrt(variances), variances))


def _pieces(image: Sliceable, inside: Array, layout: Layout, group: Region) -> Iterator[Array]:
    """Each connected part of the region in each plane, with NaN around it."""
    from scipy import ndimage

    plane = _plane_of(inside, layout)
    others = [axis for axis in range(inside.ndim) if axis not in plane]
    first = [part.start or 0 for part in group]
    for index in np.argwhere(inside[group].any(axis=plane, keepdims=True)) + first:
        checkpoint()
        box = tuple(slice(i, i + 1) if a in others else slice(None) for a, i in enumerate(index))
        labels = ndimage.label(inside[box])[0]
        for number, own in enumerate(ndimage.find_objects(labels), 1):
            region = tuple(box[a] if a in others else own[a] for a in range(inside.ndim))
            values = np.where(labels[own] == number, read(image, region), np.nan).astype(float)
            values[np.isinf(values)] = np.nan
            if np.count_nonzero(np.isfinite(values)) > len(plane) + 1:
                yield values.squeeze(tuple(others))


def _plane_of(inside: Array, layout: Layout) -> tuple[int, ...]:
    """The axes that the region was drawn along: the two of space on which it is longest."""

    def length(axis: int) -> int:
        others = tuple(other for other in range(inside.ndim) if other != axis)
        return int(np.count_nonzero(inside.any(axis=others)))

    return tuple(sorted(sorted(layout.space_axes, key=length)[-2:]))


def _fine_level(pieces: list[Array]) -> float:
    """The noise by the smaller differences of near voxels, which structure hardly raises.

    It is 0 where they can't tell: if they are few, or mostly 0, as between sparse photons.
    """
    steps = np.concatenate([np.ravel(each[..., _LAG:] - each[..., :-_LAG]) for each in pieces])
    steps = np.sort(np.abs(steps[np.isfinite(steps)]))
    if steps.size < _FEWEST or not np.median(steps):
        return 0.0
    return float(steps[: 3 * steps.size // 4].mean()) / _SMALLER_STEPS


def _without_outliers(piece: Array) -> Array:
    flat = _without_slope(piece)
    return np.where(flat**2 > _OUTLIER**2 * np.nanmean(flat**2), np.nan, piece)


def _without_slope(piece: Array) -> Array:
    known = np.isfinite(piece)
    design = np.column_stack([np.ones(np.count_nonzero(known)), *np.nonzero(known)])
    flat = piece.copy()
    flat[known] -= design @ np.linalg.lstsq(design, piece[known])[0]
    return flat
