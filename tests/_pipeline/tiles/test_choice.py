import dask.array as da
import numpy as np
import pytest

from napari_nonconvex import psfs, restore_tiled
from napari_nonconvex._image.crops import spread_crops

pytestmark = pytest.mark.usefixtures("small_samples")
SCALE_ONLY = {"weight": 1.0, "potential": "fractional"}  # the scale follows from the noise


def test_a_small_part_is_read_and_shows_the_noise(rng, counted):
    lazy, seen = counted(rng.normal(100, 7, (2048, 2048)).astype(np.float32), 64)
    parameters = restore_tiled(lazy, **SCALE_ONLY).parameters
    assert parameters["noise"]["sigma"] == pytest.approx(7, rel=0.05)
    assert parameters["axes"] == [0, 1]
    assert len(seen) < lazy.npartitions / 5


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.filterwarnings("ignore:In a sample")
def test_a_blank_background_is_passed_over(rng, blank):
    image = np.full((512, 512), blank, np.float32)
    image[:200, 300:] = rng.normal(100, 7, (200, 212))
    parameters = restore_tiled(da.from_array(image), **SCALE_ONLY).parameters
    assert parameters["noise"]["sigma"] == pytest.approx(7, rel=0.1)


def test_a_small_specimen_gets_its_share_of_the_sample(rng):
    image = rng.normal(0, 1, (1024, 1024))
    image[100:400, 600:900] += 20 * np.sin(np.arange(300) / 5)  # a twelfth of the field
    crops = spread_crops(image, (32, 32), 16)
    assert len(crops) == 16
    assert sum(crop.std() > 3 for crop in crops) >= 4


def test_a_constant_sample_warns():
    with pytest.warns(UserWarning, match="Every sample of the image is constant"):
        assert restore_tiled(da.zeros((512, 512))).parameters["weight"] == 0


def test_channels_are_told_from_time(rng):
    movie = rng.normal(0, 1, (5, 2, 64, 64)) * np.array([2, 20])[:, None, None]
    parameters = restore_tiled(da.from_array(movie), axes=(2, 3), **SCALE_ONLY).parameters
    assert parameters["separate_axes"] == [1]
    assert [noise["sigma"] for noise in parameters["noise"]] == pytest.approx([2, 20], rel=0.1)


def test_a_psf_wider_than_a_crop_is_kept_whole(rng):
    psf = psfs.gaussian((6, 6))
    parameters = restore_tiled(
        da.from_array(rng.normal(0, 1, (256, 256))), psf=psf, **SCALE_ONLY
    ).parameters
    np.testing.assert_allclose(parameters["psf"], psf, atol=1e-9)


def test_a_callback_ends_the_reading(rng, counted):
    lazy, seen = counted(rng.normal(0, 1, (512, 512)), 64)
    restore_tiled(lazy, callback=lambda _: True)
    assert len(seen) <= 4
