from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from napari.components import ViewerModel
from npe2 import PluginManifest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import examples

import napari_nonconvex
from napari_nonconvex._napari.files import get_reader

PLUGIN = "napari-nonconvex"
MANIFEST = PluginManifest.from_distribution(PLUGIN)


def test_the_manifest_at_the_top_is_the_packages():
    top = Path(__file__).parents[2] / "napari.yaml"
    inner = Path(napari_nonconvex.__file__).with_name("napari.yaml")
    # Git on Windows checks a link out as a file that holds the target's path.
    assert top.read_text() in (inner.read_text(), "src/napari_nonconvex/napari.yaml")


def test_every_widget_is_in_a_layers_menu():
    menus = MANIFEST.contributions.menus
    items = [item for name, menu in menus.items() if name.startswith("napari/") for item in menu]
    in_menus = {item.command for item in items}
    assert in_menus == {widget.command for widget in MANIFEST.contributions.widgets}


@pytest.mark.parametrize("key", [sample.key for sample in MANIFEST.contributions.sample_data])
def test_each_sample_opens_with_structure_above_its_noise(key):
    image = ViewerModel().open_sample(PLUGIN, key)[-1].data.astype(float)
    assert 0.3 < np.corrcoef(image[..., 1:].ravel(), image[..., :-1].ravel())[0, 1] < 0.995


def test_nifti_opens_with_its_values_and_spacing(tmp_path, rng):
    data = rng.normal(size=(6, 7, 8, 2)).astype(np.float32)
    image = nibabel.Nifti1Image(data, np.diag([-1, 2, 4, 1]))
    image.header.set_xyzt_units("mm", "sec")
    nibabel.save(image, tmp_path / "brain.nii.gz")
    (layer,) = ViewerModel().open(tmp_path / "brain.nii.gz", plugin=PLUGIN)
    assert_array_equal(layer.data, data.T)
    assert_allclose(layer.scale[1:], (-4, -2, 1))
    assert (layer.name, layer.axis_labels) == ("brain", ("t", "S→I", "A→P", "R→L"))
    assert str(layer.units[-1]) == "millimeter"


@pytest.mark.parametrize("as_stack", [False, True])
def test_a_dicom_series_opens_as_one_layer(tmp_path, as_stack):
    slice_ = examples.mr
    for name, z in (("a", 6), ("b", 0), ("c", 3)):
        slice_.ImagePositionPatient = [0, 0, z]
        slice_.SOPInstanceUID = pydicom.uid.generate_uid()
        slice_.PixelData = np.full((64, 64), z, "<i2").tobytes()
        slice_.save_as(tmp_path / f"{name}.dcm")
    paths = sorted(tmp_path.iterdir()) if as_stack else tmp_path
    (layer,) = ViewerModel().open(paths, stack=as_stack, plugin=PLUGIN)
    assert_array_equal(layer.data[:, 0, 0], [0, 3, 6])
    assert_allclose(layer.scale, (-3, 0.3125, 0.3125))


def test_a_folder_of_other_files_is_left_to_napari(tmp_path):
    for name in ("1.jpg", "2.jpg"):
        (tmp_path / name).write_bytes(b"a photograph")
    assert get_reader(str(tmp_path)) is None
