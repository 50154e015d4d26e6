"""Awkward values give the right image, with everything left automatic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nonconvex import psfs, restore
from napari_nonconvex._image import phantoms

SIGMA = 8


@pytest.fixture(scope="module")
def truth():
    blobs = ndimage.gaussian_filter(np.random.default_rng(5).standard_normal((96, 104)), 4)
    return 120 + 22 * blobs / blobs.std()


@pytest.fixture(scope="module")
def noisy(truth):
    return np.round(truth + np.random.default_rng(6).normal(0, SIGMA, truth.shape)).clip(0, 255)


@pytest.fixture(scope="module")
def plain(noisy):
    return restore(noisy)


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


def read_only(f, _):
    f = f.copy()
    f.flags.writeable = False
    return f


def mapped(f, folder):
    np.save(folder / "f.npy", f)
    return np.load(folder / "f.npy", mmap_mode="r")


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "i4", "f2", "f4", ">u2", ">f8"])
def test_the_type_changes_nothing(dtype, noisy, plain):
    result = restore(noisy.astype(dtype))
    assert result.image.dtype == (np.float64 if dtype == ">f8" else np.float32)
    assert_allclose(result.image, plain.image, atol=1e-3)


@pytest.mark.parametrize(
    "stored",
    [lambda f, _: np.asfortranarray(f), lambda f, _: np.repeat(f, 2, 1)[:, ::2], read_only, mapped],
    ids=["Fortran order", "strided", "read-only", "memory map"],
)
def test_the_storage_changes_nothing(stored, noisy, plain, tmp_path):
    assert_allclose(restore(stored(noisy, tmp_path)).image, plain.image, atol=1e-6)


def test_booleans_are_zeros_and_ones(rng):
    f = (phantoms.astroid(64) > 0) ^ (rng.random((64, 64)) < 0.1)
    assert_allclose(restore(f).image, restore(f.astype(np.float32)).image, atol=1e-6)


@pytest.mark.parametrize(
    ("a", "b", "dtype"),
    [
        (16, 0, "u2"),
        (15, -1024, "i2"),
        (1e-9, 0, "f4"),
        (1e9, 0, "f4"),
        (1, 1e6, "f4"),
        (3, -7, "f8"),
    ],
)
def test_the_result_follows_the_units(a, b, dtype, noisy, plain):
    result = restore((a * noisy + b).astype(dtype))
    assert_allclose((result.image.astype(float) - b) / a, plain.image, atol=0.01 * SIGMA)


@pytest.mark.parametrize("kind", ["flat", "photons"])
@pytest.mark.parametrize(("a", "b"), [(1e-9, 0), (1e9, 0), (0.37, 1e4)])
def test_every_model_follows_the_units(kind, a, b, truth, rng):
    f = (
        rng.poisson((truth - truth.min()) / 4)
        if kind == "photons"
        else rng.normal(phantoms.zia(), 0.1)
    )
    first = restore(f)
    difference = (restore(a * f + b).image - b) / a - first.image
    assert rms(difference) < 0.01 * first.parameters["noise"]["sigma"]


@pytest.mark.parametrize("gap", [np.nan, np.inf, -np.inf, "masked"])
def test_missing_voxels_cost_the_others_little(gap, noisy, truth, plain, rng):
    missing = rng.random(noisy.shape) < 0.01
    missing[20:35, 50:70] = True
    f = np.ma.array(noisy, mask=missing) if gap == "masked" else np.where(missing, gap, noisy)
    with pytest.warns(UserWarning, match=f"{missing.sum()} of") as caught:
        result = restore(f)
    assert len(caught) == 1
    assert_array_equal(np.isnan(result.image), missing)
    assert rms((result.image - truth)[~missing]) < 1.05 * rms((plain.image - truth)[~missing])


@pytest.mark.parametrize(
    "image",
    [
        np.full((40, 40), 7.0),
        np.zeros((6, 20, 20), np.uint16),
        phantoms.zia(),
        phantoms.head((16, 40, 40)),
        np.add.outer(np.arange(50.0), np.arange(60.0)),
        np.sin(np.add.outer(np.arange(64) / 7, np.arange(64) / 5)),
        np.repeat([0.0, 1.0, 0.5], 40),
    ],
    ids=["constant", "zeros", "drawing", "head", "ramp", "waves", "steps"],
)
def test_an_image_without_noise_comes_back_unchanged(image):
    with np.errstate(all="raise", under="ignore"):
        assert_array_equal(restore(image).image, image)


@pytest.mark.parametrize("blank", [0, 255])
def test_a_blank_or_saturated_part_has_no_say(blank, noisy, truth):
    f = np.pad(noisy, ((0, 0), (0, 130)), constant_values=blank)
    result = restore(f)
    assert result.parameters["noise"]["sigma"] == pytest.approx(SIGMA, rel=0.05)
    assert rms(result.image[:, :104] - truth) < SIGMA / 3
    assert_allclose(result.image[:, 112:], blank, atol=0.05 * SIGMA)


@pytest.mark.parametrize("widths", [(0.8, 0.8), (0, 1.0)], ids=["resampled", "along the lines"])
def test_correlated_noise_is_removed(widths, rng):
    blobs = ndimage.gaussian_filter(rng.standard_normal((200, 200)), 8)
    truth, noise = (
        4 * blobs / blobs.std(),
        ndimage.gaussian_filter(rng.normal(size=(200, 200)), widths),
    )
    result = restore(truth + noise / noise.std())
    assert result.parameters["noise"]["sigma"] == pytest.approx(1, rel=0.15)
    assert rms(result.image - truth) < 0.5


def test_hot_pixels_change_neither_the_noise_level_nor_the_weight(noisy, plain, rng):
    f = noisy.copy()
    f.flat[rng.choice(f.size, 12)] = 60000
    result = restore(f)
    sigmas = [r.parameters["noise"]["sigma"] for r in (result, plain)]
    assert sigmas[0] == pytest.approx(sigmas[1], rel=0.02)
    assert result.weight == pytest.approx(plain.weight, rel=0.15)
    far = ~ndimage.binary_dilation(f == 60000, iterations=2)
    assert rms((result.image - plain.image)[far]) < 0.1 * SIGMA


def test_a_hot_pixel_leaves_no_rings_after_deconvolution(noisy):
    f, psf = noisy.copy(), psfs.gaussian([1.5, 1.5])
    f[40, 50] = 60000
    assert_allclose(restore(f, psf=psf).image, restore(noisy, psf=psf).image, atol=0.5 * SIGMA)


@pytest.mark.parametrize("photons", [0.2, 1])
@pytest.mark.parametrize("order", ["auto", 1])
def test_single_photons_keep_their_total(photons, order, rng):
    truth = 0.1 + ndimage.gaussian_filter(phantoms.koch_snowflake(160), 1)
    truth *= photons / truth.mean()
    f = rng.poisson(truth).astype(np.uint8)
    result = restore(f, order=order)
    assert result.image.sum() == pytest.approx(f.sum(), rel=0.01)
    assert rms(result.image - truth) < 0.3 * rms(f - truth)


@pytest.mark.parametrize(
    "shape", [(1,), (2,), (7,), (1, 1), (2, 2), (1, 31), (3, 5), (2, 2, 2), (5, 1, 7), (2, 13, 11)]
)
@pytest.mark.parametrize("order", ["auto", 1, 2])
def test_a_tiny_image_keeps_its_shape_and_its_mean(shape, order, rng):
    f = rng.normal(10, 1, shape)
    result = restore(f, order=order)
    assert result.image.shape == result.edge_weights.shape == shape
    assert result.image.mean() == pytest.approx(f.mean(), abs=0.05)
    assert result.image.std() <= f.std() + 1e-6


@pytest.mark.parametrize(
    ("box", "fill"),
    [(np.s_[:, :20], -9999), (np.s_[:, :70], np.finfo("f4").min), (np.s_[:6, :6], 1e7)],
    ids=["fill", "the least float", "patch"],
)
@pytest.mark.filterwarnings("ignore:.*missing")
def test_the_rest_is_as_good_as_without_a_fill_far_beyond_it(noisy, box, fill):
    f = noisy.astype(np.float32)
    f[box] = np.nan
    expected = restore(f).image
    f[box] = expected[box] = fill
    assert_allclose(restore(f).image, expected, atol=1e-3)


def test_a_noisy_patch_far_beyond_the_rest_comes_back_and_costs_it_nothing(noisy, plain, rng):
    f = noisy.copy()
    f[:6, :6] = rng.normal(1e9, 1e3, (6, 6))
    u = restore(f).image
    assert_array_equal(u[:6, :6], f[:6, :6])
    assert rms((u - plain.image)[20:, 20:]) < 0.05 * SIGMA


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_range_whose_square_is_no_float_is_refused(noisy, scale):
    with pytest.raises(ValueError, match=r"range of .* Scale it"):
        restore(noisy * scale)


@pytest.mark.parametrize("copies", [(1, 3, 3), (4, 1, 1), (2, 5, 5)], ids=str)
def test_copied_voxels_get_the_result_of_their_originals(truth, rng, copies):
    f = rng.normal(truth[:40, :44], SIGMA, (4, 40, 44))
    enlarged = np.kron(f, np.ones(copies))
    assert_allclose(restore(enlarged).image, np.kron(restore(f).image, np.ones(copies)), atol=1e-3)


def test_one_recorded_plane_among_blank_ones_is_denoised(noisy, truth):
    f = np.zeros((9, *noisy.shape))
    f[4] = noisy
    u = restore(f).image
    assert not np.delete(u, 4, axis=0).any()
    assert rms(u[4] - truth) < 0.4 * SIGMA


def test_counts_and_magnitudes_stay_positive(rng):
    body = ndimage.gaussian_filter(300.0 * phantoms.zia(), 0.7)
    magnitude = np.abs(body + (rng.normal(size=body.shape) + 1j) * np.minimum(body, 8))
    for f in (rng.poisson(body / 30), magnitude):
        assert restore(f, order="learned").image.min() >= 0


def test_the_noise_map_ignores_what_the_caller_does_to_its_array_later(noisy, plain):
    f = noisy.copy()
    results = restore(f), restore(f, 5, potential="tv")
    f *= 4
    for result in results:
        assert_allclose(result.noise_map.mean(), plain.noise_map.mean(), rtol=0.05)


@pytest.mark.parametrize("side", [4, 10, 30])
def test_a_drawing_of_blocks_is_not_taken_for_enlarged_noise(rng, side):
    image = np.kron(rng.integers(255, size=(6, 7)), np.ones((side, side)))
    assert_array_equal(restore(image).image, image)
