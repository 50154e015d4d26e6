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
