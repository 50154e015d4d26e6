import multiprocessing
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nonconvex import restore

LEARNED = {"order": "learned"}


def hills(rng, *shape, width=3):
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), width)
    return 20 * np.abs(smooth / smooth.std())


def rms(difference):
    return np.sqrt(np.nanmean(np.square(difference)))


def best_blur(f, truth):
    return min(rms(ndimage.gaussian_filter(f, w) - truth) for w in np.geomspace(0.3, 4, 14))


@pytest.mark.parametrize("shape", [(96, 90), (2, 70, 70), (5, 50, 50), (24, 40, 40)], ids=str)
def test_it_beats_every_blur_and_keeps_the_total(rng, shape):
    truth = hills(rng, *shape)
    f = rng.poisson(truth + 2).astype(float) - 2
    result = restore(f, **LEARNED)
    assert rms(result.image - truth) < best_blur(f, truth)
    assert result.image.sum() == pytest.approx(f.sum(), rel=1e-5)


def test_noise_that_varies_with_position_is_measured_and_removed_everywhere(rng):
    truth, sigma = hills(rng, 96, 192, width=6), np.repeat([1.0, 6.0], 96)
    result = restore(rng.normal(truth, sigma), **LEARNED)
    for half, level in ((np.s_[:, :84], 1), (np.s_[:, 108:], 6)):
        assert np.median(result.noise_map[half]) == pytest.approx(level, rel=0.3)
        assert rms((result.image - truth)[half]) < 0.6 * level


def test_bright_dense_structure_is_not_taken_for_noise(rng):
    truth = ndimage.gaussian_filter(1.0 * rng.poisson(0.12, (128, 128)), 1.1)
    f = rng.poisson(truth := 50 + 3000 * truth / truth.max())
    assert rms(restore(f, **LEARNED).image - truth) < 1.06 * rms(f - truth)


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.filterwarnings("ignore:.*missing")
def test_the_rim_of_a_hole_is_restored_like_the_rest(rng, blank):
    truth = 50 + hills(rng, 96, 104, width=5)
    f = np.pad(rng.normal(truth, 8), ((0, 0), (0, 130)), constant_values=blank)
    error = restore(f, **LEARNED).image[:, :104] - truth
    assert rms(error[:, 78:]) < 1.4 * rms(error[:, :78]) < 8


def test_an_enlarged_image_is_denoised(rng):
    truth = hills(rng, 64, 64)
    f, truth = (ndimage.zoom(x, 2) for x in (rng.normal(truth, 6), truth))
    assert rms(restore(f, **LEARNED).image - truth) < 0.6 * rms(f - truth)


def test_smoothing_and_a_given_noise_level_set_how_much_is_removed(rng):
    f = rng.normal(hills(rng, 64, 64), 4)
    slid = [restore(f, smoothing=k, **LEARNED) for k in (1 / 8, 1, 8)]
    told = [restore(f, **LEARNED, noise={"name": "gaussian", "sigma": s}) for s in (1, 4, 12)]
    less, usual, more = (rms(result.image - f) for result in slid)
    assert less < 0.9 * usual < 0.81 * more
    less, usual, more = (rms(result.image - f) for result in told)
    assert less < 0.5 * usual
    assert 0.95 * usual < more < 1.5 * 4  # a level that is far too high erases no hills


def test_slices_that_lie_far_apart_are_mixed_less(rng):
    f = rng.normal(0, 1, (12, 32, 32))
    near, far = (restore(f, **LEARNED, spacing=(h, 1, 1)).image for h in (1, 10))
    assert rms(np.diff(far, axis=0)) > 1.2 * rms(np.diff(near, axis=0))


@pytest.mark.parametrize("order", [(2, 0, 1), (1, 0, 2), (2, 1, 0)], ids=str)
def test_its_slices_lie_across_the_coarsest_axis_wherever_that_is(rng, recipe_of, order):
    f = rng.normal(hills(rng, 27, 18, 21), 4)
    spacing = np.array([3.0, 1, 1])
    plain = restore(f, spacing=spacing, **LEARNED)
    options = LEARNED | {"spacing": spacing[list(order)]}
    assert recipe_of(f.transpose(order), **options).models[0].axis_order[0] == order.index(0)
    assert_allclose(restore(f.transpose(order), **options).image, plain.image.transpose(order))


@pytest.mark.parametrize("width", [0, 0.7, 3], ids=["unrelated", "thick", "alike"])
def test_a_stack_is_no_worse_than_its_slices(rng, width):
    truth = hills(rng, 10, 64, 64, width=(width, 2, 2))
    f = rng.normal(truth, 5)
    slices = restore(f, axes=(1, 2), **LEARNED).image
    assert rms(restore(f, **LEARNED).image - truth) < (1.006 if width else 1.02) * rms(
        slices - truth
    )


def test_grey_saved_as_colours_gives_the_grey_result(rng):
    f = rng.normal(hills(rng, 48, 56), 4)
    colours = restore(np.dstack([f] * 3), channel_axis=-1, **LEARNED).image
    assert rms(colours - restore(f, **LEARNED).image[..., None]) < 0.01


def test_an_edge_between_colours_of_equal_brightness_is_kept(rng):
    truth = np.where(np.arange(64)[:, None] < 32, [50, 0, 0], [0, 50, 0]) * np.ones((64, 1, 1))
    result = restore(rng.normal(truth, 5), channel_axis=-1, **LEARNED).image
    assert rms((result - truth)[:, 29:35]) < 3


@pytest.mark.parametrize("depth", [(), (6,)], ids=["plane", "stack"])
def test_the_edge_map_outlines_dim_and_bright_objects_thinly(rng, depth):
    y, x = np.indices((64, 128))
    rims = np.hypot(y - 32, x % 64 - 32) - 18
    truth = ndimage.gaussian_filter(2 + (rims < 0) * np.where(x < 64, 8.0, 2000), 1.5)
    edges = restore(rng.poisson(truth, (*depth, 64, 128)), **LEARNED).edge_weights < 0.5
    for half in (x < 64, x >= 64):  # a thin circle has 0.9 pixels for each pixel of its length
        length = np.sum(edges & half & (np.abs(rims) < 2.5)) / np.prod(depth)
        assert length == pytest.approx(0.9 * 2 * np.pi * 18, rel=0.2)
    assert edges[..., np.abs(rims) > 4].mean() < 0.01


def test_a_signal_is_refused_with_the_way_out(rng):
    with pytest.raises(ValueError, match=r"takes 2 or 3 axes.*Leave order out"):
        restore(rng.random((1, 40)), **LEARNED)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_runs_the_network_again(rng):
    expected = restore(f := rng.normal(hills(rng, 64, 64), 4), **LEARNED)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        result = pool.apply_async(restore, (f,), LEARNED).get(120)
    assert_array_equal(result.image, expected.image)
    assert_array_equal(result.noise_map, expected.noise_map)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_a_forked_child_exits_after_its_parent_ran_the_network_on_two_threads():
    script = """
import os, signal, sys
import numpy as np
from napari_nonconvex import restore

restore(np.random.default_rng(0).normal(size=(64, 64)), order="learned", num_workers=2)
if not os.fork():
    signal.alarm(60)
    sys.exit(0)
sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
