"""No automatic denoising removes much more than the noise, anywhere."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nonconvex import restore, restore_tiled
from napari_nonconvex._pipeline.bound import put_back

NOISE = {"name": "gaussian", "sigma": 1}


def local_rms(x):
    return np.sqrt(ndimage.gaussian_filter(np.square(x), 2.5, axes=(-2, -1)))


@pytest.fixture
def patched(rng):
    """Noise of level 1, and a patch of structure that looks like stronger noise."""
    f = rng.normal(100, 1, (6, 128, 128))
    f[:, 50:78, 50:78] += 60 * ndimage.gaussian_filter(rng.normal(size=(28, 28)), 0.7)
    return f


def test_noise_stays_removed_and_structure_is_put_back(patched):
    u = np.full_like(patched, 100)
    put_back(patched, u, np.ones_like(u), 1.8)
    assert_array_equal(u[:, :30], 100)
    assert_allclose(u[:, 52:76, 52:76], patched[:, 52:76, 52:76], atol=0.05)
    assert local_rms(patched - u).max() < 1.8


@pytest.mark.parametrize(
    "options",
    [{"axes": (1, 2)}, {}, {"series_axis": 0}, {"order": 1}, {"smoothing": 8}],
    ids=str,
)
def test_a_patch_of_structure_is_not_erased(patched, options):
    removed = local_rms(patched - restore(patched, **options).image)
    assert removed.max() < 2.2
    assert removed[:, :30].mean() > 0.8


def test_it_holds_under_any_weight_if_asked_for_and_only_then(patched):
    options = {"potential": "tv", "noise": NOISE}
    free, bounded = (restore(patched[0], 50, bound=bound, **options) for bound in ("auto", 1.5))
    assert local_rms(patched[0] - bounded.image).max() < 1.5
    assert local_rms(patched[0] - free.image).max() > 10
    assert (free.parameters["bound"], bounded.parameters["bound"]) == (None, 1.5)


@pytest.mark.parametrize("function", [restore, restore_tiled])
def test_smoothing_is_a_factor_on_the_automatic_weight(patched, function):
    chosen = function(patched[0]).parameters
    doubled = function(patched[0], smoothing=2)
    assert doubled.parameters == chosen | {"weight": 2 * chosen["weight"]}
    assert_array_equal(function(patched[0], smoothing=2, **chosen).image, doubled.image)


@pytest.mark.parametrize("name", ["smoothing", "bound"])
@pytest.mark.parametrize("value", [0, -1, np.nan, "more"])
def test_a_bad_factor_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=f"{name}.* must be a finite number above 0"):
        restore(np.eye(4), **{name: value})


def test_a_bound_needs_the_noise_and_measures_it(patched):
    u = restore(patched[0], 50, potential="tv", bound=1.5).image
    assert local_rms(patched[0] - u).max() < 1.7
