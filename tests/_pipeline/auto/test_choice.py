"""The automatic choice finds the right kind of model, near its best parameters."""

import json
import warnings
from concurrent.futures import CancelledError

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nonconvex import potentials, psfs, restore
from napari_nonconvex._analysis.noise.estimation import estimate_noise
from napari_nonconvex._base.cancelling import Watcher
from napari_nonconvex._energy.noise import Gaussian, with_correlation
from napari_nonconvex._image import phantoms
from napari_nonconvex._pipeline.auto.candidates import Request
from napari_nonconvex._pipeline.auto.choice import choose
from napari_nonconvex._pipeline.auto.risk import Trial
from napari_nonconvex._pipeline.auto.rules import line_minimum
from napari_nonconvex._pipeline.recipe import Model, Setting
from napari_nonconvex._pipeline.stack import solve
from napari_nonconvex._regularisers import PLAIN
from napari_nonconvex._regularisers.solvers import match_solver

NAMES = [getattr(potentials, name).name for name in potentials.__all__ if name != "Potential"]


def psnr(u, truth):
    return -10 * np.log10(np.mean(np.square(u - truth)))


def blobs(shape, width=3):
    smooth = ndimage.gaussian_filter(np.random.default_rng(3).standard_normal(shape), width)
    return np.maximum(smooth / smooth.std(), 0) / 3


def best(f, truth, weights, **options):
    return max(psnr(restore(f, weight, **options).image, truth) for weight in weights)


def test_flat_regions_get_a_nonconvex_model_that_beats_tv(rng):
    truth = phantoms.astroid()
    f = rng.normal(truth, 0.1)
    result = restore(f)
    assert (result.parameters["order"], result.parameters["potential"]["name"]) == (1, "saturating")
    assert (
        psnr(result.image, truth) > best(f, truth, np.geomspace(0.05, 0.3, 8), potential="tv") + 8
    )


@pytest.mark.parametrize("shape", [(3000,), (128, 128), (24, 40, 40)])
def test_smooth_structures_get_a_smooth_model_near_its_best_weight(shape, rng):
    truth = blobs(shape)
    f = rng.normal(truth, 0.1)
    result = restore(f)
    ours, options = psnr(result.image, truth), dict(result.parameters)
    assert options["order"] == (1.7 if f.ndim == 1 else {"name": "learned"})
    assert ours > best(f, truth, options.pop("weight") * np.geomspace(0.25, 4, 5), **options) - 0.2
    assert ours > max(psnr(ndimage.gaussian_filter(f, s), truth) for s in np.linspace(0.6, 2, 8))


def test_a_real_confocal_image_beats_the_best_gaussian_blur(data_folder):
    f, truth = (
        tifffile.imread(data_folder / f"pairs/confocal_mouse_brain_{kind}.tif").astype(float)
        for kind in ("noisy", "truth")
    )
    result = restore(f)
    blurred = max(psnr(ndimage.gaussian_filter(f, s), truth) for s in np.linspace(0.6, 1.4, 9))
    assert result.parameters["noise"]["name"] == "poisson"
    assert psnr(result.image, truth) > blurred + 0.8


@pytest.mark.parametrize("flat", [True, False])
def test_with_a_psf_the_weight_is_near_the_best(flat, rng):
    truth, psf = phantoms.astroid(80) if flat else blobs((80, 80), 2), psfs.gaussian([1.5, 1.5])
    f = rng.normal(ndimage.convolve(truth, psf), 0.02)
    result = restore(f, psf=psf)
    ours, options = psnr(result.image, truth), dict(result.parameters)
    assert (options["order"] == 1) == flat
    assert ours > psnr(f, truth) + 3
    assert ours > best(f, truth, options.pop("weight") * np.array([0.3, 3]), **options) - 0.7


def test_photons_are_not_deconvolved_to_below_zero(rng):
    truth, psf = np.zeros((64, 64)), psfs.gaussian([2, 2])
    truth[8::16, 8::16] = 3000
    counts = {"name": "poisson", "gain": 1, "read_noise": 0, "offset": 0}
    result = restore(
        rng.poisson(ndimage.convolve(truth, psf)), 0.05, potential="tv", psf=psf, noise=counts
    )
    assert result.image.min() > -0.5
    assert result.image.sum() == pytest.approx(truth.sum(), rel=0.05)


def test_the_estimate_follows_the_true_error(rng):
    truth, noise = blobs((200, 200)), Gaussian(0.1, 0.0)
    f, setting = rng.normal(truth, 0.1)[None], Setting((1, 1))
    trial = Trial(f[None], np.ones(1), estimate_noise(f, noise), setting, Watcher())
    phi = potentials.Quadratic(scale=1.0)
    models = [Model(w, phi, PLAIN, noise, match_solver(PLAIN, phi)) for w in (0.05, 0.2, 0.8, 3)]
    estimates = [trial.risk(model).error / f.size - 1 for model in models]
    errors = [
        np.mean(np.square(solve(f, m, setting, Watcher()).image - truth)) / 0.1**2 for m in models
    ]
    assert_allclose(estimates, errors, atol=0.025)


