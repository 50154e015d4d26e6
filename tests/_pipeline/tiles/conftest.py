import dask.array as da
import numpy as np
import pytest

from napari_nonconvex._pipeline.tiles import choice


@pytest.fixture
def small_samples(monkeypatch):
    """Arrays of over 4096 voxels are sampled, in 16 crops of 1024."""
    for name, voxels in (("_WHOLE", 1 << 12), ("_CROP", 1 << 10), ("_SAMPLE", 1 << 14)):
        monkeypatch.setattr(choice, name, voxels)


@pytest.fixture
def counted():
    """Makes a dask array, and a list that grows with each chunk that is computed."""

    def make(values, chunks):
        seen = []

        def note(block):
            seen.append(block.shape)
            return block

        lazy = da.from_array(values, chunks)
        return lazy.map_blocks(note, meta=np.empty((0,) * lazy.ndim, lazy.dtype), name="n"), seen

    return make
