import csv
import re
from dataclasses import replace

import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from napari.layers import Image, Labels
from napari.layers.utils.stack_utils import stack_to_images
from npe2 import PluginManager
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import examples
from scipy.spatial.transform import Rotation

from napari_nonconvex import _io, restore, restore_layer
from napari_nonconvex._napari.axes import (
    KEY,
    apply_voxel_size,
    as_metadata,
    axes_of,
    lacks_voxel_size,
)
from napari_nonconvex._napari.files import get_reader
from napari_nonconvex._napari.saving import describe, write_zarr
from napari_nonconvex._napari.source import Source
from napari_nonconvex._pipeline.run import run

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


def opened(path, plugin=PLUGIN, **options):
    return ViewerModel().open(path, plugin=plugin, **options)


def brightest(layer):
    return layer.data_to_world(np.unravel_index(np.argmax(layer.data), layer.data.shape))


def test_channels_open_as_named_coloured_layers_with_their_size(cells):
    layers = opened(cells)
    assert [layer.name for layer in layers] == ["cells DAPI", "cells GFP", "cells Cy5"]
    tops = [255 * layer.colormap.map([1.0])[0, :3] for layer in layers]
    assert_allclose(tops, [(0, 0, 255), (0, 255, 0), (127, 128, 0)], atol=0.5)
    for number, layer in enumerate(layers):
        assert_array_equal(layer.data, tifffile.imread(cells)[:, number])
        assert_allclose(layer.scale, (0.6, 0.2, 0.2))
        assert (layer.blending, str(layer.units[0])) == ("additive", "micrometer")


@pytest.mark.parametrize("as_folder", [False, True])
def test_numbered_files_open_as_a_stack(tmp_path, as_folder):
    for z in (2, 10, 6):
        tifffile.imwrite(tmp_path / f"z{z}.tif", np.full((8, 8), z, "u1"))
    (layer,) = opened(tmp_path if as_folder else sorted(tmp_path.iterdir()), stack=not as_folder)
    assert_array_equal(layer.data[:, 0, 0], [2, 6, 10])


