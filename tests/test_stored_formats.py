"""Files that releases wrote, which every later one must still open. Never write them anew.

`version_1` is from release 0.1, and `release_0.2` has the kinds of recipe that came with that.
The input is four blocks with noise of σ = 5. Each output is `--weight 5 --potential tv` on it.
`results` has a recipe of each kind, with the drawn image that it was chosen on and what it gave.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

from napari_nonconvex import _io, restore
from napari_nonconvex._cli import main
from napari_nonconvex._io import recipes

FOLDER = Path(__file__).parent / "stored" / "version_1"
RESULTS = sorted([*FOLDER.glob("results/*.json"), *FOLDER.parent.glob("release_*/*.json")])
TRUTH = np.kron([[60, 160], [200, 80]], np.ones((6, 8)))
AFFINE = [[1, 0, 0, 0], [0, 0.4, 0.3, 3], [0, -0.3, 0.4, -2], [0, 0, 0, 1]]


@pytest.fixture
def image():
    return tifffile.imread(FOLDER / "input.tif")


@pytest.mark.parametrize("name", ["plain", "steered", "channels"])
def test_a_recipe_still_means_the_same(image, name):
    recipe = recipes.load(FOLDER / f"recipe_{name}.json")
    result = restore(np.stack([image, image]) if name == "channels" else image, **recipe)
    assert all(result.parameters[key] == recipe[key] for key in ("weight", "potential", "axes"))
    assert np.abs(result.image - TRUTH).mean() < np.abs(image - TRUTH).mean()


@pytest.mark.parametrize("suffix", ["tif", "ome.tif", "png", "nii.gz", "ome.zarr"])
def test_the_note_in_an_output_gives_its_geometry_and_repeats_it(image, suffix):
    stored, header = _io.read_image(FOLDER / f"output.{suffix}")
    assert_allclose(
        restore(image, **header.parameters).image, stored, atol=0.55 if suffix == "png" else 0.05
    )
    assert_allclose(header.affine, AFFINE, atol=1e-6)
    assert header.origin == (3, -2)
    assert header.digest


def test_an_unfinished_output_of_another_release_is_started_afresh(tmp_path, image, capsys):
    shutil.copytree(FOLDER / "unfinished.tif.partial", tmp_path / "a.tif.partial")
    assert main(["restore", str(FOLDER / "input.tif"), str(tmp_path / "a.tif"), "--weight=0"]) == 0
    assert "started afresh" in capsys.readouterr().err
    assert_allclose(tifffile.imread(tmp_path / "a.tif"), image)
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_a_recipe_still_gives_its_image_and_its_edge_map(path):
    stored = np.load(path.with_suffix(".npz"))
    result = restore(stored["input"], **recipes.load(path))
    removed = np.nanstd(stored["input"] - stored["image"])
    assert_allclose(result.image, stored["image"], atol=0.02 * removed)
    assert np.abs(result.edge_weights - stored["edge_weights"]).mean() < 1e-3
