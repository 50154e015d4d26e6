"""Doubtful results are toned down and announced, and ordinary ones are not."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data

from napari_nonconvex import restore, restore_tiled
from napari_nonconvex._analysis.noise.local import Gauge
from napari_nonconvex._analysis.noise.spectrum import has_white_noise, white_floor
from napari_nonconvex._image.hot_pixels import without_camera_faults
from napari_nonconvex._pipeline.auto.checks import doubtful_floor

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CELL = data.cell()[330:426, 380:476].astype(float)


def puncta(rng):
    return 1000 * ndimage.gaussian_filter(1.0 * rng.poisson(0.1, (96, 96)), 1.1)


@pytest.mark.parametrize("shape", [(1, 128, 128), (1, 8, 48, 48)], ids=str)
def test_the_white_floor_shows_under_strong_structure(rng, shape):
    structure = 300 * ndimage.gaussian_filter(rng.normal(size=shape), 1.5)
    assert white_floor(rng.normal(structure, 2)) == pytest.approx(2, rel=0.08)


def test_white_noise_is_told_from_resampled_and_from_spiky_noise(rng):
    white = rng.normal(size=(1, 96, 96))
    assert has_white_noise(5 * white + puncta(rng))
    assert not has_white_noise(white.repeat(2, 1).repeat(2, 2))
    assert not has_white_noise(white * (rng.random(white.shape) < 0.01))
    assert not has_white_noise(np.full_like(white, np.nan))


@pytest.mark.parametrize(("density", "photons"), [(0.08, 3000), (0.2, 1000), (0.3, 2000)])
def test_crowded_puncta_are_not_taken_for_correlated_noise(rng, density, photons):
    light = ndimage.gaussian_filter(1.0 * rng.poisson(density, (192, 192)), 0.95)
    f = rng.poisson(truth := 100 + photons * light / light.max())
    with warnings.catch_warnings(action="ignore"):  # it may doubt, or get it right
        assert np.std(restore(f).image - truth) < 1.05 * np.std(f - truth)


def test_a_result_that_has_lost_its_structure_is_doubted(rng):
    f = rng.normal(puncta(rng), 2)[None]
    with pytest.warns(UserWarning, match="may be structure.*give its level"):
        floor = doubtful_floor(f, ndimage.gaussian_filter(f, (0, 4, 4)), f, 2, Gauge())
    assert floor == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("width", [0, 0.7])
def test_a_result_that_has_lost_only_noise_is_not(rng, width):
    f = CELL + 20 * ndimage.gaussian_filter(rng.normal(size=CELL.shape), width)
    assert doubtful_floor(f[None], CELL[None], f[None], np.std(f - CELL), Gauge()) is None


def test_clean_histology_is_not_taken_for_correlated_noise(rng):
    tissue = ndimage.gaussian_filter(data.immunohistochemistry()[160:352, 160:352, 1] * 1.0, 0.8)
    f = rng.poisson(truth := 250 * (tissue - tissue.min()) + 100)
    with pytest.warns(UserWarning, match="may be structure"):
        assert np.std(restore(f).image - truth) < 1.03 * np.std(f - truth)


@pytest.mark.parametrize("sigma", [0.06, 0.24, 0.6])
def test_a_blank_background_does_not_vouch_for_the_specimen(rng, sigma):
    tissue = ndimage.gaussian_filter(data.immunohistochemistry()[160:352, 160:352, 1] * 1.0, 0.8)
    truth = tissue * ndimage.gaussian_filter(1.0 * (np.arange(192) > 40), 4)
    with pytest.warns(UserWarning, match="may be structure"):
        assert np.std(restore(rng.normal(truth, sigma)).image - truth) < 1.03 * sigma


def test_in_doubt_only_the_floor_is_removed_and_the_recipe_repeats_that(rng, monkeypatch):
    f = CELL + 30 * ndimage.gaussian_filter(rng.normal(size=CELL.shape), 0.7)
    trusting = restore(f).image
    monkeypatch.setattr("napari_nonconvex._pipeline.auto.checks._SKEWNESS", 0)
    with pytest.warns(UserWarning, match="may be structure"):
        result = restore(f)
    assert np.std(result.image - f) < 0.7 * np.std(trusting - f)
    assert_array_equal(restore(f, **result.parameters).image, result.image)


@pytest.mark.parametrize(("factor", "word"), [(4, "little"), (0.25, "much")])
def test_a_recipe_for_other_noise_warns_with_both_levels(rng, factor, word):
    recipe = restore(rng.normal(CELL, 8)).parameters
    restore(rng.normal(CELL.T, 9), **recipe)
    stated = f"{recipe['noise']['sigma']:.3g}"
    with pytest.warns(UserWarning, match=f"{stated}, .* have [\\d.]+, .* too {word}. Restore it"):
        restore(rng.normal(CELL, 8 * factor), **recipe)


def test_much_saturation_warns_once_and_a_little_does_not(rng):
    f = rng.normal(CELL, 8)
    restore((f + 255 - np.quantile(f, 0.995)).clip(0, 255).round())
    with pytest.warns(UserWarning, match="About 2.% of the voxels are saturated, at 255") as caught:
        restore((f + 255 - np.quantile(f, 0.75)).clip(0, 255).round())
    assert len(caught) == 1


def test_an_unfinished_solve_warns(rng):
    with pytest.warns(UserWarning, match="stopped before converging. Raise max_num_iter"):
        restore(rng.normal(CELL, 8), 30, potential="fractional", max_num_iter=1)


def test_tiles_tell_of_hot_pixels(rng):
    f = rng.normal(CELL, 8)
    f[20, 70] = 3000
    with pytest.warns(UserWarning, match="Hot pixels were removed"):
        assert restore_tiled(f, chunks=48).image.compute()[20, 70] < 300


@pytest.mark.parametrize("options", [{}, {"series_axis": 0}], ids=["stack", "series"])
def test_a_lone_voxel_of_padding_is_no_dead_pixel(rng, options):
    f = rng.normal(CELL + 500, 4, (8, 96, 96))
    f[:, :20] = f[3, 50, 50] = 0
    assert abs(restore(f, **options).image[3, 50, 50]) < 20


def test_what_fills_a_gap_is_no_hot_pixel(rng):
    guessed = rng.normal(CELL, 4)[None]
    guessed[0, 50, 50] = 3000
    assert without_camera_faults(guessed, 40, guessed)[1] == 1
    assert without_camera_faults(guessed, 40, np.where(guessed == 3000, np.nan, guessed))[1] == 0


def test_faint_filtered_noise_is_removed_without_a_warning(rng):
    truth = ndimage.gaussian_filter(data.retina()[500:692, 300:492, 1] * 1.0, 0.8)
    noise = ndimage.gaussian_filter(rng.normal(size=truth.shape), 0.7)
    f = truth + 0.012 * np.ptp(truth) * noise / noise.std()
    assert np.std(restore(f).image - truth) < 0.9 * np.std(f - truth)
