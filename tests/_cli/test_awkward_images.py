"""Awkward values, shapes and PSFs, through files."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nonconvex import _io, psfs, restore

TV = "--weight 5 --potential tv"
PLAIN = "--order 1 --potential fractional"  # the weight and the noise stay automatic


def tv(image, **options):
    return restore(image, 5, potential="tv", **options).image


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


def chosen():
    return _io.load_recipe("out.tif")


def test_with_no_flags_the_result_is_that_of_restore(through_tiff, image, truth):
    result, warnings = through_tiff(image)
    assert_array_equal(result, restore(image).image, strict=True)
    assert rms(result - truth) < 1
    assert not warnings


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "i4", "f2", "f4", "f8", ">u2", ">f4"])
def test_every_type_gives_the_result_of_its_values(through_tiff, image, dtype):
    result, _ = through_tiff(image.astype(dtype), TV, byteorder=">" if ">" in dtype else "<")
    assert result.dtype == (np.float64 if dtype == "f8" else np.float32)
    assert_allclose(result, tv(image), atol=0.02)


def test_a_bilevel_image(through_tiff, image):
    result, _ = through_tiff(image > 100, "--weight 0.3 --potential tv")
    assert_allclose(result, restore(1.0 * (image > 100), 0.3, potential="tv").image, atol=1e-3)


def test_hounsfield_units_are_kept(through_tiff, rng):
    truth = np.repeat([[-1024, 0, 3000]], 30, 0).repeat(20, 1)
    result, _ = through_tiff(rng.normal(truth, 10).astype("i2"), f"{PLAIN} --dtype input")
    assert result.dtype == np.int16
    assert rms(result - truth) < 2


@pytest.mark.parametrize(("a", "b"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_the_units_do_not_matter(through_tiff, image, a, b):
    expected, _ = through_tiff(image, PLAIN)
    result, _ = through_tiff((a * image.astype(float) + b).astype("f4"), PLAIN)
    assert rms((result.astype(float) - b) / a - expected) < 0.1


def test_missing_voxels_stay_missing_with_one_warning(through_tiff, image):
    values = image.astype("f4")
    values[3, 4], values[30, 20], values[10, 40] = np.nan, np.inf, -np.inf
    result, warnings = through_tiff(values, f"{TV} --edges --topographic --regions")
    assert_array_equal(np.isnan(result), ~np.isfinite(values))
    assert np.nanmean(np.abs(result - tv(image))) < 0.05
    assert warnings.count("\n") == 1
    assert "3 of 1800 voxels" in warnings


@pytest.mark.filterwarnings("ignore:.*zero-size")
@pytest.mark.parametrize(
    ("values", "word"),
    [
        (np.full((9, 9), np.nan), "all NaN"),
        (np.ones((9, 9), "c8"), "complex"),
        (np.ones((0, 9)), "empty"),
    ],
)
def test_what_cannot_be_restored_is_named(refuse, values, word):
    tifffile.imwrite("in.tif", values)
    assert word in refuse("in.tif out.tif")


@pytest.mark.parametrize("constant", [True, False])
def test_an_image_without_noise_is_unchanged(through_tiff, truth, constant):
    values = np.full_like(truth, 7) if constant else truth
    result, warnings = through_tiff(values, "--edges --topographic --regions")
    assert_array_equal(result, values)
    assert not warnings


@pytest.mark.parametrize("fault", ["background", "saturation", "hot pixels"])
def test_the_noise_level_comes_from_the_informative_voxels(through_tiff, rng, fault):
    values = rng.normal(1000, 20, (96, 96)).astype("u2")
    if fault == "hot pixels":
        values[5::17, 3::13] = 65535
    else:
        values[:, :56] = 0 if fault == "background" else 4095
    through_tiff(values, "--weight 40 --potential fractional")
    assert chosen()["noise"]["sigma"] == pytest.approx(20, rel=0.1)


def test_correlated_noise_is_removed(through_tiff, rng, truth):
    truth = np.kron(truth, np.ones((3, 3)))
    noise = ndimage.gaussian_filter(rng.normal(0, 15, truth.shape), 0.8)
    assert rms(through_tiff(truth + noise, PLAIN)[0] - truth) < rms(noise) / 2


def test_single_photons_keep_their_total(through_tiff, rng, truth):
    truth = np.kron(truth, np.ones((2, 2))) / 150
    counts = rng.poisson(truth).astype("u1")
    result, _ = through_tiff(counts)
    assert result.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert rms(result - truth) < rms(counts - truth) / 3


@pytest.mark.parametrize(
    "shape", [(41,), (1, 41), (41, 1), (2, 2), (1, 1), (7, 13), (1, 1, 7, 1, 13)]
)
def test_small_and_odd_shapes(through_tiff, rng, shape):
    values = rng.normal(100, 5, shape).astype("f4")
    result, _ = through_tiff(values, f"{TV} --edges --topographic --regions", photometric=None)
    assert result.shape == shape
    assert_allclose(result.ravel(), tv(np.atleast_1d(values.squeeze())).ravel(), atol=0.02)


def test_each_channel_of_a_hyperstack_has_parameters_that_its_time_points_share(through_tiff, rng):
    levels = np.array([[100, 3000], [500, 1000]])[:, None, :, None, None]
    values = rng.normal(levels, np.array([3, 60])[:, None, None], (2, 5, 2, 32, 32)).astype("u2")
    flags = "--weight 100 --potential fractional"
    result, _ = through_tiff(values, flags, imagej=True, metadata={"axes": "TZCYX"})
    assert (chosen()["axes"], chosen()["separate_axes"]) == ([1, 3, 4], [2])
    assert [noise["sigma"] for noise in chosen()["noise"]] == pytest.approx([3, 60], rel=0.1)
    assert_allclose(result.mean(axis=(1, 3, 4)), values.mean(axis=(1, 3, 4)), rtol=1e-4)


def test_four_unknown_axes_must_be_named(refuse, succeed, rng):
    values = rng.normal(100, 5, (2, 5, 8, 9)).astype("f4")
    tifffile.imwrite("in.tif", values)
    assert "--axes 1,2,3" in refuse(f"in.tif out.tif {TV}")
    succeed(f"in.tif out.tif {TV} --axes 1,2,3")
    assert_array_equal(tifffile.imread("out.tif"), tv(values, axes=(1, 2, 3)))


@pytest.mark.parametrize("samples", [3, 4])
def test_colours_share_their_edges_and_alpha_is_left_alone(through_tiff, rng, truth, samples):
    values = rng.normal(truth[..., None], 5, (*truth.shape, samples)).astype("u1")
    result, _ = through_tiff(values, f"{TV} --edges", photometric="rgb")
    assert_array_equal(result[..., :3], tv(values[..., :3], channel_axis=-1))
    assert_array_equal(result[..., 3:], values[..., 3:])
    assert tifffile.imread("out_edges.tif").shape == truth.shape


def test_a_last_axis_of_three_looks_like_colour(through_tiff, rng):
    values = rng.normal(100, 5, (12, 13, 3)).astype("f4")
    assert "looks like colour" in through_tiff(values, TV)[1]
    result, warnings = through_tiff(values, f"{TV} --channel-axis -1")
    assert_array_equal(result, tv(values, channel_axis=-1))
    assert not warnings


def test_distant_slices_are_smoothed_less(through_tiff, rng):
    values = rng.normal(100, 5, (6, 12, 13)).astype("f4")
    calibration = {"axes": "ZYX", "spacing": 2.0, "unit": "um"}
    result, _ = through_tiff(values, TV, imagej=True, resolution=(5, 5), metadata=calibration)
    assert_array_equal(result, tv(values, spacing=(10, 1, 1)))
    assert_array_equal(through_tiff(values, f"{TV} --spacing 10 1 1")[0], result)


def test_a_transposed_image_gives_the_result_transposed(through_tiff, image):
    assert rms(through_tiff(image.T, PLAIN)[0].T - through_tiff(image, PLAIN)[0]) < 0.1


class TestPsf:
    FLAGS = "--weight 0.05 --potential tv --tol 0.01 --psf psf.tif"
    KERNEL = psfs.gaussian((1.5, 1.5))

    @pytest.fixture
    def point(self):
        return np.pad([[1000.0]], ((18, 21), (24, 20)))

    @pytest.mark.parametrize(
        ("measured", "warning"),
        [
            ((KERNEL * 1e6).round().astype("u4"), ""),
            (np.pad(KERNEL, ((3, 0), (0, 5))), "centred on its peak"),
            (np.pad(KERNEL, 6) * 1e4 + 100, "background"),
            (np.pad(KERNEL, 60), ""),
        ],
        ids=["counts", "even and off centre", "pedestal", "larger than the image"],
    )
    def test_a_measured_one_gives_the_point_back(self, through_tiff, point, measured, warning):
        tifffile.imwrite("psf.tif", measured)
        result, warnings = through_tiff(ndimage.convolve(point, self.KERNEL), self.FLAGS)
        assert result.argmax() == point.argmax()
        assert result.max() > 3000 * self.KERNEL.max()
        assert result.sum() == pytest.approx(1000, rel=0.01)
        assert warning in warnings
        assert warnings.count("\n") == bool(warning)

    def test_it_is_convolved_not_correlated(self, through_tiff, point):
        comet = np.pad([[0, 0, 0, 4, 3, 2, 1]], ((3, 3), (0, 0))) / 10
        tifffile.imwrite("psf.tif", comet)
        assert rms(through_tiff(ndimage.convolve(point, comet), self.FLAGS)[0] - point) < 0.5

    def test_a_plane_applies_to_each_slice_and_nothing_rings_at_the_border(self, through_tiff):
        truth = np.zeros((5, 24, 24))
        truth[..., :8] = 100
        tifffile.imwrite("psf.tif", self.KERNEL)
        blurred = ndimage.convolve(truth, self.KERNEL[None], mode="nearest")
        result, _ = through_tiff(blurred, self.FLAGS)
        assert np.shape(chosen()["psf"]) == (1, *self.KERNEL.shape)
        assert np.abs(result - truth)[..., [0, 1, -2, -1]].max() < 1

    def test_another_voxel_size_is_resampled(self, through_tiff, point):
        def calibrated(size):
            return {"imagej": True, "resolution": (1 / size,) * 2, "metadata": {"unit": "um"}}

        tifffile.imwrite("psf.tif", psfs.gaussian((4.5, 4.5)).astype("f4"), **calibrated(0.1))
        _, warnings = through_tiff(point.astype("f4"), self.FLAGS, **calibrated(0.3))
        assert "resampled" in warnings
        assert np.max(chosen()["psf"]) == pytest.approx(self.KERNEL.max(), rel=0.05)

    def test_a_hot_pixel_leaves_no_ring(self, through_tiff, rng):
        values = rng.normal(100, 1, (40, 40))
        values[20, 20] = 60000
        tifffile.imwrite("psf.tif", self.KERNEL)
        result, _ = through_tiff(values, "--weight 1 --potential tv --psf psf.tif")
        assert np.abs(result - 100).max() < 3

    @pytest.mark.parametrize(("value", "word"), [(0, "all zero"), (np.nan, "NaN")])
    def test_a_useless_one_is_refused(self, refuse, image, value, word):
        tifffile.imwrite("psf.tif", np.full((5, 5), value, "f4"))
        assert word in refuse(f"a.tif out.tif {self.FLAGS}")


@pytest.mark.parametrize("flags", [PLAIN, "--order learned"])
def test_grey_saved_as_rgb_gives_the_result_of_the_grey_image(succeed, image, flags):
    tifffile.imwrite("rgb.tif", np.dstack([image] * 3), photometric="rgb")
    succeed(f"a.tif grey_out.tif {flags}")
    succeed(f"rgb.tif rgb_out.tif {flags}")
    expected = np.dstack([tifffile.imread("grey_out.tif")] * 3)
    assert_allclose(tifffile.imread("rgb_out.tif"), expected, atol=0.1)
