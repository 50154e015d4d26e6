"""Noise that varies with position is measured, or given, and every model follows it."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nonconvex import psfs, restore, restore_tiled

Y, X = np.indices((80, 160))
TRUTH = 100 + 40.0 * ((Y // 20 + X // 20) % 2)
SIGMA = np.where(X < 80, 2.0, 10.0)
QUIET, LOUD = np.s_[:, :68], np.s_[:, 92:]
TV = {"potential": "tv", "order": 1}


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


def test_the_map_shows_both_levels(rng):
    result = restore(rng.normal(TRUTH, SIGMA), **TV)
    assert result.parameters["noise"]["map"]
    assert_allclose(
        [np.median(result.noise_map[half]) for half in (QUIET, LOUD)], [2, 10], rtol=0.1
    )


def test_even_noise_needs_no_map(rng):
    result = restore(rng.normal(TRUTH, 6), **TV)
    assert result.parameters["noise"]["map"] is None
    assert_allclose(result.noise_map, 6, rtol=0.05)


@pytest.mark.parametrize("noise", ["auto", SIGMA], ids=["measured", "given"])
def test_each_half_comes_out_as_it_would_alone(rng, noise):
    f = rng.normal(TRUTH, SIGMA)
    joint = restore(f, noise=noise, **TV).image
    for half in (QUIET, LOUD):
        assert rms((joint - TRUTH)[half]) < 1.15 * rms(restore(f[half], **TV).image - TRUTH[half])


def test_deconvolution_sharpens_the_quiet_half_further(rng):
    f = rng.normal(ndimage.convolve(TRUTH, psf := psfs.gaussian(1)), SIGMA)
    mapped = restore(f, psf=psf, **TV)
    even = mapped.parameters | {"noise": mapped.parameters["noise"] | {"map": None}}
    errors = mapped.image - TRUTH, restore(f, **even).image - TRUTH
    assert rms(errors[0][QUIET]) < 0.9 * rms(errors[1][QUIET])
    assert rms(errors[0][LOUD]) < 1.2 * rms(errors[1][LOUD])


@pytest.mark.parametrize("order", [1, "learned"])
def test_a_given_map_outranks_the_image(rng, order):
    f = rng.normal(TRUTH, 10)
    result = restore(f, noise=np.where(X < 80, 0.0, 10.0), order=order)
    assert rms((result.image - f)[QUIET]) < 0.2
    assert rms((result.image - TRUTH)[LOUD]) < 4
    assert_array_equal(result.noise_map, np.where(X < 80, 0, 10))


def test_a_given_map_goes_with_the_parameters_and_into_tiles_but_not_into_json(rng):
    f = rng.normal(TRUTH, SIGMA)
    result = restore(f, noise=SIGMA)
    assert_array_equal(restore(f, **result.parameters).image, result.image)
    tiled = restore_tiled(f, chunks=80, **result.parameters).image.compute()
    assert rms(tiled - result.image) < 0.1
    with pytest.raises(ValueError, match="Pass that array again"):
        restore(f, **json.loads(json.dumps(result.parameters)))


@pytest.mark.parametrize(("levels", "words"), [(SIGMA[1:], "shape"), (-SIGMA, "negative")])
def test_a_bad_map_is_refused(levels, words):
    with pytest.raises(ValueError, match=f"noise map.*{words}"):
        restore(TRUTH, noise=levels)


def test_a_scan_in_single_precision_with_a_constant_area_has_a_map(rng):
    noise = ndimage.gaussian_filter(rng.normal(size=(96, 160)), 0.6)
    f = (10 * noise / noise.std()).astype(np.float32)
    f[:, :48] = 0
    given = {"name": "gaussian", "sigma": 7, "correlation": 0.4, "map": "measured"}
    levels = restore(f, 7.0, order="learned", noise=given).noise_map
    assert np.isfinite(levels).all()
    assert np.median(levels[:, 64:]) == pytest.approx(10, rel=0.15)
