"""One file must give the same arrays through the viewer and through the command line."""

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers import Image
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nonconvex import _io, layers, psfs, restore, restore_layer
from napari_nonconvex._cli import main

OUTPUTS = {"restored": "", "edges": "_edges", "topographic": "_topographic", "regions": "_regions"}
MAPS = ["--edges", "--topographic", "--regions"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    from npe2 import PluginManager

    PluginManager.instance().discover()
    monkeypatch.chdir(tmp_path)


def save(name, values, axes, pixel=0.2, depth=0.5):
    metadata = {"axes": axes, "unit": "um", "spacing": depth}
    tifffile.imwrite(name, values, imagej=True, resolution=(1 / pixel,) * 2, metadata=metadata)
    return ViewerModel().open(name, plugin="napari")[0]


def hill(rng, shape, axes):
    """A noisy cone, a hundred times dimmer in the second channel or colour."""
    y, x = (np.indices(shape)[axes.index(role)] for role in "YX")
    values = rng.normal(220 - 5 * np.hypot(y - 15, x - 17), 3)
    for axis in (axes.index(role) for role in "CS" if role in axes):
        np.moveaxis(values, axis, 0)[1] /= 100
    return values.astype("u1" if "S" in axes else "f4")


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((2, 32, 36), "CYX"),
        ((6, 2, 32, 36), "ZCYX"),
        ((5, 2, 32, 36), "TCYX"),
        ((32, 36, 3), "YXS"),
    ],
)
def test_the_image_and_its_maps(rng, shape, axes):
    made = restore_layer(save("a.tif", hill(rng, shape, axes), axes), outputs=list(OUTPUTS))
    assert main(["restore", "a.tif", "b.tif", *MAPS]) == 0
    for (data, _, _), suffix in zip(made, OUTPUTS.values(), strict=True):
        assert_array_equal(data, tifffile.imread(f"b{suffix}.tif"))
    if "C" in axes:
        lines, regions = (np.moveaxis(made[i][0], axes.index("C"), 0) for i in (2, 3))
        assert set(np.unique(lines[0])) == set(np.unique(lines[1])) == set(range(11))
        assert not set(np.unique(regions[0])) & set(np.unique(regions[1]))
        assert len(np.unique(regions[1])) > 5


def test_the_level_lines_of_a_result_in_tiles(rng, monkeypatch):
    layer = save("a.tif", hill(rng, (2, 32, 36), "CYX"), "CYX")
    monkeypatch.setattr("napari_nonconvex._base.memory.available_bytes", lambda: 1)
    lines = restore_layer(layer, outputs="topographic")[0][0]
    assert main(["restore", "a.tif", "b.tif", "--topographic"]) == 0
    assert np.mean(lines.compute() != tifffile.imread("b_topographic.tif")) < 0.002
    assert len(np.unique(lines[1].compute())) == 11


def test_the_widget_for_level_lines_gives_a_dim_channel_its_own(rng):
    lines = layers.topographic_map(save("a.tif", hill(rng, (2, 32, 36), "CYX"), "CYX"))[0][0]
    assert len(np.unique(lines[1])) == 11


@pytest.mark.filterwarnings("ignore:.*resampled")
@pytest.mark.parametrize("axes", [(0, 1), (1, 0)])
@pytest.mark.parametrize("pixel", [0.2, 0.1])
def test_a_psf_follows_the_order_of_axes(axes, pixel):
    point = np.pad([[1000.0]], 15).astype("f4")
    image = save("a.tif", ndimage.convolve(point, psfs.gaussian((0.8, 2))), "YX")
    psf = save(
        "psf.tif", psfs.gaussian((0.16, 0.4), spacing=(pixel,) * 2).astype("f4"), "YX", pixel
    )
    options = {"potential": "tv", "nonnegative": True, "tol": 0.02}
    restored = restore_layer(image, 1e-3, psf=psf, axes=axes, **options)[0][0]
    flags = f"--weight 1e-3 --potential tv --nonnegative --psf psf.tif --axes {axes[0]} {axes[1]}"
    assert main(["restore", "a.tif", "b.tif", "--tol", "0.02", *flags.split()]) == 0
    assert_array_equal(restored, _io.read_image("b.tif")[0])
    assert restored[14:17, 14:17].sum() > 900


def test_a_time_step_is_no_length(rng):
    movie = rng.normal(0, 1, (6, 16, 16))
    layer = Image(movie, scale=(30, 0.1, 0.1), units=("s", "um", "um"))
    restored = restore_layer(layer, 1, potential="tv", axes=(0, 1, 2))[0][0]
    assert_allclose(restored, restore(movie, 1, potential="tv").image)
