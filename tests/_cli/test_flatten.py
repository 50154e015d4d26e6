import numpy as np
import tifffile
from numpy.testing import assert_array_equal

from napari_nonconvex import flatten
from napari_nonconvex._cli import main

Y, X = np.indices((64, 64))
RADIUS = np.hypot(Y - 32, X - 32)
LESION = np.hypot(Y - 32, X - 24) < 8
# A head CT: air, a skull, and a brain in which the lesion is a hundredth of the range.
HEAD = np.select([RADIUS > 29, RADIUS > 25, LESION], [-1000, 1000, 50], 30)
HEAD = (HEAD + np.random.default_rng(0).normal(0, 2, HEAD.shape)).astype(np.float32)


def test_a_folder_gets_flat_pictures_and_maps_that_show_the_brain(tmp_path):
    (tmp_path / "in").mkdir()
    tifffile.imwrite(tmp_path / "in/a.tif", HEAD)
    assert main(["flatten", "in", "out", "--edges", "--topographic", "--regions"]) == 0
    flat, edges, lines, regions = (
        tifffile.imread(tmp_path / f"out/a{name}.tif")
        for name in ("", "_edges", "_topographic", "_regions")
    )
    assert_array_equal(flat, flatten(HEAD).image)
    assert edges[32, 28:36].min() < 0.5
    assert lines[32, 28:36].any()
    assert np.mean((regions == regions[32, 24]) == LESION) > 0.99


def test_the_recipe_repeats_it_with_its_window(succeed):
    raw, flat, again = "raw.tif", "flat.tif", "again.tif"
    tifffile.imwrite(raw, HEAD)
    assert main(["flatten", raw, flat, "--size", "4", "--window", "-20", "80"]) == 0
    succeed(f"{raw} {again} --recipe {flat}")
    assert_array_equal(tifffile.imread(flat), flatten(HEAD, 4, window=(-20, 80)).image)
    assert_array_equal(tifffile.imread(again), tifffile.imread(flat))
