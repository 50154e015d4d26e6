"""Automatic deconvolution of images whose noise no flat patch shows."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_nonconvex import psfs, restore
from napari_nonconvex._analysis.noise.estimation import estimate_noise

PSF = psfs.gaussian(2)


def spots(rng, photons):
    points = np.zeros((80, 80))
    points[tuple(rng.integers(5, 75, (2, 10)))] = photons
    return ndimage.gaussian_filter(points, 1) + 5


@pytest.mark.parametrize("photons", [3e3, 3e4, 3e5])
def test_the_gain_of_a_few_spots_is_found_within_a_factor_of_three(photons, rng):
    light = ndimage.convolve(spots(rng, photons), PSF)[None]
    assert 2 / 3 < estimate_noise(2.0 * rng.poisson(light)).gain < 2.6


@pytest.mark.parametrize("noise", ["auto", "poisson"])
def test_bright_spots_do_not_turn_into_spikes(noise, rng):
    truth = spots(rng, 3e4)
    f = rng.poisson(ndimage.convolve(truth, PSF))
    result = restore(f + 100, psf=PSF, noise=noise)
    assert result.parameters["noise"]["name"] == "poisson"
    assert np.std(result.image - truth) < 0.8 * np.std(f - truth)


def test_rounding_is_not_amplified():
    truth = data.camera()[100:180, 200:280].astype(float)
    f = ndimage.convolve(truth, PSF).round().astype(np.uint8)
    assert np.std(restore(f, psf=PSF).image - truth) < 0.8 * np.std(f - truth)
