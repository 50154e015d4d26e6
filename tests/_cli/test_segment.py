import csv
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import _io, maps
from napari_nonconvex._cli import main

# Two frames, in each of which are a box of 2 × 3 pixels and one of 4 × 2.
LABELS = np.zeros((2, 8, 10), np.uint16)
LABELS[:, 1:3, 1:4], LABELS[:, 3:7, 6:8] = 1, 2
MOVIE = np.stack([100 * (LABELS > 0), 7 * LABELS + 1], 1).astype(np.uint16)


@pytest.fixture
def call(capsys):
    def run(line, code=0):
        assert main(line.split()) == code
        return "".join(capsys.readouterr())

    return run


@pytest.fixture
def night():
    Path("night").mkdir()
    metadata = {"axes": "TCYX", "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.25}
    metadata["Channel"] = {"Name": ["DAPI", "GFP"]}
    for name in "ab":
        tifffile.imwrite(f"night/{name}.ome.tif", MOVIE, metadata=metadata)


def columns(path):
    with open(path, encoding="utf-8", newline="") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


def test_a_batch_gives_labels_and_one_table_in_physical_units(call, night):
    Path("night/c.tif").write_text("no image")
    assert "2 labelled, 0 done earlier, 1 failed" in call(
        "segment night out --level 50 --channel 0 --table t.csv", 1
    )
    labels, header = _io.read_image("out/a.ome.tif")
    assert_array_equal(labels, np.where(LABELS, LABELS + np.array([0, 2])[:, None, None], 0))
    assert (header.roles, header.is_labels, header.size_of("X")) == ("TYX", True, 0.25)
    table = columns("t.csv")
    assert [Path(name).name for name in table["file"]] == ["a.ome.tif"] * 4 + ["b.ome.tif"] * 4
    assert (set(table["unit"]), set(table["size_unit"])) == ({"micrometer"}, {"micrometer^2"})
    expected = {"frame": [0, 0, 1, 1], "centroid_y": [0.75, 2.25] * 2, "size": [0.75, 1] * 2}
    expected |= {"centroid_x": [0.5, 1.625] * 2, "mean_GFP": [8, 15] * 2}
    for name, values in (expected | {"total_DAPI": [600, 800] * 2}).items():
        assert_allclose(np.array(table[name], float), values * 2)


def test_a_batch_resumes_and_replaces_nothing_unasked(call, night):
    assert "2 channels. Give --channel" in call("segment night out --level 50 --table t.csv", 1)
    call("segment night out --level 50 --channel 0 --table t.csv")
    assert "t.csv exists" in call("segment night out --level 50 --channel 0 --table t.csv", 1)
    assert "2 done earlier" in call("segment night out --level 50 --channel 0 --table u.csv")
    assert columns("t.csv") == columns("u.csv")
    assert "exists" in call("segment night out --level 10 --channel 1", 1)
    call("segment night out --level 10 --channel 1 --overwrite")
    assert_array_equal(tifffile.imread("out/b.ome.tif") > 0, LABELS == 2)
    assert "replace or change an input" in call(
        "segment night night --level 50 --channel 0 --overwrite", 1
    )
    assert_array_equal(tifffile.imread("night/a.ome.tif"), MOVIE)


def test_objects_and_classes_are_those_of_the_functions(call, rng):
    y, x = np.indices((32, 48))
    image = rng.normal(9 * (np.hypot(y - 16, x % 24 - 12) < 7) + 5, 0.5).astype(np.float32)
    tifffile.imwrite("a.tif", image)
    tifffile.imwrite("mask.tif", (x < 24).astype(np.uint8))
    assert "Objects: 2, with size" in call("segment a.tif objects.tif")
    assert_array_equal(tifffile.imread("objects.tif"), maps.label_objects(image))
    assert "warning" not in call("segment a.tif classes.tif --classes 2 --mask mask.tif")
    assert_array_equal(tifffile.imread("classes.tif"), maps.label_classes(image, 2, mask=x < 24))


def test_flags_say_what_the_axes_of_a_plain_file_are(call):
    tifffile.imwrite("a.tif", MOVIE, photometric="minisblack")
    axes = "--axes 2,3 --channel-axis 1 --channel 1 --spacing 2,3"
    call(f"segment a.tif b.tif --find regions {axes} --table t.csv")
    table = columns("t.csv")
    assert table["size"] == ["396.0", "36.0", "48.0"] * 2
    assert table["mean_channel_1"] == ["1.0", "8.0", "15.0"] * 2


def test_the_users_labels_of_one_frame_are_measured_in_all(call, night):
    tifffile.imwrite("mine.tif", 5 * LABELS[0])
    call("measure night/a.ome.tif mine.tif t.csv")
    table = columns("t.csv")
    assert (table["label"], table["mean_GFP"]) == (["5", "10"] * 2, ["8.0", "15.0"] * 2)
    tifffile.imwrite("mine.tif", LABELS[0].T)
    assert "labels have shape (10, 8)" in call("measure night/a.ome.tif mine.tif u.csv", 1)
    assert not Path("u.csv").exists()


def test_labels_keep_a_scans_affine_and_must_share_it(call):
    affine = np.diag([-1.0, 2, 3, 1])
    nibabel.Nifti1Image(LABELS.T * 10, affine).to_filename("a.nii")
    call("segment a.nii b.nii --level 5 --table t.csv")
    assert_allclose(nibabel.load("b.nii").affine, affine)
    assert columns("t.csv")["size"] == ["72.0", "96.0"]
    nibabel.Nifti1Image(LABELS.T, np.abs(affine)).to_filename("mirrored.nii")
    assert "another grid" in call("measure a.nii mirrored.nii u.csv", 1)


def test_a_sheared_grid_gives_true_volumes_and_distances(call):
    affine = np.array([[1, 0, 0, 5], [0, 2, 4, 6], [0, 0, 3, 7], [0, 0, 0, 1.0]])
    labels = np.zeros((4, 4, 4), "u1")
    labels[0, 0, 0] = 1
    labels[1, 2, 3] = 2
    nibabel.Nifti1Image(labels, affine).to_filename("a.nii")
    call("measure a.nii a.nii t.csv")
    table = columns("t.csv")
    assert_allclose(np.array(table["size"], float), 6, rtol=1e-6)
    second = [float(table[f"centroid_{axis}"][1]) for axis in "xyz"]
    assert_allclose(second, affine[:3, :3] @ (1, 2, 3), rtol=1e-6)


def test_a_head_gives_its_mask_its_bias_and_named_volumes_in_the_scanners_space(call, t1_head):
    image, tissues = t1_head
    affine = np.array([[0, -3, 0, 90], [3, 0, 0, -50], [0, 0, 4, 10], [0, 0, 0, 1.0]])
    nibabel.Nifti1Image(image.T, affine).to_filename("t1.nii")
    call("segment t1.nii out.nii --find tissues --table t.csv")
    labels, brain, bias = (
        nibabel.load(f"out{name}.nii").get_fdata() for name in ("", "_brain", "_bias_field")
    )
    assert_array_equal(brain, labels > 0)
    assert bias[24, 37, 18] / bias[24, 17, 18] == pytest.approx(np.exp(60 / 400), rel=0.02)
    table = columns("t.csv")
    assert table["name"] == ["cerebrospinal fluid", "grey matter", "white matter"]
    volumes = np.array(table["volume_ml"], float)
    assert_allclose(volumes[1:], 0.036 * np.bincount(tissues.ravel())[2:], rtol=0.03)
    centre = [table[f"centroid_{side}_mm"][2] for side in ("right", "anterior", "superior")]
    expected = nibabel.affines.apply_affine(affine, np.argwhere(labels == 3).mean(0))
    assert_allclose(np.array(centre, float), expected)


def test_tissues_are_not_named_in_a_scan_whose_white_matter_is_dark(call, t1_head):
    image, tissues = t1_head
    flair = image * np.array([1, 1, 100 / 70, 0.7], np.float32)[tissues]
    nibabel.Nifti1Image(flair.T, np.diag([3, 3, 4, 1])).to_filename("flair.nii")
    assert "no T1 scan" in call("segment flair.nii out.nii --find tissues", 1)
    call("segment flair.nii out.nii --find brain")
    assert np.mean((tissues > 0) == nibabel.load("out.nii").get_fdata().T) > 0.98


def test_a_diameter_is_in_micrometres(call, rng):
    y, x = np.indices((32, 48))
    image = rng.normal(9 * (np.hypot(y - 16, x % 24 - 12) < 7), 0.5).astype(np.float32)
    sizes = {"PhysicalSizeY": 0.5, "PhysicalSizeX": 0.5}
    tifffile.imwrite("a.ome.tif", image, metadata={"axes": "YX"} | sizes)
    assert "2, with size 14 voxels" in call("segment a.ome.tif b.tif --diameter 7")
    tifffile.imwrite("plain.tif", image)
    assert "needs a voxel size" in call("segment plain.tif c.tif --diameter 7", 1)


def test_a_restored_file_is_not_measured_as_raw(call):
    tifffile.imwrite("a.tif", LABELS[0])
    call("restore a.tif b.tif --weight 0")
    call("measure b.tif a.tif t.csv")
    assert [name for name in columns("t.csv") if "mean" in name] == ["mean_restored"]


def test_the_restorations_warnings_are_shown(call, rng):
    image = rng.normal(100, 5, (48, 48)).astype("f4")
    image[[5, 20, 40], [9, 30, 11]] = 5000
    tifffile.imwrite("a.tif", image)
    warned = [line for line in call("restore a.tif b.tif").splitlines() if "warning" in line]
    assert warned
    assert set(warned) <= set(call("segment a.tif c.tif").splitlines())


def test_colours_are_measured_without_alpha(call):
    colours = (LABELS[0, ..., None] > 0) * [30, 60, 90, 0] + [0, 0, 0, 255]
    tifffile.imwrite("a.tif", colours.astype(np.uint8), photometric="rgb")
    call("segment a.tif b.png --level 50 --table t.csv")
    means = {name: cells[0] for name, cells in columns("t.csv").items() if "mean" in name}
    assert means == {"mean_red": "30.0", "mean_green": "60.0", "mean_blue": "90.0"}


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ("--size 5 --classes 2", "--size and --classes don't go together"),
        ("--size -1", "size of objects must be"),
        ("--channel 2", "--channel must be from 0 to 1"),
        ("--table t.tif", "ends with .csv"),
        ("--spacing 1,2,3", "--spacing a size for each"),
    ],
)
def test_a_bad_flag_is_named(call, night, flags, error):
    assert error in call(f"segment night/a.ome.tif b.tif {flags}", 1)
    assert not Path("b.tif").exists()
