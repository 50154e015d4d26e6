"""The automatic path under a PSF, and Richardson-Lucy beside it."""

import tracemalloc

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from scipy import ndimage, signal
from skimage import data, restoration

from napari_nonconvex import psfs, restore, restore_tiled
from napari_nonconvex._base.cancelling import Watcher
from napari_nonconvex._image import phantoms
from napari_nonconvex._pipeline.run import run

PSF = psfs.gaussian(2)


def spots(rng, shape=(96, 96), photons=300):
    points = np.zeros(shape)
    points.flat[rng.integers(points.size, size=points.size // 200)] = 1
    truth = ndimage.gaussian_filter(points * rng.uniform(0.3, 1, shape), 1.2)
    return 3 + photons * truth / truth.max()


def gain(u, f, truth):
    return 10 * np.log10(np.mean((f - truth) ** 2) / np.mean((u - truth) ** 2))


def test_it_leads_richardson_lucy_on_a_dim_smooth_scene(rng):
    truth = 0.2 * ndimage.gaussian_filter(data.camera()[80:208, 180:308] * 1.0, 1)
    f = rng.poisson(ndimage.convolve(truth, PSF)) + 100.0
    result, lucy = restore(f, psf=PSF), restore(f, psf=PSF, order="richardson_lucy")
    assert result.parameters["order"]["name"] == "deblurred"
    assert gain(result.image, f, truth + 100) > max(gain(lucy.image, f, truth + 100) + 2, 5)


@pytest.mark.parametrize("shape", [(128, 128), (32, 48, 48)])
def test_faint_spots_keep_their_light(rng, shape):
    """Their peaks stand 2.7 times the noise above the background."""
    psf = psfs.gaussian([1.3] * len(shape))
    points = np.zeros(shape)
    points[(slice(8, None, 16),) * len(shape)] = 2.7 * np.sqrt(20) / psf.max()
    f = rng.poisson(ndimage.gaussian_filter(points, 1.3) + 20)
    near = ndimage.distance_transform_edt(points == 0) <= 4
    light = restore(f, psf=psf).image - 20
    assert 0.75 < light[near].sum() / points.sum() < 1.25
    assert light[~near].std() < 0.2 * np.sqrt(20)


@pytest.mark.parametrize("shape", [(96, 96), (8, 64, 64)])
def test_a_bright_grating_that_the_psf_damps_is_restored(rng, shape):
    y, x = np.indices(shape)[-2:]
    truth = 20_000 + 10_000 * np.sin(y + 0.6 * x)
    f = rng.poisson(ndimage.gaussian_filter(truth, 1.5))
    assert gain(restore(f, psf=psfs.gaussian([1.5] * len(shape))).image, f, truth) > 3


def test_a_crop_that_is_small_beside_the_psf_does_not_amplify_its_noise(rng):
    f = rng.poisson(20, (48, 48))
    assert restore(f, psf=PSF).image.std() < 0.05 * f.std()


def test_a_dim_plane_comes_out_of_tiles_as_it_does_whole(rng):
    f = rng.poisson(ndimage.convolve(spots(rng, (96, 160), 30), PSF))
    whole = restore(f, psf=PSF)
    tiled = restore_tiled(f, chunks=(96, 81), **whole.parameters).image.compute()
    assert np.std(tiled - whole.image) < 0.05 * np.std(whole.image)


@pytest.mark.filterwarnings("ignore:The image is sharper")
def test_a_stack_takes_no_more_memory_than_is_estimated(rng, recipe_of):
    psf = psfs.gaussian((2, 2, 2))
    f = rng.poisson(spots(rng, (40, 80, 80))).astype("f4")
    # On one thread, the arrays come and go in the same order in every run.
    recipe = recipe_of(f, psf=psf, order={"name": "deblurred", "num_iter": 2}, num_workers=1)
    run(f, recipe, Watcher())  # which compiles
    tracemalloc.start()
    try:
        run(f, recipe, Watcher())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < min(recipe.required_bytes(), 70 * f.size)


def test_richardson_lucy_is_scikit_images():
    truth = np.pad(spots(np.random.default_rng(0), (32, 32)) - 3, 24)
    f = signal.fftconvolve(truth, PSF, "same").clip(0)
    order = {"name": "richardson_lucy", "num_iter": 12, "background": 0, "level": 1e-3}
    options = {"potential": {"name": "quadratic", "scale": 1}, "order": order, "psf": PSF}
    for weight, count in ((1, 12), (3, 4)):
        u = restore(f, weight, noise={"name": "gaussian", "sigma": 0}, **options).image
        assert_allclose(u, restoration.richardson_lucy(f, PSF, count, clip=False), atol=0.2)


def test_flat_objects_keep_the_nonconvex_models_gain(rng):
    truth, psf = phantoms.astroid(80), psfs.gaussian(1.5)
    f = rng.normal(ndimage.convolve(truth, psf), 0.02)
    assert gain(restore(f, psf=psf).image, f, truth) > 15


def test_a_psf_that_is_somewhat_too_wide_does_no_harm(rng):
    f = rng.poisson(ndimage.convolve(truth := spots(rng), PSF))
    assert gain(restore(f, psf=psfs.gaussian(2.25)).image, f, truth) > 2


@pytest.mark.filterwarnings("ignore:The image is sharper")
@pytest.mark.parametrize("width", [2.4, 3, 6])
def test_bright_thin_objects_gain_under_a_psf_that_is_too_wide(rng, width):
    f = rng.poisson(ndimage.convolve(truth := spots(rng, (128, 128), 5000), PSF))
    psf = psfs.gaussian(width)
    result = restore(f, psf=psf)
    as_given = restore(f, psf=psf, order={"name": "deblurred", "psf_scale": 1})
    assert gain(result.image, f, truth) > max(gain(as_given.image, f, truth) + 3, 3)
    assert_allclose(restore(f, **result.parameters).image, result.image, rtol=1e-4)


@pytest.mark.parametrize(
    ("order", "outcome"), [("auto", "narrowed to [345]\\d%"), ("richardson_lucy", "may have rings")]
)
def test_a_psf_that_is_far_too_wide_is_named(rng, order, outcome):
    f = rng.poisson(ndimage.convolve(spots(rng, photons=3000), psfs.gaussian(1)))
    with pytest.warns(UserWarning, match=f"sharper than this PSF.*{outcome}"):
        restore(f, psf=psfs.gaussian(3), order=order)


@pytest.mark.filterwarnings("ignore:The image is sharper")
@pytest.mark.parametrize("width", [1.5, 3])
def test_an_image_that_was_never_blurred_stays_nearly_as_it_is(width):
    f = data.camera()[100:228, 180:308]
    assert np.std(restore(f, psf=psfs.gaussian(width)).image - f) < 0.15 * f.std()


@pytest.mark.parametrize("potential", ["tv", "log", "power"])
def test_a_pinned_potential_gains_under_a_psf_that_is_somewhat_too_wide(rng, potential):
    f = rng.poisson(ndimage.convolve(truth := spots(rng), PSF))
    result = restore(f, psf=psfs.gaussian(2.25), potential=potential)
    assert result.parameters["potential"]["name"] == potential
    assert gain(result.image, f, truth) > 2


def test_the_power_potential_does_not_break_a_smooth_scene_into_steps(rng):
    truth = spots(rng, (64, 64), 3000)
    f = rng.poisson(ndimage.gaussian_filter(truth, 1.5))
    result = restore(f, psf=psfs.gaussian(1.7), potential="power", order=1)
    assert result.status == "completed"
    assert gain(result.image, f, truth) > 1
    assert_allclose(restore(f, **result.parameters).image, result.image, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:The image is sharper")
@pytest.mark.parametrize("options", [{}, {"potential": "log"}, {"order": 1}])
@pytest.mark.parametrize("side", [1, 12])
def test_a_sharp_image_without_noise_does_not_blow_up(options, side):
    psf = psfs.gaussian(1.5)
    u = restore(np.pad(np.ones((side, side)), 15), psf=psf, **options).image
    assert np.abs(u).max() < 1 / psf.max()  # the point that would be blurred to this height


@pytest.mark.filterwarnings("ignore:The image is sharper")
@pytest.mark.parametrize("side", [1, 12])
def test_the_discrepancy_principle_does_not_blow_up_a_sharp_image(side):
    f = np.pad(np.ones((side, side)), 15)
    with pytest.warns(UserWarning, match="discrepancy principle gives no weight"):
        u = restore(f, "discrepancy", psf=psfs.gaussian(1.5)).image
    assert np.abs(u).max() < 2.5


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("order", [0, 3])
def test_the_noise_of_an_enlarged_image_is_not_amplified(rng, width, order):
    small = 5 + 0.2 * ndimage.gaussian_filter(data.immunohistochemistry()[::2, ::2, 0] * 1.0, 1)
    small = small[80:176, 80:176]
    noisy = rng.poisson(ndimage.gaussian_filter(small, width / 2)) * 1.0
    f, truth = (ndimage.zoom(a, 2, order=order) for a in (noisy, small))
    assert gain(restore(f, psf=psfs.gaussian(width)).image, f, truth) > 0.5


def test_stitched_tiles_with_unlike_noise_do_not_explode(rng):
    truth = spots(rng, (128, 128), 80)
    f = rng.normal(ndimage.convolve(truth, PSF), np.where(np.arange(128) < 70, 1, 8))
    assert gain(restore(f, psf=PSF).image, f, truth) > 4


def test_small_dark_objects_on_a_bright_ground_keep_their_depth(rng):
    holes = np.zeros((96, 96))
    holes[8::20, 8::20] = 1
    holes = ndimage.gaussian_filter(holes, 1.3)
    truth = 5000 * (1 - 0.8 * holes / holes.max())
    f = rng.poisson(ndimage.gaussian_filter(truth, 1))
    u = restore(f, psf=psfs.gaussian(1), order="deblurred").image
    assert u[8::20, 8::20].mean() < f[8::20, 8::20].mean() - 500
    assert gain(u, f, truth) > 3


def test_sparse_photons_keep_their_total(rng):
    f = rng.poisson(ndimage.convolve(0.05 * spots(rng, (128, 128)), PSF))
    assert restore(f, psf=PSF).image.mean() == pytest.approx(f.mean(), rel=0.01)


def test_a_recipe_follows_a_darker_image_below_its_background(rng):
    f = rng.poisson(ndimage.convolve(spots(rng), PSF)) * 1.0
    parameters = restore(f + 100, psf=PSF, noise="gaussian").parameters
    assert restore(f + 50, **parameters).image.mean() == pytest.approx(f.mean() + 50, abs=1)


def test_it_follows_the_unit_and_the_offset(rng):
    f = rng.poisson(ndimage.convolve(spots(rng), PSF)) * 1.0
    u = restore(f, psf=PSF).image
    assert np.std(restore(1e-6 * f + 1e-3, psf=PSF).image * 1e6 - 1e3 - u) < 0.02 * u.std()


def test_thick_slices_are_smoothed_less_along_z(rng):
    f, psf = rng.poisson(20 + 0 * spots(rng, (16, 32, 32))), psfs.gaussian([0.3, 1, 1])
    parameters = restore(f, psf=psf).parameters
    near, far = (restore(f, **parameters | {"spacing": (h, 1, 1)}).image for h in (1, 6))
    assert np.diff(far, axis=0).std() > 1.5 * np.diff(near, axis=0).std()


@pytest.mark.filterwarnings("ignore:About")
@pytest.mark.parametrize("order", ["auto", "richardson_lucy"])
def test_saturated_voxels_are_lower_bounds(rng, order):
    y, x = np.mgrid[:96, :96] % 32 - 16
    radius = np.hypot(y, x)
    truth = 20 + 450.0 * (radius < 8)
    f = rng.poisson(ndimage.convolve(truth, PSF)).clip(0, 255).astype("u1")
    u = restore(f, psf=PSF, order=order).image
    # Richardson-Lucy has no penalty to carry the rim's brightness inwards.
    assert (400 if order == "auto" else 280) < u[radius < 4].mean() < 560
    assert ndimage.convolve(u, PSF)[f == 255].min() > 220
    assert gain(u, f, truth) > 3


@pytest.mark.filterwarnings("ignore:About", "error:The image is sharper")
@pytest.mark.parametrize("size", [8, 20])
@pytest.mark.parametrize("exposure", [6, 15])
def test_a_far_overexposed_object_has_no_bright_rim(rng, size, exposure):
    radius = np.hypot(*np.mgrid[-48:48, -48:48])
    f = rng.poisson(ndimage.convolve(20 + 235.0 * exposure * (radius < size), PSF)).clip(0, 255)
    u = restore(f, psf=PSF).image
    rings = ndimage.mean(u, radius.round(), range(size + 4))
    assert rings[0] > max(0.9 * rings.max(), 2 * 255)


@pytest.mark.filterwarnings("ignore:About")
def test_a_wide_saturated_object_is_no_ring(rng):
    radius = np.hypot(*np.mgrid[-30:30, -30:30])
    f = rng.poisson(ndimage.convolve(20 + 450.0 * (radius < 20), PSF)).clip(0, 255)
    u = restore(f, psf=PSF, order="deblurred").image
    assert u[radius < 10].mean() == pytest.approx(470, rel=0.15)
    assert u[radius < 10].mean() > 0.85 * u[(radius > 16) & (radius < 19)].mean()


@pytest.mark.filterwarnings("ignore:About")
def test_saturated_spots_get_their_light_back(rng):
    truth = spots(rng, photons=20_000)
    f = rng.poisson(ndimage.convolve(truth, PSF))
    clipped = np.minimum(f, f.max() // 3)
    assert clipped.sum() < 0.95 * f.sum()
    assert restore(clipped, psf=PSF).image.sum() == pytest.approx(f.sum(), rel=0.025)


@pytest.mark.parametrize("order", ["deblurred", "richardson_lucy"])
def test_a_set_number_of_steps_is_completed_and_not_converged(rng, order):
    f = rng.poisson(ndimage.convolve(spots(rng, (48, 48)), PSF))
    assert restore(f, psf=PSF, order=order).status == "completed"


@pytest.mark.parametrize("order", ["deblurred", "richardson_lucy"])
def test_it_needs_a_psf(rng, order):
    with pytest.raises(ValueError, match="Give a PSF"):
        restore(spots(rng), order=order)


@pytest.mark.filterwarnings("ignore:psf ")
def test_the_measured_bead_is_a_closed_hollow_shell(data_folder):
    folder = data_folder / "deconvolution"
    f, psf = (tifffile.imread(folder / f"bead_{name}.tif") for name in ("measured", "psf"))
    u = restore(f, psf=psf).image
    shell = u > 0.15 * u.max()
    assert ndimage.label(shell)[1] == 1
    assert np.count_nonzero(ndimage.binary_fill_holes(shell) & ~shell) > 10
