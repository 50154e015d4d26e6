import nrrd
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers import Image
from npe2 import PluginManager
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import examples

from napari_nonconvex import restore, restore_layer
from napari_nonconvex._napari.axes import axes_of
from napari_nonconvex._napari.files import get_reader
from napari_nonconvex._napari.saving import describe, write_zarr
from napari_nonconvex._napari.source import Source
from napari_nonconvex._restore.run import run

PLUGIN = "napari-nonconvex"


@pytest.mark.parametrize("roles", ["HYX", "TRYX"])
@pytest.mark.parametrize("is_ours", [False, True])
def test_positions_and_lifetime_bins_are_not_taken_for_z(tmp_path, rng, roles, is_ours):
    values = rng.random((2, 6, 12, 12)[-len(roles) :], np.float32)
    tifffile.imwrite(path := tmp_path / "a.ome.tif", values, metadata={"axes": roles})
    PluginManager.instance().discover()
    (layer,) = ViewerModel().open(path, plugin=PLUGIN if is_ours else "napari")
    assert axes_of(layer).roles == roles
    ((_, made, _),) = restore_layer(layer, 0.1, potential="tv", outputs="restored")
    assert list(made["metadata"]["recipe"]["axes"]) == [len(roles) - 2, len(roles) - 1]


def test_nrrd_opens_with_its_voxel_size(tmp_path, rng):
    values = rng.random((4, 5, 6))
    nrrd.write(str(tmp_path / "a.nrrd"), values.T, {"spacings": [1, 2, 3]})
    (layer,) = ViewerModel().open(tmp_path / "a.nrrd", plugin=PLUGIN)
    assert_array_equal(layer.data, values)
    assert_allclose(layer.scale, (3, 2, 1))


def test_each_series_of_a_folder_is_a_layer(tmp_path):
    dataset = examples.mr
    for part in "MP":
        dataset.ImageType = ["ORIGINAL", "PRIMARY", part]
        dataset.PhotometricInterpretation = "MONOCHROME1" if part == "P" else "MONOCHROME2"
        dataset.save_as(tmp_path / f"{part}.dcm")
    layers = get_reader(str(tmp_path))(str(tmp_path))
    assert [keywords.get("colormap") for _, keywords, _ in layers] == [None, "gray_r"]


def test_a_cancelled_save_resumes(blocks, tmp_path, monkeypatch, recipe_of):
    image, path, solved = blocks(24, 16, 16), tmp_path / "a.ome.zarr", []
    layer = Image(image, axis_labels=tuple("tyx"))
    what = describe([layer]), Source.of(layer)
    whole = restore(image, 8, potential="tv", axes=(1, 2))

    def counted(block, *arguments):
        solved.append(block)
        return run(block, *arguments)

    def save(stop):
        return write_zarr(
            path, *what, recipe_of(image, **whole.parameters), (1, 16, 16), stop, lambda _: False
        )

    monkeypatch.setattr("napari_nonconvex._tiles.region.run", counted)
    assert save(lambda fraction: fraction > 0.4) is None
    assert not path.exists()
    solved.clear()
    assert_allclose(np.asarray(save(lambda _: False)), whole.image, atol=1e-3)
    assert 0 < len(solved) < 16
