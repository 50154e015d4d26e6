"""Files that releases wrote, which every later one must still open. Never write them anew.

`version_1` is from release 0.1, and `release_0.2` has the kinds of recipe that came with that.
The input is four blocks with noise of σ = 5. Each output is `--weight 5 --potential tv` on it.
`results` has a recipe of each kind, with the drawn image that it was chosen on and what it gave.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

from napari_nonconvex import _io, restore
from napari_nonconvex._cli import main
from napari_nonconvex._io import recipes
from napari_nonconvex._pipeline.bound import USUAL_BOUND

FOLDER = Path(__file__).parent / "stored" / "version_1"
RESULTS = sorted([*FOLDER.glob("results/*.json"), *FOLDER.parent.glob("release_*/*.json")])
TRUTH = np.kron([[60, 160], [200, 80]], np.ones((6, 8)))
AFFINE = [[1, 0, 0, 0], [0, 0.4, 0.3, 3], [0, -0.3, 0.4, -2], [0, 0, 0, 1]]


@pytest.fixture
def image():
    return tifffile.imread(FOLDER / "input.tif")


@pytest.mark.parametrize("name", ["plain", "channels"])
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


@pytest.mark.parametrize(("axes", "order"), [([0, 1], "learned"), ([1], "auto")])
def test_a_recipe_of_the_steered_order_opens_with_a_warning(image, axes, order):
    stored = json.loads((FOLDER / "recipe_steered.json").read_text())
    stored |= {"axes": axes, "spacing": None, "noise": {"name": "gaussian", "sigma": 5}}
    with pytest.warns(UserWarning, match=f"'steered' is gone, so '{order}' is used"):
        recipe = recipes.from_recipe(stored)
    assert np.std(restore(image, **recipe).image - TRUTH) < 0.8 * np.std(image - TRUTH)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_a_recipe_opens_and_restores_and_a_papers_model_gives_its_image(path):
    stored = np.load(path.with_suffix(".npz"))
    recipe = recipes.load(path)
    result = restore(stored["input"], **recipe)
    known = np.isfinite(stored["input"])
    then, now = ((stored["input"] - image)[known] for image in (stored["image"], result.image))
    removed = np.std(then)
    assert np.corrcoef(then, now)[0, 1] > 0.7
    assert (
        0.6 * removed
        < np.std(now)
        < max(1.4 * removed, USUAL_BOUND * (recipe["noise"]["sigma"] or 0))
    )
    if isinstance(recipe["order"], int | float) and not recipe["noise"].get("map"):
        assert_allclose(result.image, stored["image"], atol=0.02 * removed)
        assert np.abs(result.edge_weights - stored["edge_weights"]).mean() < 1e-3


@pytest.mark.filterwarnings("ignore")
def test_the_parameters_in_a_script_of_the_viewer_still_run():
    path = FOLDER.parent / "release_0.2" / "learned_gap_and_padding.json"
    parameters = json.loads(path.read_text())
    del parameters["version"]
    f = np.load(path.with_suffix(".npz"))["input"]
    result = restore(f, **parameters)
    assert result.parameters["bound"] == 1.8
    assert_allclose(result.image, restore(f, **recipes.load(path)).image)
