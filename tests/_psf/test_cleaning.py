"""Awkward PSFs, through `restore`."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

from napari_nonconvex import psfs, restore, restore_tiled

SIGMA = 1.5
PSF = psfs.gaussian([SIGMA] * 2, [13, 13])
DISC = (np.hypot(*(np.mgrid[:40, :44] - [[[18]], [[23]]])) < 7) * 1.0
BLURRED = ndimage.convolve(DISC, PSF)


def deconvolve(psf, image=BLURRED, **options):
    return restore(image, 1e-3, potential="tv", psf=psf, **options)


def cleaned(psf, shape=(64, 64)):
    return np.array(deconvolve(psf, np.zeros(shape)).parameters["psf"])


def bell(shape, centre, sigma=SIGMA):
    squares = sum((axis - at) ** 2 for axis, at in zip(np.indices(shape), centre, strict=True))
    return np.exp(-squares / (2 * sigma**2))


def rms(difference):
    return np.sqrt(np.mean(difference**2))


@pytest.mark.parametrize("psf", [7 * PSF, np.round(1e6 * PSF).astype(np.uint32), PSF.tolist()])
def test_any_sum_is_normalised_and_the_total_is_kept(psf):
    u = deconvolve(psf).image
    assert u.sum() == pytest.approx(DISC.sum(), rel=2e-3)
    assert_allclose(u, deconvolve(PSF).image, atol=5e-3)
    assert rms(u - DISC) < rms(BLURRED - DISC) / 2


@pytest.mark.parametrize(
    ("shape", "centre"),
    [((14, 14), (7, 7)), ((14, 14), (6.5, 6.5)), ((14, 13), (6.5, 6)), ((15, 19), (6, 12))],
)
def test_an_even_or_off_centre_psf_shifts_nothing(shape, centre):
    with pytest.warns(UserWarning, match=rf"centred on its peak, at index \({centre[0]}, "):
        u = deconvolve(bell(shape, centre)).image
    assert_allclose(ndimage.center_of_mass(u), (18, 23), atol=0.02)
    assert rms(u - deconvolve(PSF).image) < 0.01


@pytest.mark.parametrize("fraction", [0.15, 0.3, 0.42])
def test_a_bead_between_voxels_shifts_nothing(fraction):
    with pytest.warns(UserWarning, match="centred"):
        u = deconvolve(bell((17, 17), (6 + fraction, 9 - fraction))).image
    assert_allclose(ndimage.center_of_mass(u), (18, 23), atol=0.05)


@pytest.mark.parametrize("pedestal", [0.005, 0.1, 1, 10])
@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_pedestal_is_removed(pedestal, noise, rng):
    bead = bell((21, 21), (10, 10)) + pedestal + noise * rng.standard_normal((21, 21))
    with pytest.warns(UserWarning, match="background"):
        u = deconvolve(bead).image
    assert u[DISC > 0].mean() == pytest.approx(deconvolve(PSF).image[DISC > 0].mean(), abs=0.02)
    assert np.abs(u[:6]).max() < 0.01


def test_out_of_focus_light_is_not_taken_for_a_pedestal(rng):
    z, y, x = np.mgrid[-20:21, -16:17, -16:17]
    width = 1 + z**2 / 4
    cones = np.exp(-(y**2 + x**2) / (2 * width)) / width
    assert_allclose(cleaned(cones, (64,) * 3), cones / cones.sum())
    with pytest.warns(UserWarning, match="background of (100|99.9)"):
        kernel = cleaned(2000 * cones + 100 + rng.standard_normal(z.shape), (64,) * 3)
    assert kernel.max() == pytest.approx(cones.max() / cones.sum(), rel=0.03)


@pytest.mark.parametrize("microscope", [psfs.widefield, psfs.confocal])
@pytest.mark.parametrize("aperture", [0.5, 1.0, 1.4])
@pytest.mark.parametrize(
    ("spacing", "shape"),
    [((0.2, 0.1, 0.1), (15, 25, 25)), ((0.2, 0.1, 0.1), (5, 9, 9)), ((0.1, 0.1), (9, 9))],
)
def test_diffraction_rings_are_not_taken_for_a_pedestal(microscope, aperture, spacing, shape):
    psf = microscope(numerical_aperture=aperture, wavelength=520, spacing=spacing, shape=shape)
    kernel = cleaned(psf, (32,) * psf.ndim)
    assert kernel.max() == pytest.approx(psf.max(), rel=1e-3)


def test_a_pedestal_under_diffraction_rings_is_removed():
    psf = psfs.widefield(
        numerical_aperture=1.4, wavelength=520, spacing=(0.2, 0.1, 0.1), shape=(19, 39, 39)
    )
    with pytest.warns(UserWarning, match="background"):
        kernel = cleaned(psf + 0.01 * psf.max(), (48,) * 3)
    assert kernel.max() == pytest.approx(psf.max(), rel=0.03)


def test_small_negative_values_are_removed(rng):
    with pytest.warns(UserWarning, match="negative|background"):
        kernel = cleaned(bell((21, 21), (10, 10)) + 0.002 * rng.standard_normal((21, 21)))
    assert kernel.min() == 0
    assert kernel.max() == pytest.approx(PSF.max(), rel=0.02)


@pytest.mark.parametrize(
    "psf",
    [
        np.ones((5, 5)),
        np.ones((1, 9)),
        np.eye(7),
        np.hypot(*np.mgrid[-4:5, -4:5]) <= 4,
        np.abs(np.hypot(*np.mgrid[-5:6, -5:6]) - 4) < 1,
        np.pad([[4.0]], 1, constant_values=1),
        np.multiply.outer(np.outer([1, 4, 1], [1, 4, 1]), [1, 4, 1]),
        *(bell((n, n), (n // 2,) * 2, sigma) for n in (3, 5, 9, 15) for sigma in (0.5, 1, 3, 6)),
        1 / (1 + np.hypot(*np.mgrid[-15:16, -15:16]) ** 2),
    ],
)
def test_a_sound_psf_is_only_normalised(psf):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        kernel = cleaned(psf, (32,) * psf.ndim)
    margins = [((n - k) // 2,) * 2 for n, k in zip(psf.shape, kernel.shape, strict=True)]
    assert_allclose(np.pad(kernel, margins), psf / psf.sum(), atol=1e-8)


@pytest.mark.filterwarnings("ignore:psf", "ignore:The last axis")
def test_cleaning_twice_changes_nothing(rng):
    """Or else the parameters of a result would not repeat it."""
    for _ in range(100):
        shape = rng.integers(5, 24, rng.integers(1, 4))
        psf = bell(shape, rng.uniform(0.25, 0.75, len(shape)) * (shape - 1), rng.uniform(0.5, 4))
        psf += rng.choice([0, 0.05, 1]) + rng.choice([0, 0.001, 0.02]) * rng.standard_normal(shape)
        image = rng.integers(2, 40, len(shape))
        once = cleaned(psf, image)
        assert_array_equal(cleaned(once, image), once)


def test_an_asymmetric_psf_is_convolved_not_correlated():
    point, psf = np.zeros((31, 31)), np.zeros((9, 9))
    point[15, 15], psf[4, 4:], psf[5:, 4] = 1, [5, 4, 3, 2, 1], [2, 1, 0.5, 0.2]
    f = signal.convolve(point, psf / psf.sum(), "same")
    assert_allclose(restore(f, 1e-5, potential="tv", psf=psf).image, point, atol=0.01)


def test_a_psf_larger_than_the_image_is_cropped():
    result = deconvolve(bell((201, 201), (100, 100)))
    assert max(np.shape(result.parameters["psf"])) <= 45
    assert rms(result.image - deconvolve(PSF).image) < 0.005


def test_a_flat_psf_is_applied_slice_by_slice():
    stack = np.stack([BLURRED, 0 * BLURRED, BLURRED[::-1]])
    u = deconvolve(PSF, stack, spacing=(1000, 1, 1)).image
    assert rms(u[0] - deconvolve(PSF).image) < 0.01
    assert np.abs(u[1]).max() < 1e-3


@pytest.mark.parametrize("side", [1, -1])
def test_light_from_beyond_the_border_does_not_pile_up_on_it(side):
    sheet = np.zeros((3, 24, 24))
    sheet[1, :, ::side][:, :4] = 1
    psf = psfs.gaussian([1, 1])
    u = deconvolve(psf, ndimage.convolve(sheet, psf[None], mode="nearest")).image
    assert_allclose(u, sheet, atol=0.2)


def test_the_psf_follows_the_order_of_the_axes():
    psf = psfs.gaussian([0.6, 2], [5, 13])
    f = ndimage.convolve(DISC, psf)
    assert_array_equal(deconvolve(psf.T, f, axes=(1, 0)).image, deconvolve(psf, f).image)


def test_nonnegative_forbids_undershoot(rng):
    f = BLURRED + 0.02 * rng.standard_normal(DISC.shape)
    free, bounded = (deconvolve(PSF, f, nonnegative=flag).image for flag in (False, True))
    assert free.min() < -0.01
    assert 0 <= bounded.min() < 1e-6
    assert rms(bounded - DISC) < rms(free - DISC)


@pytest.mark.parametrize(
    ("psf", "words"),
    [
        (np.zeros((3, 3)), "all zero"),
        (np.full((3, 3), np.nan), "NaN"),
        (np.ones((3, 3, 3)), "only 2 axes"),
        ([[0, -1, 0], [-1, 2, -1], [0, -1, 0]], "not a blur"),
        ("gaussian", "array of real numbers"),
        (2.0, "array of real numbers"),
        (PSF + 0j, "array of real numbers"),
        ([[1, 2], [3]], "rectangular"),
    ],
)
def test_a_useless_psf_is_refused(psf, words):
    with pytest.raises((ValueError, TypeError), match=f"psf.*{words}"):
        deconvolve(psf)


@pytest.mark.parametrize("other", [psfs.gaussian((2, 1)), np.ones((1, 1))])
def test_each_channel_may_have_a_psf_of_its_own(rng, other):
    each, truth = [psfs.gaussian(0.8), other], np.pad(np.full((12, 12), 100.0), 14)
    image = rng.normal([ndimage.convolve(truth, psf) for psf in each], 1)
    options = {"potential": "tv", "axes": (1, 2), "separate_axes": 0}
    result = restore(image, 0.3, psf=each, **options)
    for channel, psf, restored in zip(image, each, result.image, strict=True):
        assert_allclose(restored, restore(channel, 0.3, potential="tv", psf=psf).image, atol=1e-6)
    assert_allclose(restore(image, **result.parameters).image, result.image)
    tiled = restore_tiled(image, chunks=(1, 40, 40), **result.parameters).image
    assert_allclose(tiled, result.image, atol=1e-6)
    with pytest.raises(ValueError, match="3 PSFs, but separate_axes makes 2"):
        restore(image, 0.3, psf=[*each, other], **options)