@pytest.mark.parametrize("vertex", [-2.3, -0.1, 0.0, 0.4, 1.7])
def test_the_line_search_finds_the_vertex_of_a_parabola(vertex):
    assert line_minimum(lambda x: (x - vertex) ** 2, 0.5) == pytest.approx(vertex)


@pytest.mark.parametrize("name", NAMES)
def test_the_discrepancy_principle_takes_away_as_much_as_there_is_noise(name, rng):
    f = rng.normal(np.repeat([0, 1, 0, 0.6], 100), 0.1)
    result = restore(f, "discrepancy", potential=name, noise={"name": "gaussian", "sigma": 0.11})
    assert result.parameters["order"] == 1
    assert np.sqrt(np.mean(np.square(result.image - f))) == pytest.approx(
        0.11,
        rel=0.1 if name in ("fractional", "saturating", "log", "power", "quasi_duration") else 0.01,
    )


def test_the_discrepancy_principle_with_a_psf(rng):
    psf = psfs.gaussian([2, 2])
    f = rng.normal(ndimage.convolve(phantoms.astroid(64), psf), 0.05)
    u = restore(f, "discrepancy", potential="quadratic", psf=psf).image
    assert (ndimage.convolve(u, psf) - f)[8:-8, 8:-8].std() == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("weight", ["auto", 0.8])
def test_quasi_duration_takes_sigma_as_its_scale(weight, rng):
    chosen = restore(rng.normal(np.repeat([0, 1], 200), 0.1), weight, potential="quasi_duration")
    assert chosen.parameters["potential"]["scale"] == chosen.parameters["noise"]["sigma"]


def test_a_weight_makes_the_rest_plain(rng):
    chosen = restore(rng.poisson(50 * blobs((64, 64))), 3.0).parameters
    names = [chosen[key]["name"] for key in ("potential", "noise")]
    assert (chosen["weight"], chosen["order"], names) == (3, 1, ["fractional", "gaussian"])


@pytest.mark.parametrize(
    "pinned",
    [
        {},
        *({"potential": {"name": name}} for name in NAMES),
        {"potential": {"name": "log", "scale": 0.3}},
        {"order": 1},
        {"order": 2},
        {"order": {"name": "learned"}, "potential": {"name": "tv"}},
        {"noise": {"name": "gaussian", "sigma": 0.09}},
        *({"solver": {"name": name}} for name in ("half_linear", "half_quadratic", "el_hamidi")),
    ],
    ids=json.dumps,
)
def test_what_is_pinned_stays_and_the_parameters_repeat_the_image(pinned, rng):
    truth = blobs((40, 44))
    f = rng.normal(truth, 0.1)
    result = restore(f, **pinned)
    for key, value in pinned.items():
        chosen = result.parameters[key]
        assert chosen == (chosen | value if isinstance(value, dict) else value)
    assert psnr(result.image, truth) > psnr(f, truth) + 3
    stored = json.loads(json.dumps(result.parameters, allow_nan=False))
    assert_array_equal(restore(f, **stored).image, result.image)


def test_a_solver_that_cannot_steer_is_refused(rng):
    with pytest.raises(ValueError, match=r"linear systems.*'lagged_diffusivity'"):
        restore(rng.random((9, 9)), potential="tv", order="learned", solver="half_linear")


@pytest.mark.parametrize("shape", [(90, 90), (300, 280), (20, 31, 20)])
def test_a_transposed_image_gives_the_transposed_result(shape, rng):
    f, spacing = rng.poisson(40 * blobs(shape)), [1, 1, 2][: len(shape)]
    result = restore(f, spacing=spacing)
    turned = restore(f.T, spacing=spacing[::-1])
    assert_allclose(turned.image.T, result.image, atol=0.02)


def test_each_channel_gets_its_own_parameters_and_its_frames_share_them(rng):
    truth = np.broadcast_to(blobs((64, 64)), (3, 2, 64, 64))
    result = restore(rng.normal(truth, np.array([0.02, 0.2])[:, None, None]), axes=(2, 3))
    assert result.parameters["separate_axes"] == [1]
    assert_allclose([noise["sigma"] for noise in result.parameters["noise"]], [0.02, 0.2], rtol=0.1)


def test_colours_are_denoised_together(rng):
    truth = blobs((64, 64))[..., None] * [1, 0.6, 0.3]
    f = rng.normal(truth, 0.1)
    assert psnr(restore(f, channel_axis=-1).image, truth) > psnr(f, truth) + 9


