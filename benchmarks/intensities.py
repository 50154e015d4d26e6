"""How much of a disc's contrast survives restoration. Writes the table of docs/methods.md.

python -m benchmarks.intensities
"""

import numpy as np

from napari_nonconvex import restore

from . import pages

RADII, CONTRASTS, CELL = (1.5, 4, 12), (2, 5, 20), 32
METHODS = {
    "TV, weight σ": lambda f: restore(f, 1.0, potential="tv"),
    "`restore(image)`": restore,
}


def kept(method, radius, contrast):
    """The mean inside 64 discs less that of the far background, over the true contrast."""
    distance = np.tile(np.hypot(*(np.indices((CELL, CELL)) - CELL // 2)), (8, 8))
    inside = distance <= radius
    u = method(contrast * inside + np.random.default_rng(0).standard_normal(inside.shape)).image
    return (u[inside].mean() - u[distance > CELL // 2].mean()) / contrast


if __name__ == "__main__":
    rows = [
        (name, f"{contrast} σ", *(f"{kept(method, radius, contrast):.0%}" for radius in RADII))
        for name, method in METHODS.items()
        for contrast in CONTRASTS
    ]
    text = pages.table(("Method", "Contrast", *(f"Radius {radius}" for radius in RADII)), rows)
    print(text)
    pages.fill("benchmarks.md", "intensities", text)
