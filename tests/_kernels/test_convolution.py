import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from napari_nonconvex._image.filters import gaussian_blur


@pytest.mark.parametrize("shape", [(2, 3), (1, 40), (2, 7, 9), (1, 5, 2, 12)])
def test_the_gaussian_filter_matches_scipy(shape, rng):
    f = rng.normal(size=shape)
    expected = ndimage.gaussian_filter(f, 2, radius=6, axes=range(1, f.ndim))
    assert_allclose(gaussian_blur(f, [2] * (f.ndim - 1)), expected, atol=1e-12)
