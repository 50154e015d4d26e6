import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Shapes
from scipy import ndimage

from napari_nonconvex._napari.masks import mask_on
from napari_nonconvex._napari.noise_region import NoiseRegion
from napari_nonconvex._napari.source import Source

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SQUARE = np.array([[5, 5], [5, 65], [65, 65], [65, 5]])


def sigmas(layer, drawn, name="gaussian"):
    source = Source.of(layer)
    region = NoiseRegion("even", mask_on(drawn, layer, source, goes_through=False), {"name": name})
    noise = region.measured(source.data, source.layout)
    return [one["sigma"] for one in noise] if isinstance(noise, list) else noise["sigma"]


def test_shading_hot_pixels_gaps_and_the_step_between_two_areas_are_no_noise(rng):
    f = rng.normal(0, 3, (80, 160)) + np.arange(80)[:, None] + 500 * (np.arange(160) > 80)
    f[20, 20] = 5000
    f[30, 30] = np.nan
    labels = np.zeros(f.shape, int)
    labels[5:65, 5:65] = labels[5:65, 90:150] = 1
    assert sigmas(Image(f), Labels(labels)) == pytest.approx(3, rel=0.03)


def test_correlated_noise_has_its_whole_level(rng):
    f = ndimage.gaussian_filter(rng.normal(size=(80, 80)), 1)
    assert sigmas(Image(f), Shapes([SQUARE])) == pytest.approx(f.std(), rel=0.06)


def test_a_shape_counts_in_its_own_slice_and_in_each_channel(rng):
    f = rng.normal(0, 50, (2, 5, 80, 80))
    f[:, 3] = rng.normal(0, [[[2]], [[7]]], (2, 80, 80))
    shape = Shapes([np.column_stack([[0] * 4, [3] * 4, SQUARE])])
    layer = Image(da.from_array(f, 40), axis_labels=tuple("czyx"))
    assert sigmas(layer, shape) == pytest.approx([2, 7], rel=0.04)


@pytest.mark.parametrize("amplitude", [0, 20, 200])
def test_a_rician_sigma_is_right_in_air_and_in_tissue(rng, amplitude):
    f = np.hypot(*rng.normal([[[amplitude]], [[0]]], 10, (2, 80, 80)))
    assert sigmas(Image(f), Shapes([SQUARE]), "rician") == pytest.approx(10, rel=0.08)


@pytest.mark.parametrize(
    ("shapes", "level", "words"),
    [([], 1, "covers 0 voxels"), ([SQUARE / 15], 1, "too few"), ([SQUARE], 0, "has no noise")],
)
def test_a_region_that_shows_no_level_is_refused(rng, shapes, level, words):
    with pytest.raises(ValueError, match=words):
        sigmas(Image(rng.normal(7, level, (80, 80))), Shapes(shapes))
