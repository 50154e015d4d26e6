"""Masks, padding and hot pixels: voxels that must not sway the others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nonconvex import psfs, restore, restore_tiled
from napari_nonconvex._analysis.hot_pixels import without_hot_pixels
from napari_nonconvex._analysis.padding import padding_in

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Y, X = np.indices((96, 96))
DISC = np.hypot(Y - 48, X - 44) < 38
TRUTH = 100 + 30 * np.sin(Y / 6) * np.cos(X / 9)


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


@pytest.fixture
def noisy(rng):
    return rng.normal(TRUTH, 6).astype(np.float32)


def with_gaps(image, **options):
    with pytest.warns(UserWarning, match="missing"):
        return restore(np.where(DISC, image, np.nan), **options).image


@pytest.mark.parametrize("options", [{}, {"weight": 8, "potential": "tv"}], ids=str)
@pytest.mark.parametrize("tiled", [False, True])
def test_what_is_outside_a_mask_has_no_say_and_comes_back(noisy, rng, options, tiled):
    image = np.where(DISC, noisy, rng.normal(1e4, 500, DISC.shape)).astype(np.float32)
    result = (
        restore_tiled(image, mask=DISC, chunks=48, **options)
        if tiled
        else restore(image, mask=DISC, **options)
    )
    assert_array_equal(np.asarray(result.image)[~DISC], image[~DISC])
    assert (
        rms((np.asarray(result.image) - with_gaps(noisy, **options))[DISC])
        < 0.02 * 6 * tiled + 1e-6
    )


@pytest.mark.parametrize(
    "inside", [DISC[20:68], (7 * Y + X * X)[20:68] % 10 > 0], ids=["disc", "dust"]
)
def test_a_rough_guess_of_the_gaps_takes_few_steps_and_hardly_changes_the_rest(noisy, inside):
    f, options = (noisy + 300 * (X + Y > 90))[20:68], {"potential": "tv", "mask": inside}
    rough = restore(f, 5, **options)
    with pytest.warns(UserWarning, match="before converging"):
        exact = restore(f, 5, tol=0, max_num_iter=100, **options)
    assert rough.num_iter <= 16 < exact.num_iter
    assert rms(rough.image - exact.image) < 0.1 * rms(f - exact.image)


def test_a_mask_serves_all_channels_and_slices(noisy):
    for image, options in (
        (np.dstack([noisy] * 3), {"channel_axis": 2}),
        (np.stack([noisy] * 2), {}),
    ):
        changed = (
            restore(image, 8, potential="tv", mask=DISC.astype("u1"), **options).image != image
        )
        assert_array_equal(changed.any(axis=options.get("channel_axis", 0)), DISC)


@pytest.mark.parametrize(
    ("mask", "words"), [(DISC[1:], "shape"), (0 * X, "empty"), ("a", "booleans")]
)
def test_a_bad_mask_is_refused(noisy, mask, words):
    with pytest.raises((ValueError, TypeError), match=f"mask.*{words}"):
        restore(noisy, mask=mask)


@pytest.mark.parametrize("value", [0, 100, -3024])
@pytest.mark.parametrize(
    "options",
    [{}, {"order": 1}, {"psf": psfs.gaussian(1), "potential": "tv", "order": 2}],
    ids=["auto", "flat", "psf"],
)
def test_padding_comes_back_exactly_and_is_as_good_as_nan(noisy, value, options):
    image = np.where(DISC, noisy, value)
    result = restore(image, **options)
    assert result.parameters["noise"]["padding"] == value
    assert_array_equal(result.image[~DISC], value)
    assert_allclose(result.image[DISC], with_gaps(noisy, **options)[DISC], atol=1e-3)
    assert_array_equal(restore(image, **result.parameters).image, result.image)


THIN = {
    "strip": (X == 0) | (Y == 95),
    "wedge": Y < 0.03 * X,
    "tip of a wide wedge": X < 0.4 * (80 - Y),
    "seam": abs(X - 50) < Y / 60,
    "pinholes beside padding": (Y < 20) | ((Y % 20 == 10) & (X % 20 < 2)),
}


def assert_as_good_as_nan(image, blank, **options):
    result = restore(np.where(blank, 0, image), **options)
    with pytest.warns(UserWarning, match="missing"):
        expected = restore(np.where(blank, np.nan, image), **options).image
    assert_allclose(result.image, np.where(blank, 0, expected), atol=1e-3)
    assert_array_equal(restore(np.where(blank, 0, image), **result.parameters).image, result.image)
    assert not result.noise_map[blank].any()


@pytest.mark.parametrize("psf", [None, psfs.gaussian(1.5)], ids=["denoised", "deconvolved"])
@pytest.mark.parametrize("shape", THIN)
def test_thin_padding_is_as_good_as_nan(noisy, shape, psf):
    oblong = np.s_[:, :90]  # or the padding would sway the order of the axes
    assert_as_good_as_nan(noisy[oblong], THIN[shape][oblong], psf=psf)


@pytest.mark.parametrize("psf", [None, psfs.gaussian([1.5] * 3)], ids=["denoised", "deconvolved"])
def test_blank_slices_are_padding(rng, psf):
    image = rng.normal(TRUTH[:40, :44], 6, (16, 40, 44))
    assert_as_good_as_nan(image, np.indices(image.shape)[0] < 3, psf=psf)


def test_the_strips_of_a_registered_series_are_padding(rng):
    series = rng.normal(TRUTH[:40, :44], 6, (12, 40, 44))
    time, y, _ = np.indices(series.shape)
    assert_as_good_as_nan(series, y < time // 4, series_axis=0)


@pytest.mark.parametrize("tiled", [False, True])
def test_a_recipe_finds_padding_that_its_own_image_lacked(noisy, tiled):
    recipe, blank = restore(noisy, psf=psfs.gaussian(1.5)).parameters, THIN["wedge"] | (X < 5)
    image = np.where(blank, 0, noisy)
    result = restore_tiled(image, chunks=48, **recipe) if tiled else restore(image, **recipe)
    assert_array_equal(np.asarray(result.image)[blank], 0)
    assert rms((np.asarray(result.image) - TRUTH)[~blank]) < 4


def test_a_given_weight_takes_zeros_for_data(noisy):
    result = restore(np.where(THIN["strip"], 0, noisy), 8, potential="tv")
    assert result.image[THIN["strip"]].mean() > 4


@pytest.mark.parametrize("dark", [1, 3])
def test_counts_of_zero_stay_data_beside_padding(rng, dark):
    counts = rng.poisson(np.where(DISC, dark, 200)) * (Y > 4)
    found = padding_in(counts[None], 0)[0]
    assert found[Y <= 4].all()
    assert found[DISC].mean() < 0.005


@pytest.mark.parametrize("mean", [0.0005, 0.003, 0.03, 0.3, 3])
@pytest.mark.parametrize("spread", [0, 0.5], ids=["counted", "analogue"])
def test_the_dark_between_sparse_photons_is_no_padding(rng, mean, spread):
    shape = (1, 4, 128, 128)
    pulses = np.rint(30 * rng.poisson(mean, shape) * rng.lognormal(0, spread, shape))
    assert not padding_in(pulses, 0).any()


def test_dead_pixels_are_no_padding(noisy):
    noisy += 500
    noisy[10::25, 12::30] = 0
    with pytest.warns(UserWarning, match="Hot pixels were removed: 12\\."):
        assert restore(noisy).image.min() > 550


@pytest.mark.parametrize("dark", [0, 0.003, 0.05, 0.5])
@pytest.mark.parametrize("bright", [0.5, 4, 100])
def test_counts_of_zero_are_data(rng, dark, bright):
    counts = rng.poisson(dark + bright * ndimage.gaussian_filter(1.0 * DISC, 3))
    result = restore(counts)
    assert not padding_in(counts[None], 0).any()
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.01)


@pytest.mark.parametrize("slices", [(), (6,)], ids=["plane", "hot in every slice"])
def test_hot_pixels_are_removed_and_counted_unless_they_are_kept(rng, slices):
    image, hot = rng.normal(TRUTH, 6, (*slices, 96, 96)), np.s_[..., 10::25, 12::30]
    image[hot] += 900
    with pytest.warns(UserWarning, match=f"Hot pixels were removed: {image[hot].size}\\."):
        result = restore(image)
    assert result.parameters["hot_pixels"] == "remove"
    assert np.abs(result.image - TRUTH).max() < 20
    assert restore(image, hot_pixels="keep").image[hot].min() > 700
    assert restore(image, 5, potential="tv").parameters["hot_pixels"] == "keep"


@pytest.mark.parametrize("width", [0.4, 0.5, 0.65])
@pytest.mark.parametrize("height", [200, 600, 5000])
def test_a_sharp_real_spot_is_no_hot_pixel(rng, width, height):
    spots = ndimage.gaussian_filter(1.0 * ((Y % 24 == 6) & (X % 24 == 6)), width)
    u = restore(rng.poisson(100 + height * spots / spots.max())).image
    assert u[6::24, 6::24].mean() - 100 == pytest.approx(height, rel=0.1)


def test_a_hot_pixel_that_is_kept_stays_under_a_psf_too(noisy):
    noisy[60, 60] = 5000
    assert restore(noisy, psf=psfs.gaussian(1.5), hot_pixels="keep").image[60, 60] > 4000


def test_hot_pixels_side_by_side_and_on_the_border_are_found(noisy):
    hot = np.zeros((1, 96, 96), bool)
    hot[0, [0, 0, 30, 30, 60, 60, 95], [0, 50, 30, 31, 60, 62, 94]] = True
    assert_array_equal(without_hot_pixels(noisy + 900 * hot, hot & False, 6)[1], hot)
    assert without_hot_pixels(noisy + 900 * hot, hot, 6)[1] is None  # they only fill gaps


def test_a_thin_vessel_across_the_slices_stays_and_a_cosmic_ray_goes(rng):
    image = rng.normal(TRUTH[:40, :40], 6, (12, 40, 40))
    image[4:7, 20, 20] += 900
    image[8, 10, 30] += 900
    with pytest.warns(UserWarning, match="Hot pixels were removed: 1\\."):
        restored = restore(image).image
    assert restored[8, 10, 30] < 150 < 800 < restored[4:7, 20, 20].min()


def test_the_noise_map_has_the_images_shape_and_follows_its_channels_in_tiles_too(rng):
    image = rng.normal(TRUTH, np.array([2, 9])[:, None, None])
    whole = restore(image, 1, potential="tv", axes=(1, 2)).noise_map
    assert_allclose(np.median(whole, axis=(1, 2)), [2, 9], rtol=0.2)
    tiled = restore_tiled(image, 1, potential="tv", axes=(1, 2), chunks=(1, 48, 96)).noise_map
    assert_allclose(tiled.compute(), whole, rtol=0.05)
    assert not restore(TRUTH).noise_map.any()


def test_a_diagonal_line_of_single_pixels_is_no_row_of_hot_ones(rng):
    f = rng.normal(100 + 2000 * np.eye(64), 5)
    assert restore(f).image.diagonal()[1:-1].min() > 2000
