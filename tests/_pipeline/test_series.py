"""`series_axis`: time-lapses and diffusion series."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, ndimage
from threadpoolctl import threadpool_info, threadpool_limits

from napari_nonconvex import psfs, restore, restore_tiled
from napari_nonconvex._io import recipes
from napari_nonconvex._pipeline.series.wiener import wiener_filter


def texture(rng, *shape, width=1.0):
    field = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return 30 + 8 * field / field.std()


def movie(rng, frames=24, shape=(40, 40), sigma=4.0):
    truth = np.repeat(texture(rng, *shape)[None], frames, 0)
    return truth, rng.normal(truth, sigma).astype(np.float32)


def error(u, truth):
    return np.sqrt(np.nanmean((u - truth) ** 2))


def test_one_block_of_the_wiener_filter_follows_its_formula(rng):
    pilot = rng.normal(size=(5, 8, 8)) * 2
    f, out = rng.normal(pilot), np.empty_like(pilot)
    list(wiener_filter(f, pilot, out, (0, 0), 1.0, 1))
    guide, data = (fft.dctn(a - pilot.mean(), axes=(1, 2), norm="ortho") for a in (pilot, f))
    basis = np.linalg.svd(guide.reshape(5, -1))[0]
    energy = 2.3 * np.tensordot(basis.T, guide, 1) ** 2
    kept = np.tensordot(basis, energy / (energy + 1) * np.tensordot(basis.T, data, 1), 1)
    assert_allclose(out, pilot.mean() + fft.idctn(kept, axes=(1, 2), norm="ortho"), atol=1e-8)


@pytest.mark.parametrize("shape", [(40, 40), (8, 20, 20)], ids=str)
def test_a_still_specimen_gains_and_its_recipe_repeats(rng, shape):
    truth, f = movie(rng, shape=shape)
    result = restore(f, series_axis=0)
    assert error(result.image, truth) < 0.6 * error(restore(f[0]).image, truth[0])
    assert result.edge_weights.shape == f.shape
    assert recipes.to_recipe(result.parameters)["version"] == 3
    again = restore(f, **recipes.loads(recipes.dumps(result.parameters)))
    assert_array_equal(again.image, result.image)


def test_fine_structure_that_repeats_is_not_taken_for_noise(rng):
    truth = np.repeat(rng.normal(500, 50, (1, 40, 40)), 10, 0)
    f = rng.normal(truth, 10)
    for weight in (0, 1):
        result = restore(f, series_axis=0, series_weight=weight)
        assert result.parameters["noise"]["sigma"] == pytest.approx(10, rel=0.05)
        assert error(result.image, truth) < 11


def test_uneven_noise_gets_a_map_from_the_series(rng):
    levels = np.where(np.arange(64) < 32, 2.0, 8.0)
    truth, f = movie(rng, shape=(48, 64), sigma=levels)
    result = restore(f, series_axis=0)
    assert_allclose(result.noise_map.mean((0, 1))[[8, 56]], (2, 8), rtol=0.15)
    assert (np.std(result.image - truth, axis=(0, 1)) < 0.7 * levels)[[8, 56]].all()


def test_the_map_follows_noise_that_grows_over_time(rng):
    levels = np.linspace(2, 10, 96)[:, None, None]
    found = restore(movie(rng, 96, (24, 24), levels)[1], series_axis=0).noise_map.mean((1, 2))
    assert_allclose(found[[16, 48, 80]], levels.ravel()[[16, 48, 80]], rtol=0.15)


def test_sparse_photons_are_denoised_and_keep_their_total(rng):
    f = rng.poisson(truth := movie(rng, 12, (64, 64))[0] / 600)
    u = restore(f, series_axis=0).image
    assert error(u, truth) < 0.5 * error(f, truth)
    assert u.mean() == pytest.approx(f.mean(), rel=0.01)


def test_brief_events_keep_most_of_their_height(rng):
    truth, _ = movie(rng, 40)
    times, places = np.arange(4, 36, 2), rng.integers(4, 33, (16, 2))
    boxes = [np.s_[t, y : y + 3, x : x + 3] for t, (y, x) in zip(times, places, strict=True)]
    flashing = truth.copy()
    for box in boxes:
        flashing[box] += 12
    u = restore(rng.normal(flashing, 4), series_axis=0).image
    assert np.mean([u[box] - truth[box] for box in boxes]) > 0.75 * 12


def test_it_follows_drift_and_bleaching(rng):
    wide = texture(rng, 48, 80, width=2).clip(1)
    truth = np.stack([wide[:, t : t + 48] * 0.96**t for t in range(24)])
    f = rng.poisson(truth)
    u = restore(f, series_axis=0).image
    assert error(u, truth) < 0.9 * error(restore(f, axes=(1, 2), separate_axes=()).image, truth)
    assert_allclose(u.mean((1, 2)), truth.mean((1, 2)), rtol=0.02)


def test_windows_and_tiles_leave_no_jump(rng):
    truth, f = movie(rng, 160, (24, 24))
    whole = restore(f, series_axis=0)
    tiled = restore_tiled(f, chunks=(50, 24, 12), **whole.parameters).image.compute()
    for u in (whole.image, tiled):
        assert error(u, truth) < 1.2
        steps = np.std(np.diff(u, axis=0), axis=(1, 2))
        assert steps[[49, 99, 149]].mean() < 1.3 * steps.mean()
        assert steps.max() < 0.5 * 4


@pytest.mark.filterwarnings("ignore:.*missing")
def test_missing_voxels_and_frames_stay_missing_and_do_no_harm(rng):
    truth, f = movie(rng)
    gappy = np.where(rng.random(f.shape) < 0.1, np.nan, f)
    gappy[5] = gappy[:, :8, :8] = np.nan
    u = restore(gappy, series_axis=0).image
    assert_array_equal(np.isnan(u), np.isnan(gappy))
    assert error(u, truth) < 1.4 * error(restore(f, series_axis=0).image, truth)


def test_each_channel_is_a_series_of_its_own_wherever_the_axes_lie(rng):
    (_, dim), (_, bright) = movie(rng, 12, (24, 24)), movie(rng, 12, (24, 24), sigma=12)
    both = restore(np.stack([dim, bright]).transpose(0, 2, 3, 1), axes=(1, 2), series_axis=-1)
    assert both.parameters["separate_axes"] == [0]
    assert_allclose(
        both.image[1].transpose(2, 0, 1), restore(bright, series_axis=0).image, atol=0.01
    )


def test_colours_share_a_series(rng):
    truth, f = (
        np.stack(each, -1) for each in zip(*(movie(rng, 12) for _ in range(3)), strict=True)
    )
    result = restore(f, series_axis=0, channel_axis=-1)
    assert error(result.image, truth) < 2
    assert result.edge_weights.shape == f.shape[:-1]


@pytest.mark.parametrize("frames", [1, 2])
def test_one_or_two_frames_are_restored_as_images(rng, frames):
    f = movie(rng, frames)[1]
    assert_array_equal(restore(f, series_axis=0).image, restore(f, axes=(1, 2)).image)


def test_the_strength_sets_how_much_is_left_of_the_changes(rng):
    f = movie(rng)[1]
    shimmer = [restore(f, series_axis=0, series_weight=w).image.std(0).mean() for w in (0.3, 1, 3)]
    assert shimmer[0] > 1.3 * shimmer[1] > 1.3 * shimmer[2]


@pytest.mark.parametrize("image", [np.ones((5, 9, 9)), np.tile(np.eye(9), (5, 1, 1))])
def test_a_series_without_noise_is_unchanged(image):
    assert_array_equal(restore(image, series_axis=0).image, image)


def test_a_cancel_leaves_the_input(rng):
    f = movie(rng)[1]
    result = restore(
        f, series_axis=0, callback=lambda p: p.stage == "Restoring" and p.fraction > 0.3
    )
    assert result.status == "cancelled"
    assert_array_equal(result.image, f)


def test_what_does_not_go_with_it_is_named(rng):
    f = movie(rng, 4)[1]
    with pytest.raises(ValueError, match="also in axes"):
        restore(f, series_axis=0, axes=(0, 1))
    with pytest.warns(UserWarning, match="deconvolved on its own"):
        assert not restore(f, series_axis=0, psf=psfs.gaussian(0.6)).parameters["series_weight"]


def with_blanks(f):
    f[[3, 21, 22, 23]] = 0


def with_copy(f):
    f[9] = f[8]


def with_trace(f):
    f[-1] = f[:-1].mean(axis=0)


def with_a_noisy_member(f):
    f[7] += 3 * (f[7] - f.mean(axis=0))


def with_rising_noise(f):
    f += np.linspace(0, 2, len(f))[:, None, None] * (f - f.mean(axis=0))


def with_running_average(f):
    f[...] = ndimage.uniform_filter1d(f, 3, axis=0, mode="wrap")


@pytest.mark.filterwarnings("ignore:Neighbouring frames")
@pytest.mark.parametrize(
    "change",
    [
        with_blanks,
        with_copy,
        with_trace,
        with_a_noisy_member,
        with_rising_noise,
        with_running_average,
    ],
)
def test_no_member_is_worse_than_alone_and_a_blank_one_stays_blank(rng, change):
    truth, f = movie(rng, shape=(48, 48))
    change(f)
    u = restore(f, series_axis=0).image
    alone = restore(f, axes=(1, 2), separate_axes=()).image
    for member, own, single in zip(f, u, alone, strict=True):
        assert (
            error(own, truth[0]) < 1.02 * error(single, truth[0]) if member.any() else not own.any()
        )


def test_frames_that_share_their_noise_are_announced_and_not_joined(rng):
    f = movie(rng)[1]
    with_running_average(f)
    with pytest.warns(UserWarning, match="as after a running average"):
        assert "series_axis" not in restore(f, series_axis=0).parameters


def test_blas_has_one_thread_during_a_series_and_its_own_number_after(rng):
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = []
    with threadpool_limits(2, "blas"):
        before = counts()
        f = rng.normal(size=(6, 24, 24))
        restore(f, series_axis=0, callback=lambda _: seen.append(counts()))
        assert counts() == before
    assert seen[-1] <= {1}


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_first_member_with_much_more_detail_does_not_pass_for_shared_noise(rng):
    f = rng.normal(100, 5, (13, 48, 48))
    f[0] += 400 * rng.random((48, 48))
    result = restore(f, series_axis=0)
    assert result.parameters["series_axis"] == 0
    assert np.std(result.image[1:] - 100) < 2


def test_a_patch_in_which_most_members_are_alike_is_restored(rng):
    f = rng.normal(100, 5, (13, 48, 48))
    f[2:, :24, :24] = f[1, :24, :24]
    assert np.std(restore(f, series_axis=0).image[:, 30:, 30:] - 100) < 2


def test_a_series_of_low_contrast_shows_its_photon_noise(rng):
    light = np.linspace(4, 7.5, 96) * np.ones((32, 96, 1))
    noise = restore(rng.poisson(light), series_axis=0).parameters["noise"]
    assert (noise["name"], noise["gain"]) == ("poisson", pytest.approx(1, rel=0.15))
