import os
from pathlib import Path

import numpy as np
import pytest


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
