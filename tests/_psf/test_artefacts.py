"""What a PSF's array may hold beside the blur."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_nonconvex import psfs, restore


def cleaned(psf):
    """On the grid that it came on, about its centre; and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        kernel = np.array(restore(np.zeros((64,) * psf.ndim), 1, psf=psf).parameters["psf"])
    kernel = np.pad(kernel, [((129 - n) // 2,) * 2 for n in kernel.shape])
    box = tuple(slice(64 - n // 2, 65 + n // 2) for n in psf.shape)
    return kernel[box], " ".join(str(one.message) for one in caught)


def recorded(psf, rng):
    return rng.poisson(3000 * psf / psf.max() + 5) + 100.0


@pytest.mark.parametrize("sigma", [(0.8, 0.8), (2, 2), (2.5, 1.5, 1.5)])
@pytest.mark.parametrize("value", [2000, 65535])
def test_a_hot_pixel_is_removed_from_every_plane(rng, sigma, value):
    psf = psfs.gaussian(sigma, (25,) * len(sigma))
    bead = recorded(psf, rng)
    bead[..., 3, 20] = value
    kernel, said = cleaned(bead)
    assert "hot pixels" in said
    assert_allclose(kernel, psf, atol=0.06 * psf.max())


def test_a_hot_pixel_on_the_beads_flank_is_removed(rng):
    psf = psfs.gaussian((2, 2), (25, 25))
    bead = recorded(psf, rng)
    bead[10, 15] = 20_000
    assert_allclose(cleaned(bead)[0], psf, atol=0.1 * psf.max())


@pytest.mark.parametrize("sigma", [(0.6, 0.6), (2, 2), (3, 1, 1)])
@pytest.mark.parametrize("size", [25, 26])
def test_an_origin_in_the_corner_is_moved_to_the_middle(sigma, size):
    kernel, said = cleaned(np.fft.ifftshift(psfs.gaussian(sigma, (size,) * len(sigma))))
    assert "corner" in said
    assert_allclose(kernel, psfs.gaussian(sigma, kernel.shape), atol=1e-5)


@pytest.mark.parametrize("share", [0.3, 0.9])
@pytest.mark.parametrize("sigma", [(1.5, 1.5), (2.5, 1.5, 1.5)])
def test_a_second_bead_is_removed(rng, sigma, share):
    psf = psfs.gaussian(sigma, (33,) * len(sigma))
    kernel, said = cleaned(recorded(psf + share * np.roll(psf, (8, -7), (-2, -1)), rng))
    assert "second bead" in said
    assert_allclose(kernel, psf, atol=0.06 * psf.max())


@pytest.mark.parametrize("sigma", [0.35, 0.5, 1])
def test_the_core_of_a_narrow_bead_is_no_hot_pixel(rng, sigma):
    psf = psfs.gaussian((sigma, sigma), (15, 15))
    kernel, said = cleaned(recorded(psf, rng))
    assert "hot" not in said
    assert_allclose(kernel, psf, atol=0.05 * psf.max())


def test_the_lobes_of_coma_stay():
    y, x = np.mgrid[-64:64, -64:64] / 16
    pupil = (x**2 + y**2 < 1) * np.exp(1.5j * (3 * (x**2 + y**2) - 2) * x)
    psf = np.fft.fftshift(np.abs(np.fft.fft2(pupil)) ** 2)[44:85, 44:85]
    kernel, said = cleaned(psf)
    assert "bead" not in said
    assert kernel.max() == pytest.approx(psf.max() / psf.sum(), rel=0.05)
