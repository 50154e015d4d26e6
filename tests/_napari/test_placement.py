"""Scans of one head with different tilts."""

import nibabel
import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from napari_nonconvex import layers, restore_layer
from napari_nonconvex._napari.masks import masked
from napari_nonconvex._napari.saving import save_layers
from napari_nonconvex._napari.source import Source

pytestmark = pytest.mark.filterwarnings("ignore:.*is tilted by")

SHAPE = (24, 26, 22)
CENTRE = np.array([7, -5, 4])  # of a ball, in mm and RAS


def grid(*degrees):
    """Voxels of 2 mm around the origin, turned about x, y and z."""
    steps = 2 * Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return nibabel.affines.from_matvec(steps, -steps @ np.divide(SHAPE, 2))


def places(affine):
    return nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(SHAPE), 0, -1))


def ramp(affine):
    return (places(affine) @ (1, 2, 3) + 200.5).astype("f4")


def ball(affine):
    return (np.linalg.norm(places(affine) - CENTRE, axis=-1) < 9).astype("u1")


@pytest.fixture
def opened(tmp_path):
    def open_scan(values, affine):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.nii"
        nibabel.Nifti1Image(values, affine).to_filename(path)
        return ViewerModel().open(path, plugin="napari-nonconvex")[0]

    return open_scan


def centre_of(inside, affine):
    return places(affine)[np.asarray(inside).T > 0].mean(0)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("code", ["RAS", "PIR"])
@pytest.mark.parametrize("degrees", [3, -30, 60])
def test_a_turn_in_the_axial_plane_is_shown_and_saved(head, tmp_path, code, degrees):
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_euler("z", degrees, degrees=True).as_matrix()
    (layer,) = ViewerModel().open(path := head(code, turn), plugin="napari-nonconvex")
    result = Layer.create(*restore_layer(layer, 1, potential="tv", outputs="restored")[0])
    brightest = np.unravel_index(np.argmax(result.data), result.data.shape)
    assert_allclose(result.data_to_world(brightest), -(turn[:3, :3] @ (12, 16, 9))[::-1], atol=1e-4)
    save_layers(tmp_path / "result.nii", [result], None, False)
    assert_array_equal(nibabel.load(tmp_path / "result.nii").affine, nibabel.load(path).affine)


@pytest.mark.parametrize("tilt", [(0, 0, 30), (25, 0, 0), (10, -20, 35)])
def test_a_mask_goes_through_the_true_affines(opened, tilt):
    own = grid(-8, 0, 2)
    own[:3, 3] += 0.2  # or the viewer would draw both on one grid
    scan = opened(ramp(own), own)
    other = opened(ramp(grid(*tilt)), grid(*tilt))
    from_file = opened(ball(grid(*tilt)), grid(*tilt))
    geometry = {key: getattr(other, key) for key in ("scale", "translate", "affine", "units")}
    for mask in (from_file, Labels(from_file.data, **geometry)):
        inside = masked(scan, mask, others=[other]).mask()
        assert_allclose(centre_of(inside, own), CENTRE, atol=0.4)


def test_a_resampled_copy_has_the_values_of_its_new_places(opened, tmp_path):
    own = grid(20, 5, -10)
    wanted = grid(-8, 0, 25)
    onto = opened(ramp(wanted), wanted)
    movie = opened(np.stack([ramp(own), 2 * ramp(own)], -1), own)
    copy = Layer.create(*layers.resample(movie, onto)[0])
    assert_allclose(copy.data_to_world((1, 2, 3, 4))[1:], onto.data_to_world((2, 3, 4)))
    assert_allclose(copy.data[1, 6:-6, 6:-6, 6:-6], 2 * onto.data[6:-6, 6:-6, 6:-6], rtol=1e-5)
    assert np.isnan(copy.data[0, ::21, ::25, ::23]).any()
    save_layers(tmp_path / "copy.nii", [copy], None, False)
    saved = nibabel.load(tmp_path / "copy.nii")
    assert_allclose(saved.affine, wanted, atol=1e-4)
    assert_array_equal(saved.dataobj, copy.data.T)

    labels = Layer.create(*layers.resample(opened(7 * ball(own), own), onto)[0])
    assert set(np.unique(labels.data)) == {0, 7}
    assert_allclose(centre_of(labels.data, wanted), CENTRE, atol=0.4)


def test_layers_from_no_scanner_are_resampled_as_they_are_drawn():
    coarse = Image(np.array([[0.0, 4], [8, 12]]), scale=(2, 2), units="um")
    fine = Image(np.zeros((3, 5)), scale=(1000, 1000), units="nm")
    expected = [[0, 2, 4, 4, np.nan], [4, 6, 8, 8, np.nan], [8, 10, 12, 12, np.nan]]
    assert_allclose(layers.resample(coarse, fine)[0][0], expected)


def test_a_table_takes_the_shear_that_the_viewer_does_not_show(opened):
    affine = grid(0, 0, 0)
    affine[1, 2] = 1.5
    inside = ball(grid(0, 0, 0))
    scan = opened(inside + np.float32(0.5), affine)
    table = layers.segment(scan, "level", level=1)[0][1]["features"]
    assert_allclose(table["size"], 8 * inside.sum())
    regions = layers.regions(scan)[0][1]["features"]
    assert_allclose(regions["size"], 8 * regions["voxels"])


@pytest.mark.parametrize("code", ["RAS", "PIR", "SLA"])
def test_a_report_knows_which_way_each_axis_of_a_scan_leads(head, code):
    (layer,) = ViewerModel().open(head(code), plugin="napari-nonconvex")
    source = Source.of(layer)
    directions = source.subject(source.layout).directions
    assert_allclose([directions[axis] for axis in range(3)], np.diag(layer.scale), atol=1e-6)
