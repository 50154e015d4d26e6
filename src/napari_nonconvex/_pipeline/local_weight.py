"""A factor on the weight at each voxel, where the noise is not what the regulariser expects."""

import numpy as np

from .._analysis.noise.local import Gauge, modelled_map
from .._base import Array
from .._energy.traits import traits_of
from .recipe import Model

_LIMITS = (1e-6, 100)


def local_weight(
    f: Array, model: Model, levels: Array | None, gauge: Gauge, blurred: bool
) -> Array:
    """Over the space of a (channel, *space) array in which NaN is missing.

    A network expects the noise that it reads, and the other regularisers that of the model's
    formula. `levels` is the map, if it is at hand.
    """
    noise, is_self_tuning = model.noise, model.regulariser.is_self_tuning
    if noise.map is None:
        levels = modelled_map(f, noise)
    elif levels is None:
        levels = gauge.read(f).noise_map(noise)
    expected = gauge.read(f).noise_map(noise) if is_self_tuning else modelled_map(f, noise)
    squares = np.mean(np.square(np.where(np.isfinite(levels), levels / expected, 1)), axis=0)
    # The best weight goes as σ² for a quadratic φ. For others it goes as σ, or faster under a blur.
    power = 2 if traits_of(model.potential).quadratic else 1.5 if blurred else 1
    return np.asarray(np.clip(squares ** (power / 2), *_LIMITS))
