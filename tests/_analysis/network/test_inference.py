from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from napari_nonconvex._analysis.network import NETWORKS, features, inference


def links_of(f):
    links, count = np.full((4 if f.ndim == 2 else 9, *f.shape), np.nan), 0
    for found in filter(None, inference.predict(f, NETWORKS[-1], 1)):
        links[:, *found.box], count = [found.weight(k) for k in range(len(links))], count + 1
    return links, count


@pytest.mark.parametrize(("shape", "block"), [((405, 450), 90_000), ((24, 120, 128), 130_000)])
def test_blocks_cover_the_image_and_agree_with_the_whole(rng, monkeypatch, shape, block):
    f = rng.normal(40 * ndimage.gaussian_filter(rng.normal(size=shape), 3), 1)
    whole, _ = links_of(f)
    monkeypatch.setattr(inference, "_BLOCK", block)
    pieces, count = links_of(f)
    assert count > 2
    assert np.abs(pieces - whole).mean() < 0.02 * np.abs(whole).mean()


@pytest.mark.parametrize("shape", [(1, 24, 32), (1, 8, 12, 16)])
def test_the_features_ignore_the_unit_and_the_offset(rng, shape):
    f = rng.gamma(2, size=shape).astype(np.float32)
    first, second = features.inputs_of(f), features.inputs_of(1000 * f - 3000)
    assert_allclose(second.size, 1000 * first.size, rtol=1e-3)
    assert_allclose(second.near, first.near, atol=1e-3)
    assert_allclose(second.far, first.far, atol=1e-3)


def test_each_network_is_shipped_and_all_take_under_five_megabytes():
    folder = Path(inference.__file__).with_name("weights")
    sizes = [(folder / name / f"{n}d.onnx").stat().st_size for name in NETWORKS for n in (2, 3)]
    assert sum(sizes) < 5e6
