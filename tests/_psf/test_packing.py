import json

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from scipy import signal

from napari_nonconvex import load_recipe, psfs, restore
from napari_nonconvex._cli import main
from napari_nonconvex._io import recipes

OPTICS = {"numerical_aperture": 1.2, "wavelength": 520, "spacing": (0.3, 0.1, 0.1)}


def test_a_deep_psf_takes_kilobytes_and_keeps_its_haze():
    psf = psfs.widefield(**OPTICS, shape=(61, 81, 81))
    text = recipes.dumps({"psf": psf.tolist()})
    assert len(text) < 200_000
    stored = np.array(recipes.loads(text)["psf"])
    assert np.abs(stored - psf).max() < 2e-5 * psf.max()
    assert_allclose(stored.sum(axis=(1, 2)), psf.sum(axis=(1, 2)), rtol=1e-3)


def test_each_of_several_is_packed_and_a_small_one_stays_exact():
    each = [psfs.gaussian(9).tolist(), psfs.gaussian(1).tolist()]
    large, small = recipes.loads(recipes.dumps({"psf": each}))["psf"]
    assert_allclose(large, each[0], atol=1e-7)
    assert small == each[1]


def test_an_output_names_its_psf_and_repeats_the_run(tmp_path, rng):
    psf = psfs.widefield(**OPTICS, shape=(13, 25, 25))
    light = signal.fftconvolve(3000 * (rng.random((14, 32, 32)) > 0.99), psf, "same")
    image = rng.poisson(light + 10).astype("u2")
    for name, array in (("in", image), ("my psf", psf)):
        tifffile.imwrite(tmp_path / f"{name}.tif", array, metadata={"axes": "ZYX"})
    output = tmp_path / "out.tif"
    paths = [tmp_path / "in.tif", output, "--psf", tmp_path / "my psf.tif"]
    assert main(["restore", *map(str, paths), "--dtype=float32"]) == 0
    assert output.stat().st_size < 4 * image.size + 20_000
    recipe = load_recipe(output)
    assert recipe["psf_info"] == {"name": "my psf.tif"}
    result = restore(image, **recipe)
    assert result.parameters["psf_info"] == recipe["psf_info"]
    assert_allclose(result.image, tifffile.imread(output), atol=1e-3 * result.image.max())


@pytest.mark.parametrize(
    "change",
    [{"shape": [3, 3]}, {"shape": [10**9] * 3}, {"shape": "a"}, {"packed": "AAAA"}, {"peak": None}],
)
def test_a_damaged_one_is_refused(change):
    recipe = json.loads(recipes.dumps({"psf": psfs.gaussian(9).tolist()}))
    with pytest.raises(ValueError, match="packed PSF"):
        recipes.from_recipe(recipe | {"psf": recipe["psf"] | change})