@pytest.mark.parametrize("is_typed", [False, True])
def test_a_voxel_size_that_is_applied_survives_splitting(tmp_path, blocks, is_typed):
    sizes = {"PhysicalSizeZ": 0.6, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    values = blocks(2, 5, 16, 16)
    tifffile.imwrite(path := tmp_path / "a.ome.tif", values, metadata={"axes": "CZYX"} | sizes)
    (layer,) = opened(path, "napari")
    size = (2, 0.5, 0.5) if is_typed else (0.6, 0.2, 0.2)
    if is_typed:
        layer.metadata[KEY] = as_metadata(replace(axes_of(layer), voxel_size=(1, *size)), layer)
    assert lacks_voxel_size(layer)
    apply_voxel_size(layer)
    assert not lacks_voxel_size(layer)
    assert layer.axis_labels == tuple("czyx")
    for channel in stack_to_images(layer, 0):
        assert_allclose(channel.scale, size)
        axes = axes_of(channel)
        assert (axes.roles, axes.voxel_size, axes.unit_of("X")) == ("ZYX", size, "micrometer")


@pytest.mark.parametrize("code", ["RAS", "LAS", "LPS", "PIR", "SRA"])
def test_a_head_lies_in_one_place_however_it_is_stored(head, code):
    (layer,) = opened(head(code))
    assert layer.axis_labels == ("S→I", "A→P", "R→L")
    assert_allclose(brightest(layer), (-9, -16, -12), atol=1e-5)
    assert_allclose(np.abs(layer.scale), (3, 2, 2))


def test_oblique_scans_with_one_tilt_overlay_and_say_so(head, tmp_path):
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_euler("xz", (12, 4), degrees=True).as_matrix()
    nibabel.load(head("RAS", turn)).slicer[3:, 5:, 1::2].to_filename(tmp_path / "slab.nii")
    for path in (head("PIR", turn), tmp_path / "slab.nii"):
        with pytest.warns(UserWarning, match="tilted by 13°"):
            (layer,) = opened(path)
        assert_allclose(brightest(layer), (-9, -16, -12), atol=1e-4)


def test_the_slider_reaches_the_last_slice(tmp_path, rng):
    for shape in rng.integers(3, 20, (8, 3)):
        affine = nibabel.affines.from_matvec(np.diag(rng.uniform(1, 4, 3)), rng.normal(0, 99, 3))
        affine[:3] = Rotation.from_euler("x", 0.2, degrees=True).as_matrix() @ affine[:3]
        nibabel.Nifti1Image(rng.random(shape), affine).to_filename(tmp_path / "a.nii")
        (viewer := ViewerModel()).open(tmp_path / "a.nii", plugin=PLUGIN)
        assert viewer.dims.nsteps == tuple(shape[::-1])


def test_a_file_with_no_orientation_is_given_none(tmp_path, rng):
    nibabel.Nifti1Image(rng.random((4, 5, 6)), None).to_filename(tmp_path / "a.nii")
    assert opened(tmp_path / "a.nii")[0].axis_labels == tuple("zyx")


def test_masks_and_atlases_open_as_labels(tmp_path, blocks):
    atlas, noisy = blocks(6, 24, 24, sigma=0), np.round(np.abs(blocks(6, 24, 24)))
    for name, values, kind in (
        ("a.nii", atlas, Labels),
        ("brainmask.nii", noisy, Image),
        ("probability.nii", atlas / 100, Image),
        ("a_labels.tif", atlas.astype("u2"), Labels),
        ("phantom.tif", atlas.astype("u2"), Image),
    ):
        if name.endswith(".nii"):
            nibabel.Nifti1Image(values.T, np.eye(4)).to_filename(tmp_path / name)
        else:
            tifffile.imwrite(tmp_path / name, values)
        (layer,) = opened(tmp_path / name)
        assert type(layer) is kind
        assert_array_equal(layer.data, values)


@pytest.mark.filterwarnings("ignore:.*is tilted by")
def test_every_real_file_opens_with_the_voxel_size_of_its_source(data_folder):
    with (data_folder / "real" / "sources.csv").open() as table:
        rows = list(csv.DictReader(table))
    for row in rows:
        if not (kind := _io.format_of(path := data_folder / "real" / row["file"])):
            continue
        if kind.library:
            pytest.importorskip(kind.library)
        layer = opened(path)[-1]
        axes = axes_of(layer)
        assert isinstance(layer, Labels if path.stem == "ball" else Image)  # which has two values
        assert axes.roles.endswith("YX")
        stated = [float(size) for size in re.findall(r"[\d.]+", row["voxel_size"])][:3]
        if stated and _io.read_metadata(path).dialect != "tiff":  # those files say nothing
            assert_allclose(sorted(axes.scale[-len(stated) :]), sorted(stated), rtol=0.01)


def test_nrrd_opens_with_its_voxel_size(tmp_path, rng):
    values = rng.random((4, 5, 6))
    nrrd.write(str(tmp_path / "a.nrrd"), values.T, {"spacings": [1, 2, 3]})
    (layer,) = ViewerModel().open(tmp_path / "a.nrrd", plugin=PLUGIN)
    assert_array_equal(layer.data, values)
    assert_allclose(layer.scale, (3, 2, 1))


def test_a_dicom_opens_with_its_window_and_its_padding_does_not_count(tmp_path, rng):
    dataset = examples.ct  # which pads with -2000, and has an intercept of -1024
    codes = rng.normal(1064, 5, (20, 20)).astype("i2")
    codes[9, 9] = -2000
    dataset.set_pixel_data(codes, "MONOCHROME2", 16)
    dataset.update({"WindowCenter": 40, "WindowWidth": 80})
    dataset.save_as(tmp_path / "a.dcm")
    (layer,) = opened(tmp_path / "a.dcm")
    assert layer.contrast_limits == [0, 80]
    source = Source.of(layer)
    assert_array_equal(np.isnan(source.counted).squeeze(), codes == -2000)
    assert source.pasted(np.zeros(layer.data.shape)).sum() == -3024


def test_the_labels_within_an_ome_zarr_open_with_it(tmp_path, rng):
    values = rng.integers(0, 9, (6, 7), np.uint16)
    for name in ("a.zarr", "a.zarr/labels/cells.zarr"):
        _io.write_image(tmp_path / name, values, _io.Metadata(values.shape, "YX"))
    zarr.open_group(tmp_path / "a.zarr/labels", zarr_format=2).attrs["labels"] = ["cells.zarr"]
    assert list(map(type, opened(tmp_path / "a.zarr"))) == [Image, Labels]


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

    monkeypatch.setattr("napari_nonconvex._pipeline.tiles.region.run", counted)
    assert save(lambda fraction: fraction > 0.4) is None
    assert not path.exists()
    solved.clear()
    assert_allclose(np.asarray(save(lambda _: False)), whole.image, atol=1e-3)
    assert 0 < len(solved) < 16
