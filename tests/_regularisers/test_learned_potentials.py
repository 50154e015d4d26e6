"""The learned order with a PSF, with other potentials, and with a solver's options."""

import numpy as np
import pytest
from scipy import ndimage

from napari_nonconvex import psfs, restore

NOISE = {"name": "gaussian", "sigma": 1.0}


def test_a_faint_filament_survives_better_than_under_any_gaussian_blur(rng):
    y, x = np.indices((96, 96))
    truth = 3 * np.exp(-0.25 * ((y - x) % 32 - 16.0) ** 2)
    f = rng.normal(truth, 1)
    blurred = min(np.std(ndimage.gaussian_filter(f, s) - truth) for s in np.linspace(0.6, 2, 8))
    assert np.std(restore(f, order="learned").image - truth) < 0.75 * blurred


def test_it_undoes_a_blur(rng):
    truth, psf = 40 * np.sin(np.add.outer(np.arange(48), np.arange(48)) / 3), psfs.gaussian([2, 2])
    f = rng.normal(ndimage.convolve(truth, psf), 1)
    error = (restore(f, psf=psf, order="learned").image - truth)[8:-8, 8:-8]
    assert error.std() < 0.2 * (f - truth)[8:-8, 8:-8].std()


@pytest.mark.parametrize("name", ["tv", "log", "huber"])
def test_the_energy_falls_with_any_potential(name, rng):
    f = rng.normal(5.0 * (np.arange(30) > 14), 1, (24, 30))
    result = restore(f, 2, potential=name, order="learned", noise=NOISE)
    assert result.status == "converged"
    assert np.all(np.diff(result.history) <= 1e-5 * result.history[0])
    assert result.image[:, :10].std() < 0.5


@pytest.mark.parametrize("order", ["learned", "auto"])
def test_a_start_that_it_cannot_honour_is_reported_and_not_recorded(order, rng):
    f = rng.normal(9 * np.sin(np.add.outer(np.arange(48), np.arange(48)) / 3), 1)
    with pytest.warns(UserWarning, match="can't honour the options of the solver"):
        result = restore(f, order=order, solver={"name": "lagged_diffusivity", "start": "tv"})
    assert result.parameters["solver"] == {"name": "lagged_diffusivity", "start": None}


@pytest.mark.filterwarnings("ignore:.*missing")
def test_a_large_hole_takes_no_longer_to_solve(rng):
    y, x = np.indices((96, 96))
    f = rng.normal(30 * np.sin(y / 6) * np.cos(x / 9), 6)
    result = restore(np.where(np.hypot(y - 48, x - 44) < 38, f, np.nan), order="learned")
    assert result.num_iter <= 2 * restore(f, **result.parameters).num_iter
