"""How far a voxel's influence reaches, and so how much of its surroundings a tile needs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

_MODEL = ("weight", "potential", "order", "noise", "solver")


def models_of(parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The model of each index of the separate axes, or the one model."""
    if not parameters["separate_axes"]:
        return [{key: parameters[key] for key in _MODEL}]
    columns = zip(*(parameters[key] for key in _MODEL), strict=True)
    return [dict(zip(_MODEL, entries, strict=True)) for entries in columns]


def overlap(parameters: Mapping[str, Any], sigma: float | None = None) -> tuple[int, ...]:
    """The margin in voxels along each smoothed axis, for resolved parameters."""
    spacing = np.divide(parameters["spacing"], min(parameters["spacing"]))
    psf = parameters["psf"]
    radii = [0] * len(spacing) if psf is None else [n // 2 for n in np.shape(psf)]
    return tuple(math.ceil(24 / step) + 2 * r for step, r in zip(spacing, radii, strict=True))
