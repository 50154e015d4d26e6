"""Simulated noise is recognised and measured, and its bias is taken out."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from scipy import ndimage, stats
from skimage import data

from napari_nonconvex import restore
from napari_nonconvex._analysis.network import Network
from napari_nonconvex._analysis.noise.estimation import estimate_noise
from napari_nonconvex._analysis.noise.magnitude import fit_magnitude
from napari_nonconvex._analysis.noise.readings import Readings
from napari_nonconvex._energy.noise import Gaussian, Poisson, Rician
from napari_nonconvex._image import phantoms


@pytest.fixture(scope="module")
def scene():
    """A head on a black ground, whose inside is at 0.2."""
    return ndimage.gaussian_filter(phantoms.head((1, 400, 400))[0], 1.5)


def estimate(f, given=None):
    return estimate_noise(np.asarray(f, float)[None], given)


def magnitude(truth, sigma, rng):
    return np.hypot(rng.normal(truth, sigma), rng.normal(0, sigma, truth.shape))


@pytest.mark.parametrize("shape", [(4000,), (128, 128), (20, 48, 48)])
def test_gaussian_noise(shape, rng):
    truth = ndimage.gaussian_filter(rng.standard_normal(shape), 5)
    found = estimate(rng.normal(20 * truth / truth.std(), 3))
    assert (found.name, found.sigma) == ("gaussian", pytest.approx(3, rel=0.05))
    assert_allclose(found.correlation, 0, atol=0.06)


@pytest.mark.parametrize(("peak", "gain", "read"), [(20, 4, 4), (100, 2, 5), (500, 0.5, 2)])
def test_photon_noise(peak, gain, read, scene, rng):
    found = estimate(gain * rng.poisson(peak * scene) + rng.normal(100, read, scene.shape))
    assert found.name == "poisson"
    assert_allclose((found.gain, found.read_noise), (gain, read), rtol=0.1)
    assert found.offset == pytest.approx(100, abs=0.2 * read)


@pytest.mark.parametrize("sigma", [0.03, 0.1])
def test_rician_noise(sigma, scene, rng):
    found = estimate(magnitude(scene, sigma, rng))
    assert (found.name, found.offset) == ("rician", 0)
    assert found.sigma == pytest.approx(sigma, rel=0.05)


def test_rician_noise_without_any_air(scene, rng):
    found = estimate(magnitude(scene + 0.15, 0.1, rng), Rician())
    assert found.sigma == pytest.approx(0.1, rel=0.05)


def test_the_correlation_along_each_axis(scene, rng):
    noise = ndimage.gaussian_filter(rng.standard_normal(scene.shape), (0, 0.8))
    found = estimate(scene + 0.05 * noise / noise.std())
    measured = np.mean(noise[:, 1:] * noise[:, :-1]) / noise.var()
    assert_allclose(found.correlation, (0, measured), atol=0.07)
    assert found.sigma == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("slices", [2, 12])
def test_flicker_between_slices_is_not_noise(slices, rng):
    f = rng.normal(1000 * rng.random((slices, 1, 1)), 5, (slices, 48, 48))
    assert estimate(f).sigma == pytest.approx(5, rel=0.1)


def test_the_users_values_stay_and_the_rest_is_estimated(scene, rng):
    f = 2 * rng.poisson(100 * scene) + rng.normal(100, 5, scene.shape)
    found = estimate(f, Poisson(gain=2, offset=100))
    assert (found.gain, found.offset, found.read_noise) == (2, 100, pytest.approx(5, rel=0.1))
    assert estimate(f, Gaussian(1.5, 0.2)) == Gaussian(1.5, (0.2, 0.2))


@pytest.mark.parametrize("read", [0, 0.5, 3])
@pytest.mark.parametrize("photons", [0.1, 1, 5, 200])
def test_the_inverse_of_the_stabilising_transform_has_no_bias(photons, read):
    noise = Poisson(1.0, gain=2, read_noise=2 * read, offset=50)
    counts, normal = np.arange(400)[:, None], stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    stabilised = noise.stabilise(50 + 2 * (counts + read * normal)).mean(axis=1)
    mean = stats.poisson.pmf(counts[:, 0], photons) @ stabilised
    assert (noise.unstabilise(np.array([mean]))[0] - 50) / 2 == pytest.approx(photons, rel=0.01)


def test_rician_moments_agree_with_scipy():
    amplitudes, noise = np.array([0.5, 1, 2, 5, 20]), Rician(3.0, offset=0.0)
    means, variances = stats.rice.stats(amplitudes, scale=3)
    assert_allclose(noise.unbias(means), 3 * amplitudes, rtol=0.005)
    assert_allclose(9 * noise.variance(means), variances, rtol=0.005)


@pytest.mark.parametrize("order", [1, "learned"])
@pytest.mark.parametrize("kind", ["poisson", "rician"])
def test_a_dim_region_keeps_its_mean(kind, order, scene, rng):
    dim = ndimage.binary_erosion(np.abs(scene - 0.2) < 0.005, iterations=3)
    f = rng.poisson(10 * scene) / 10 if kind == "poisson" else magnitude(scene, 0.1, rng)
    result = restore(f, order=order)
    assert result.parameters["noise"]["name"] == kind
    assert result.image[dim].mean() == pytest.approx(0.2, rel=0.02)
    assert result.image[scene == 0].mean() < 0.025


def test_the_wrong_number_of_correlations_is_refused(rng):
    with pytest.raises(ValueError, match="3 correlations, and 2 axes"):
        restore(rng.random((20, 20)), noise={"name": "gaussian", "correlation": [0.1, 0.2, 0.3]})


def test_beads_on_black_show_their_photon_noise(rng):
    truth = np.zeros((256, 256))
    truth.flat[rng.choice(truth.size, 60)] = 3000
    found = estimate(rng.poisson(ndimage.gaussian_filter(truth, 2)))
    assert (found.name, found.gain) == ("poisson", pytest.approx(1, rel=0.5))


def test_coarse_anatomy_is_not_removed_as_noise(data_folder):
    nibabel = pytest.importorskip("nibabel")
    f = nibabel.load(data_folder / "volumes/mri_anisotropic.nii.gz").get_fdata()
    assert 2 < np.std(f - restore(f).image) < 10  # the air's standard deviation is about 4


@pytest.mark.parametrize(
    "noise",
    [
        {"name": "poisson", "gain": 1e-300},
        {"name": "poisson", "read_noise": 1e300},
        {"name": "rician", "sigma": 1e-30},
        {"name": "rician", "offset": -1e30},
    ],
)
def test_values_out_of_all_proportion_are_refused(noise, rng):
    with pytest.raises(ValueError, match="image's own units"):
        restore(rng.normal(10, 1, (12, 13)), 0.5, noise=noise)


def test_a_thin_ring_on_a_flat_background_shows_its_photon_noise(rng):
    radius = np.hypot(*(np.indices((128, 128)) - 64))
    found = estimate(rng.poisson(ndimage.gaussian_filter(20 + 300.0 * (abs(radius - 30) < 2), 2)))
    assert (found.name, found.gain) == ("poisson", pytest.approx(1, rel=0.2))


@pytest.mark.parametrize("sigma", [0.02, 0.1, 0.25])
@pytest.mark.parametrize("draw", [phantoms.zia, phantoms.astroid])
def test_thin_sharp_shapes_are_not_taken_for_photon_noise(draw, sigma, rng):
    found = estimate(rng.normal(draw(), sigma))
    assert (found.name, found.sigma) == ("gaussian", pytest.approx(sigma, rel=0.05))


def test_correlated_noise_on_a_textured_image(rng):
    noise = ndimage.gaussian_filter(rng.standard_normal((160, 160)), 0.6)
    found = estimate(data.coins()[50:210, 60:220] + 14 * noise / noise.std())
    assert min(found.correlation) > 0.3
    assert found.sigma == pytest.approx(14, rel=0.25)


@pytest.mark.parametrize("coils", [1, 4, 16])
def test_the_bias_of_several_coils_is_found_and_removed(rng, coils):
    y, x = np.indices((160, 160))
    truth = ndimage.gaussian_filter(30.0 * (np.hypot(y - 80, x - 80) < 50), 2)
    parts = rng.standard_normal((2 * coils, *truth.shape))
    parts[0] += truth
    found = estimate(np.linalg.norm(parts, axis=0))
    assert (found.name, found.coils) == ("rician", coils)
    assert found.sigma == pytest.approx(1, rel=0.03)
    mean = np.linalg.norm(
        rng.normal(6 * np.eye(2 * coils)[0], 1, (50_000, 2 * coils)), axis=1
    ).mean()
    assert found.unbias(np.array([mean]))[0] == pytest.approx(6, rel=0.03)


def test_a_background_of_photons_is_not_the_air_of_several_coils(rng):
    body = ndimage.gaussian_filter(1.0 * (np.hypot(*np.ogrid[-96:96, -96:96]) < 50), 3)
    for background in (15, 16, 17, 31):  # as skewed, and as wide, as the air of 4 or 8 coils
        f = rng.poisson(background * (1 + 1.7 * body))
        assert estimate_noise(f[None] * 1.0).name == "poisson"


@pytest.mark.parametrize(("error", "is_proof"), [(0.1, True), (0.6, False)])
def test_only_sure_readings_of_the_body_prove_a_magnitude(rng, scene, error, is_proof):
    f = np.hypot(rng.normal(scene, 0.02), rng.normal(0, 0.02, scene.shape))[None]
    readings = Readings.of(f, Network())
    readings.weight[readings.mean > 0.05] = error**-2
    assert (fit_magnitude(f, readings, None) is not None) == is_proof


def test_noise_that_is_strongest_amid_a_bright_body_is_not_photon_noise(rng):
    radius = np.hypot(*np.ogrid[-96:96, -96:96])
    truth = ndimage.gaussian_filter(np.where(radius < 70, 40.0, -1000), 1)
    noise = ndimage.gaussian_filter(rng.normal(size=truth.shape), 0.6)
    found = estimate(truth + (10 + 40 * np.exp(-((radius / 60) ** 2))) * noise)
    assert (found.name, found.map) == ("gaussian", "measured")


@pytest.mark.parametrize("name", ["head", "abdomen"])
def test_ct_has_no_photon_noise(data_folder, name):
    f = tifffile.imread(data_folder / f"real/ct/{name}_ct.tif")
    plane = f[len(f) // 2] if f.ndim == 3 else f
    assert restore(plane).parameters["noise"]["name"] == "gaussian"


def test_zero_counts_show_their_noise_where_the_gain_rises_with_depth(rng):
    light = np.exp(-np.arange(16) / 5)[:, None, None] * np.ones((16, 48, 48))
    found = restore(rng.poisson(10 * light) / light).noise_map
    assert_allclose(np.median(found / np.sqrt(10 / light), axis=(1, 2))[3:-3], 1, rtol=0.15)


def test_smooth_grain_on_a_white_floor_is_structure(rng):
    grain = ndimage.gaussian_filter(rng.normal(size=(128, 128)), 1.3)
    truth = 100 * grain / grain.std()
    assert np.std(restore(rng.normal(truth, 10)).image - truth) < 10.1


def test_smooth_grain_on_its_own_rounding_is_noise(rng):
    grain = ndimage.gaussian_filter(rng.normal(size=(128, 128)), 1.1)
    found = estimate(np.round(40 + 4 * grain / grain.std()))
    assert found.sigma == pytest.approx(4, rel=0.25)
