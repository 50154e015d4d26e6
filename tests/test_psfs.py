import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, special

from napari_nonconvex import psfs

LOW_NA = {"numerical_aperture": 0.2, "wavelength": 500, "refractive_index": 1.0}
OIL = {"numerical_aperture": 1.4, "wavelength": 520, "spacing": (0.1, 0.04, 0.04)}


def airy(size, pixel, nanometres=500):
    y, x = np.ogrid[:size, :size]
    v = 2e3 * np.pi * 0.2 / nanometres * pixel * np.hypot(y - size // 2, x - size // 2) + 1e-9
    return (2 * special.j1(v) / v) ** 2


def test_gaussian_is_scipys_filter():
    point = np.zeros((17, 9, 9))
    point[8, 4, 4] = 1
    expected = ndimage.gaussian_filter(point, (2, 1, 1), mode="constant")
    assert_allclose(psfs.gaussian((2, 1, 1)), expected, atol=1e-12)
    assert_allclose(psfs.gaussian(0.5, spacing=(0.25, 0.5, 0.5)), expected, atol=1e-12)
    assert psfs.gaussian(1.5).shape == (13, 13)
    assert psfs.gaussian(4.5, (31,)).shape == (31,)


def test_widefield_at_low_aperture_is_the_airy_pattern():
    psf = psfs.widefield(**LOW_NA, spacing=(0.1, 0.1), shape=(61, 61))
    assert_allclose(psf / psf.max(), airy(61, 0.1), atol=0.01)


def test_widefield_fades_along_the_axis_as_a_squared_sinc():
    psf = psfs.widefield(**LOW_NA, spacing=(4, 0.1, 0.1), shape=(21, 5, 5))
    expected = np.sinc((np.arange(21) - 10) * 4 * (1 - np.sqrt(1 - 0.2**2)) / 0.5) ** 2
    assert_allclose(psf[:, 2, 2] / psf.max(), expected, atol=0.01)


def test_widefield_at_high_aperture_is_the_richards_wolf_integral():
    def focus(z, r):
        theta = np.linspace(0, np.arcsin(1.4 / 1.515), 4000)
        cos, sin, k = np.cos(theta), np.sin(theta), 2 * np.pi * 1.515 / 0.52
        wave = np.sqrt(cos) * sin * np.exp(1j * k * z * cos)
        terms = [(1, 1 + cos), (2, sin), (1, 1 - cos)]
        return sum(
            n * abs(np.sum(wave * g * special.jv(order, k * r * sin))) ** 2
            for order, (n, g) in enumerate(terms)
        )

    psf = psfs.widefield(**OIL | {"spacing": (0.3, 0.01, 0.01)}, shape=(9, 61, 61))[4:, 30, 30::6]
    expected = np.array([[focus(0.3 * z, 0.06 * r) for r in range(6)] for z in range(5)])
    assert_allclose(psf / psf.max(), expected / expected.max(), atol=0.003)


def test_a_closed_pinhole_multiplies_the_two_airy_patterns():
    psf = psfs.confocal(
        **LOW_NA, excitation_wavelength=450, pinhole=0.01, spacing=(0.1, 0.1), shape=(41, 41)
    )
    assert_allclose(psf / psf.max(), airy(41, 0.1) * airy(41, 0.1, 450), atol=0.01)


def test_only_the_confocal_rejects_light_from_other_planes():
    wide = psfs.widefield(**OIL, shape=(17, 101, 101)).sum((1, 2))
    narrow = psfs.confocal(**OIL, shape=(17, 101, 101)).sum((1, 2))
    assert wide[0] > 0.9 * wide[8]
    assert narrow[0] < 0.1 * narrow[8]


@pytest.mark.parametrize("model", [psfs.widefield, psfs.confocal])
@pytest.mark.parametrize("shape", [None, (4, 8, 7), (1, 3, 3)])
def test_optical_psfs_are_centred_and_sum_to_one(model, shape):
    psf = model(**OIL, shape=shape)
    assert psf.sum() == pytest.approx(1)
    assert np.unravel_index(psf.argmax(), psf.shape) == tuple(n // 2 for n in psf.shape)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wavelength": 0.52}, "nanometres"),
        ({"refractive_index": 1.0}, "below the immersion"),
        ({"spacing": (1e-7, 1e-7, 1e-7)}, "units of spacing"),
        ({"spacing": (0.1, 0, 0.1)}, "spacing must be positive"),
        ({"shape": (3, 3)}, "shape must be 3"),
    ],
)
def test_impossible_optics_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        psfs.widefield(**OIL | change)


@pytest.mark.parametrize("spacing", [(65, 65), (200, 100, 100), (200, 0.1, 0.1)])
def test_a_spacing_in_nanometres_is_refused(spacing):
    with pytest.raises(ValueError, match="Give it in micrometres"):
        psfs.widefield(**OIL | {"spacing": spacing})


