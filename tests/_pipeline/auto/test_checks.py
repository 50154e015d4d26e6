"""Structure is not taken for noise, and what a user should know is announced."""

import numpy as np
import pytest
from scipy import ndimage, spatial
from skimage import data
from skimage.transform import downscale_local_mean

from napari_nonconvex import restore, restore_tiled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CELL = data.cell()[330:426, 380:476].astype(float)


@pytest.mark.parametrize(("density", "photons"), [(0.08, 3000), (0.2, 1000), (0.3, 2000)])
def test_crowded_puncta_are_not_taken_for_correlated_noise(rng, density, photons):
    light = ndimage.gaussian_filter(1.0 * rng.poisson(density, (192, 192)), 0.95)
    f = rng.poisson(truth := 100 + photons * light / light.max())
    assert np.std(restore(f).image - truth) < 1.05 * np.std(f - truth)


def test_clean_histology_is_not_taken_for_correlated_noise(rng):
    tissue = ndimage.gaussian_filter(data.immunohistochemistry()[160:352, 160:352, 1] * 1.0, 0.8)
    f = rng.poisson(truth := 250 * (tissue - tissue.min()) + 100)
    assert np.std(restore(f).image - truth) < 1.03 * np.std(f - truth)


@pytest.mark.parametrize("photons", [3000, 100_000])
def test_the_black_around_bright_spots_is_no_padding(rng, photons):
    points = np.zeros((192, 192))
    points.flat[rng.choice(points.size, 35)] = photons
    f = rng.poisson(truth := ndimage.gaussian_filter(points, 1))
    assert np.std(restore(f).image - truth) < 1.03 * np.std(f - truth)


@pytest.mark.parametrize("sigma", [0.003, 0.02])
@pytest.mark.parametrize("period", [4, 5, 6])
def test_a_fine_lattice_is_not_taken_for_correlated_noise(rng, period, sigma):
    points = np.zeros((96, 96))
    points[::period, ::period] = 1
    truth = ndimage.gaussian_filter(points, 1)
    truth /= np.ptp(truth)
    assert np.std(restore(rng.normal(truth, sigma)).image - truth) < 1.03 * sigma


@pytest.mark.parametrize("count", [80, 120, 180])
def test_a_small_crop_of_a_fine_mesh_is_not_taken_for_noise(rng, count):
    places = np.indices((48, 48)).transpose(1, 2, 0)
    cells = spatial.KDTree(rng.uniform(0, 48, (count, 2))).query(places)[1]
    walls = ndimage.maximum_filter(cells, 2) != ndimage.minimum_filter(cells, 2)
    f = rng.poisson(truth := 300 + 1000 * ndimage.gaussian_filter(1.0 * walls, 0.7))
    assert np.std(restore(f).image - truth) < 1.03 * np.std(f - truth)


def test_steps_that_make_the_network_unsure_do_not_hide_the_noise_between_them(rng):
    truth = np.repeat([[0, 1000, 4000]], 30, 0).repeat(20, 1)
    assert restore(rng.normal(truth, 10)).parameters["noise"]["sigma"] == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize("channel", [1, 2])
@pytest.mark.parametrize("binning", [2, 3])
def test_binned_histology_with_detail_down_to_the_pixel_is_kept(rng, channel, binning):
    tissue = downscale_local_mean(data.immunohistochemistry()[:510, :510, channel], binning)
    f = rng.poisson(truth := 250 * (tissue - tissue.min()) + 100)
    assert np.std(restore(f).image - truth) < 1.03 * np.std(f - truth)


@pytest.mark.parametrize("channel", [1, 2])
def test_binned_histology_beside_bare_glass_is_kept(rng, channel):
    tissue = downscale_local_mean(data.immunohistochemistry()[..., channel], 2)
    light = np.pad(tissue - tissue.min(), [(0, 0), (0, 100)], constant_values=np.ptp(tissue))
    f = rng.poisson(truth := 250 * light + 100)
    assert np.std((restore(f).image - truth)[:, :256]) < 1.05 * np.std((f - truth)[:, :256])


@pytest.mark.parametrize("sigma", [0.06, 0.24, 0.6])
def test_a_blank_background_does_not_vouch_for_the_specimen(rng, sigma):
    tissue = ndimage.gaussian_filter(data.immunohistochemistry()[160:352, 160:352, 1] * 1.0, 0.8)
    truth = tissue * ndimage.gaussian_filter(1.0 * (np.arange(192) > 40), 4)
    assert np.std(restore(rng.normal(truth, sigma)).image - truth) < 1.03 * sigma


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


def test_faint_filtered_noise_is_removed_without_a_warning(rng):
    truth = ndimage.gaussian_filter(data.retina()[500:692, 300:492, 1] * 1.0, 0.8)
    noise = ndimage.gaussian_filter(rng.normal(size=truth.shape), 0.7)
    f = truth + 0.012 * np.ptp(truth) * noise / noise.std()
    assert np.std(restore(f).image - truth) < 0.9 * np.std(f - truth)
