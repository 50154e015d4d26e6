import json

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

from napari_nonconvex import Status, flatten, restore

Y, X = np.indices((48, 64))
LARGE, SMALL = np.hypot(Y - 24, X - 20) < 14, np.hypot(Y - 24, X - 50) < 3
NOISY = np.rint(50 + 100 * LARGE + 50 * SMALL + np.random.default_rng(0).normal(0, 3, Y.shape))


@pytest.mark.parametrize("potential", ["fractional", "log", "saturating"])
def test_a_photograph_becomes_flat_regions_with_thin_edges(potential):
    result = flatten(data.camera()[::3, ::3], potential=potential)
    slope = np.hypot(np.diff(result.image, axis=0)[:, 1:], np.diff(result.image)[1:])
    assert np.mean(slope < 0.255) > 0.8
    assert 0.05 < np.mean(result.edge_weights < 0.5) < 0.18


def test_size_decides_which_features_stay_and_those_keep_their_contrast():
    fine, coarse = flatten(NOISY, 2).image, flatten(NOISY, 12).image
    assert_allclose(fine[24, [0, 20, 50]], [50, 150, 100], atol=2)
    assert_allclose(coarse[24, [0, 20, 50]], [50, 150, 50], atol=2)


def test_pure_noise_becomes_one_region(rng):
    assert np.ptp(flatten(rng.normal(size=(40, 40))).image) < 0.05


def test_restore_repeats_it_from_json():
    image, mask = np.stack([NOISY, 9 * NOISY]), X > 8
    result = flatten(image, window=(60, 1000), mask=mask, axes=(1, 2), spacing=(2, 1))
    again = restore(image, mask=mask, **json.loads(json.dumps(result.parameters)))
    assert_array_equal(result.image[:, mask], again.image[:, mask])
    assert_array_equal(result.image[:, ~mask], image[:, ~mask])


def test_a_far_stronger_edge_does_not_set_the_scale():
    image = NOISY + 5000 * (Y < 4)
    assert_allclose(flatten(image).image[[0, 24, 44], 20], [5050, 150, 50], atol=3)
    assert flatten(image, window=(0, 200)).image[0, 20] == 200


def test_a_coarse_ct_stack_shows_its_brain_with_no_window(data_folder):
    ct = tifffile.imread(data_folder / "real/ct/head_ct.tif")[4:, ::2, ::2]
    brain = np.abs(ndimage.uniform_filter(1.0 * ct, (1, 9, 9)) - 25) < 20
    brain = ndimage.binary_erosion(brain, np.ones((1, 9, 9)))
    assert np.var((flatten(ct, spacing=(5, 1, 1)).image - ct)[brain]) < 0.7 * np.var(ct[brain])


def test_a_faint_halo_in_calm_air_has_no_edge(rng):
    radius = np.hypot(*np.ogrid[-48:48, -48:48])
    scan = np.where(
        radius < 28, rng.normal(400, 15, radius.shape), rng.normal(0, 0.2, radius.shape)
    )
    result = flatten(scan + 3 * (radius < 40))
    assert result.edge_weights[radius > 32].min() > 0.9


def test_each_region_has_the_mean_of_its_input():
    image = data.camera()[::4, ::4].astype(float)
    flat = flatten(image, hot_pixels="keep").image
    values, regions = np.unique(flat, return_inverse=True)
    assert len(values) < image.size / 10
    assert_allclose(ndimage.mean(image, regions, range(len(values))), values)


def test_a_recipe_equalises_another_image_alike():
    recipe = flatten(NOISY).parameters
    assert restore(2 * NOISY, **recipe).parameters == recipe


@pytest.mark.parametrize(
    "given",
    [5, {"knots": []}, {"heights": [1]}, {"intensities": [1, 0], "heights": [1]}, {"heights": "a"}],
)
def test_a_damaged_recipe_is_named(given):
    with pytest.raises(ValueError, match="flattening"):
        restore(NOISY, flattening=given)


@pytest.mark.parametrize(("a", "b"), [(1e-9, 0), (1e9, 0), (1, -1e6)])
def test_the_units_do_not_matter(a, b):
    assert_allclose((flatten(a * NOISY + b).image - b) / a, flatten(NOISY).image, atol=0.5)


def test_types_thin_axes_colour_and_hot_pixels_leave_the_weight_as_it_is():
    weight, hot = pytest.approx(flatten(NOISY).weight, rel=0.02), NOISY.copy()
    hot[5, 5] = 1e5
    assert flatten(NOISY.astype(">u2")[:, None], spacing=(1, 0.1, 1)).weight == weight
    assert flatten(np.stack([NOISY] * 3, -1), channel_axis=-1).weight == weight
    assert flatten(hot, hot_pixels="keep").weight == weight


def test_slices_that_are_far_apart_are_flattened_as_planes_are():
    stack = flatten(np.stack([NOISY, NOISY[:, ::-1]]), spacing=(1000, 1, 1))
    assert_allclose(stack.image[0], flatten(NOISY).image, atol=1)


def test_channels_get_their_own_weights_and_frames_share_one():
    first, second = flatten(np.stack([NOISY, 10 * NOISY]), axes=(1, 2)).weight
    assert second == pytest.approx(10 * first)
    assert flatten(np.stack([NOISY, NOISY]), axes=(1, 2)).weight == pytest.approx(first)


def test_gaps_and_padding_come_back_without_edges_and_have_no_say():
    outside = Y < 12
    with pytest.warns(UserWarning, match="missing") as caught:
        gaps = flatten(np.where(outside, np.nan, NOISY))
    padded = flatten(np.where(outside, -2000, NOISY))
    assert len(caught) == 1
    assert_array_equal(np.isnan(gaps.image), outside)
    assert_allclose(padded.image, np.where(outside, -2000, gaps.image), atol=0.5)
    assert gaps.edge_weights[outside].min() == padded.edge_weights[outside].min() == 1


@pytest.mark.parametrize("shape", [(1,), (2, 2), (1, 9), (2, 9, 9)])
def test_a_constant_comes_back(shape):
    assert_array_equal(flatten(np.full(shape, 7)).image, np.full(shape, 7))


def test_the_callback_sees_progress_and_cancels():
    fractions = []
    flatten(NOISY, callback=lambda progress: fractions.append(progress.fraction))
    assert fractions == sorted(fractions)
    assert fractions[-1] > 0.5
    assert flatten(NOISY, callback=lambda _: True).status == Status.CANCELLED


@pytest.mark.parametrize(
    "options", [{"size": 0}, {"window": (5, 5)}, {"window": 5}, {"potential": "flat"}]
)
def test_a_bad_argument_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        flatten(NOISY, **options)


def test_an_unfinished_solve_warns():
    with pytest.warns(UserWarning, match="stopped before converging"):
        assert flatten(NOISY, max_num_iter=1).status == Status.MAX_NUM_ITER


def test_a_hot_pixel_goes_unless_it_is_kept():
    hot = NOISY.copy()
    hot[5, 5] = 1e4
    with pytest.warns(UserWarning, match="Hot pixels were removed: 1"):
        assert_allclose(flatten(hot).image, flatten(NOISY).image, atol=0.5)
    assert flatten(hot, hot_pixels="keep").image[5, 5] > 9e3