def test_pixels_far_wider_than_the_blur_are_doubted():
    with pytest.warns(UserWarning, match="micrometres"):
        psf = psfs.widefield(**OIL | {"spacing": (20, 20)})
    assert psf.max() > 0.95


def test_beads_give_their_blur_despite_offset_hot_pixels_and_neighbours(rng):
    z, y, x = np.ogrid[:32, :128, :128]
    good = [(15.3, 20.4, 20.5), (16.5, 60.1, 25.7), (14.8, 100.6, 60.2), (16.1, 30.5, 95.4)]
    bad = [(16, 1, 60), (16, 80, 100), (16, 80, 108)]
    light = sum(
        np.exp(-((z - a) ** 2) / 12.5 - ((y - b) ** 2 + (x - c) ** 2) / 4.5)
        for a, b, c in good + bad
    )
    image = rng.poisson(2000 * light) + rng.normal(100, 2, light.shape)
    image[5, 110, 20] = 60000
    psf = psfs.from_beads(image)
    expected = psfs.gaussian((2.5, 1.5, 1.5), psf.shape)
    assert_allclose(psf / psf.max(), expected / expected.max(), atol=0.03)


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_beads_own_size_is_undone(rng, ndim):
    """A sphere of 0.2 µm, drawn on a grid three times as fine as the camera's."""
    z, y, x = np.ogrid[-48:49, -48:49, -48:49]
    sphere = 1.0 * (np.hypot(np.hypot(2 * z, y), x) <= 0.1 / (0.05 / 3))
    sphere = sphere if ndim == 3 else sphere.sum(axis=0)
    light = ndimage.gaussian_filter(sphere, 3 * 1.8)[(slice(None, None, 3),) * ndim]
    image = rng.poisson(60_000 * light / light.max() + 20)
    plain = psfs.from_beads(image)
    psf = psfs.from_beads(image, diameter=0.2, spacing=(0.1, 0.05, 0.05)[-ndim:])
    expected = psfs.gaussian([1.8] * ndim, psf.shape)
    assert np.abs(plain / plain.max() - expected / expected.max()).max() > 0.07
    assert_allclose(psf / psf.max(), expected / expected.max(), atol=0.03)
    with pytest.raises(ValueError, match="as large as their image"):
        psfs.from_beads(image, diameter=200, spacing=[0.05] * ndim)
    with pytest.raises(ValueError, match="needs a spacing"):
        psfs.from_beads(image, diameter=0.2)


@pytest.mark.parametrize(
    ("spacing", "axes"), [((0.5, 0.5), "y, x"), ((0.5, 0.5, 0.5), "y, x"), ((1, 0.1, 0.1), "z")]
)
def test_voxels_that_are_too_coarse_are_named(spacing, axes):
    with pytest.warns(UserWarning, match=f"too coarse.*0.093 µm.*little along {axes}\\."):
        psfs.widefield(**OIL | {"spacing": spacing}, shape=(5,) * len(spacing))


@pytest.mark.filterwarnings("error")
def test_usual_voxels_pass_and_a_shape_may_leave_axes_to_the_default():
    optics = OIL | {"spacing": (0.3, 0.11, 0.11)}
    assert psfs.confocal(**optics, shape=(3, None, 7)).shape == (3, 19, 7)


def test_noise_alone_has_no_beads(rng):
    with pytest.raises(ValueError, match="no bead"):
        psfs.from_beads(rng.normal(100, 2, (64, 64)))


def width(profile, step):
    """At half maximum."""
    fine = np.interp(np.arange(0, len(profile), 0.01), np.arange(len(profile)), profile)
    return 0.01 * step * np.count_nonzero(fine > fine.max() / 2)


# The widths in µm along z and x that the vectorial model of psfmodels 0.3.3 gives.
@pytest.mark.parametrize(
    ("index", "depth", "expected"),
    [(1.515, 0, (0.508, 0.21)), (1.47, 10, (0.72, 0.221)), (1.36, 5, (0.924, 0.244))],
)
def test_the_widths_in_a_mismatched_sample_are_those_of_psfmodels(index, depth, expected):
    sample = {"sample_index": index, "sample_depth": depth, "spacing": (0.05, 0.02, 0.02)}
    psf = psfs.widefield(**OIL | sample, shape=(61, 31, 31))
    assert psf[:, 15, 15].argmax() == 30
    assert (width(psf[:, 15, 15], 0.05), width(psf[30, 15], 0.02)) == pytest.approx(expected, 0.02)


def test_a_widefield_psf_ends_in_planes_that_are_nearly_dark():
    light = psfs.widefield(**OIL | {"spacing": (0.2, 0.1, 0.1)}).sum((1, 2))
    assert light[0] < 0.3 * light.max()
