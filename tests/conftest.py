import os
from pathlib import Path

import numpy as np
import pytest

from napari_nonconvex._base.cancelling import Watcher
from napari_nonconvex._pipeline.arguments import Arguments
from napari_nonconvex._pipeline.tiles.choice import resolve_lazy


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real images. Tests that need it skip where it isn't set."""
    folder = os.environ.get("NAPARI_NONCONVEX_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set NAPARI_NONCONVEX_DATA to the folder of real images")
    return Path(folder)


@pytest.fixture(scope="session")
def t1_head():
    """A T1 scan in voxels of 4 × 3 × 3 mm under a bias, and its fluid, grey and white matter."""
    z, y, x = np.ogrid[-72:73:4, -81:82:3, -72:73:3]
    radius = np.sqrt(z**2 + (0.88 * y) ** 2 + x**2)
    folds = 4 * np.sin(z / 7) * np.sin(y / 7) * np.sin(x / 7)
    tissues = np.select([radius < 16, radius < 40 + folds, radius < 53], [1, 3, 2])
    scalp = np.select([radius < 53, radius < 61, radius < 66, radius < 70], [0, 10, 70, 160])
    scalp[(np.hypot(z, y) < 4) & (x > 53) & (radius < 62)] = 70  # a nerve through the skull
    clean = (np.array([0, 25, 70, 100])[tissues] + scalp) * np.exp(y / 400)
    noise = np.random.default_rng(0).normal(0, 2, (2, *clean.shape))
    return np.hypot(clean + noise[0], noise[1]).astype(np.float32), tissues


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def recipe_of():
    """The typed recipe that `restore_tiled` would use."""

    def resolve(array, weight="auto", callback=None, **options):
        return resolve_lazy(
            array, Arguments.parse(array.shape, weight, **options), Watcher(callback)
        )

    return resolve


@pytest.fixture
def small_sample(monkeypatch):
    """For tests that check no figure closely."""
    monkeypatch.setattr("napari_nonconvex._pipeline.assessment.sample._VOXELS", (1 << 13, 1 << 13))