def test_only_a_bounded_sample_of_a_huge_stack_is_read(rng, monkeypatch):
    row, sizes = rng.normal(np.resize(blobs((128, 128)), 10**7), 0.1), []
    huge = np.lib.stride_tricks.as_strided(row, (1, 50_000, 50_000), (0, 8 * 128, 8))

    def counted(array, box):
        sizes.append(array[box].size)
        return array[box]

    monkeypatch.setattr("napari_nonconvex._image.crops.read", counted)
    model = choose(huge, Request(), Setting((1, 1)), Watcher())
    assert model.noise.sigma == pytest.approx(0.1, rel=0.1)
    assert 0 < sum(sizes) < 3e6


def test_the_choice_can_be_cancelled(rng):
    f, stages = rng.normal(blobs((64, 64)), 0.1), []
    result = restore(f, callback=lambda progress: stages.append(progress.stage) or True)
    assert (result.status, stages) == ("cancelled", ["Choosing the model"])
    assert_array_equal(result.image, f)


def test_an_error_in_the_callback_is_not_swallowed(rng):
    def stop(_):
        raise CancelledError

    with pytest.raises(CancelledError):
        choose(rng.random((1, 30, 30)), Request(), Setting((1, 1)), Watcher(stop))


@pytest.mark.parametrize("order", [1, 2])
def test_a_pinned_model_that_gets_no_trials_makes_no_speckle(rng, monkeypatch, order):
    monkeypatch.setattr("napari_nonconvex._pipeline.auto.blurred._WIDEST_GRID", 0)
    z, y, x = np.mgrid[-8:8, -16:16, -16:16]
    truth = 2 + 8 * np.exp(-(z**2 + y**2 + x**2) / 60)
    f = rng.poisson(ndimage.gaussian_filter(truth, 3))
    u = restore(f, psf=psfs.gaussian((3.0, 3.0, 3.0)), order=order).image
    assert np.std(u - truth) < 0.3 * np.std(f - truth)


@pytest.mark.parametrize("potential", ["fractional", "saturating"])
def test_a_flat_model_pinned_on_texture_gains_under_a_psf_that_is_too_wide(rng, potential):
    texture = ndimage.gaussian_filter(rng.normal(size=(48, 48)), 1.5)
    truth = 3000 * np.exp(0.5 * texture / texture.std())
    f = rng.poisson(ndimage.gaussian_filter(truth, 1.3))
    u = restore(f, psf=psfs.gaussian(1.45), potential=potential, order=1).image
    assert np.std(u - truth) < np.std(f - truth)


@pytest.mark.parametrize("options", [{}, {"potential": "log"}, {"potential": "tv", "order": 2}])
def test_a_psf_that_is_too_wide_turns_no_flat_object_into_speckle(rng, options):
    y, x = np.mgrid[-40:40, -40:40]
    truth = 1000 + 30_000.0 * (np.hypot(y, x) < 24) - 20_000 * (np.hypot(y - 6, x) < 9)
    f = rng.poisson(ndimage.gaussian_filter(truth, 2))
    with warnings.catch_warnings(action="ignore"):  # it may be noticed, or not
        u = restore(f, psf=psfs.gaussian([2.4, 2.4]), **options).image
    assert np.std(u - truth) < np.std(f - truth)


@pytest.mark.parametrize("correlation", [0, 0.4])
@pytest.mark.parametrize("has_slopes", [False, True])
def test_gentle_slopes_are_told_from_steps_and_from_noise(rng, has_slopes, correlation):
    steps = 8 * phantoms.astroid(128)
    truth = steps + has_slopes * 3 * np.sin(np.arange(128) / 8)
    noise = with_correlation(rng.standard_normal((1, 128, 128)), (correlation,) * 2)
    blocks = (truth + noise)[None]
    trial = Trial(blocks, np.ones(1), Gaussian(1, correlation), Setting((1, 1)), Watcher())
    assert trial.shows_slopes() == has_slopes


@pytest.mark.parametrize("has_slopes", [False, True])
def test_slopes_show_among_many_steps(rng, has_slopes):
    steps = 8 * (ndimage.gaussian_filter(rng.standard_normal((192, 192)), 5) > 0)
    blocks = rng.normal(steps + has_slopes * 3 * np.sin(np.arange(192) / 8))[None, None]
    trial = Trial(blocks, np.ones(1), Gaussian(1, 0), Setting((1, 1)), Watcher())
    assert trial.shows_slopes() == has_slopes


def test_the_networks_usual_tolerance_costs_under_a_twentieth_of_a_decibel(rng):
    truth = 200 * ndimage.gaussian_filter(rng.normal(size=(12, 64, 64)), 2.5)
    f = rng.normal(truth, 5)
    usual = restore(f)
    exact = restore(f, tol=1e-5)
    assert (usual.parameters["tol"], exact.parameters["tol"]) == (1e-3, 1e-5)
    assert usual.num_iter < exact.num_iter
    assert psnr(usual.image, truth) > psnr(exact.image, truth) - 0.05
