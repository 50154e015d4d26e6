"""The steered model's kernel and solver, against its matrix written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_nonconvex import restore
from napari_nonconvex._energy.noise import Gaussian
from napari_nonconvex._regularisers.steered.conjugate_gradients import ConjugateGradients
from napari_nonconvex._regularisers.steered.solving import steer
from napari_nonconvex._regularisers.steered.steering import Steering

SHARES = (0.5, 0.3, 0.2)
ORDER = {"name": "steered", "first": 0.5, "second": 0.3, "third": 0.2, "pilot": 1.0}
NOISE = {"name": "gaussian", "sigma": 1.0}
QUADRATIC = {"potential": {"name": "quadratic", "scale": 1.0}, "order": ORDER, "noise": NOISE}


def steering_of(f, spacing=None):
    steering = Steering(f.shape, f.dtype)
    list(steer(steering, f, 1.0, spacing or [1] * (f.ndim - 2), Gaussian(1.0)))
    return steering


def penalty_matrix(steering):
    """Σ|Du|² as a matrix, from rows of differences taken one by one."""
    size = steering.size
    a1, a2, a3 = (steering.shaped(strength).ravel() for strength in steering.strengths)
    matrix = np.zeros((size, size))
    for link, o in zip(steering.links, steering.offsets, strict=True):
        e = np.pad(steering.shaped(link).ravel(), (0, 3 * o))
        for i in np.flatnonzero(e):
            at = i + o * np.arange(4)
            for k, stencil in enumerate(([-1, 1], [1, -2, 1], [-1, 3, -3, 1])):
                if (weakest := e[at[: k + 1]].min()) > 0:
                    middle = at[(k + 1) // 2], at[(k + 2) // 2]
                    strength = (a1, a2, a3)[k][list(middle)].mean()
                    unit = np.divide(stencil, np.linalg.norm(stencil))
                    block = np.ix_(at[: k + 2], at[: k + 2])
                    matrix[block] += SHARES[k] * weakest * strength * np.outer(unit, unit)
    return matrix


@pytest.mark.parametrize(
    "shape",
    [
        (1, 1, 40),
        (1, 1, 2),
        (1, 1, 9, 11),
        (2, 3, 5, 4),
        (1, 1, 2, 2),
        (1, 1, 4, 5, 6),
        (1, 1, 2, 3, 2),
        (1, 1, 37, 31),
    ],
)
def test_conjugate_gradients_solve_the_system(shape, rng):
    f = rng.normal(4.0 * (np.indices(shape).sum(axis=0) > 5), 1)
    steering = steering_of(f)
    matrix = penalty_matrix(steering)
    assert np.square(steering.magnitude(f, SHARES)).sum() == pytest.approx(
        f.ravel() @ matrix @ f.ravel()
    )
    system = ConjugateGradients(f, None)
    system.start(steering, np.multiply(SHARES, 8))
    for _ in range(30):
        list(system.iterate())
    expected = np.linalg.solve(np.eye(f.size) + 8 * matrix, f.ravel())
    assert_allclose(system.u.ravel(), expected, atol=1e-6)
    assert system.energy == pytest.approx(0.5 * f.ravel() @ (f.ravel() - expected))


def test_no_link_leaves_the_image_or_joins_two_channels(rng):
    steering = steering_of(rng.normal(size=(2, 2, 4, 5, 3)))
    for link, offset in zip(steering.links, steering.offsets, strict=True):
        here = np.flatnonzero(steering.shaped(link))
        steps = np.subtract(*(np.unravel_index(i, steering.shape) for i in (here + offset, here)))
        assert not steps[:2].any()
        assert np.abs(steps).max() == 1


def test_restore_minimises_the_steered_energy(rng):
    f = rng.normal(5.0 * (np.arange(14) > 6), 1, (12, 14))
    matrix = np.eye(f.size) + 8 * penalty_matrix(steering_of(f[None, None], [2, 1]))
    result = restore(f, 8, spacing=(2, 1), tol=1e-10, **QUADRATIC)
    assert_allclose(result.image.ravel(), np.linalg.solve(matrix, f.ravel()), atol=1e-4)


def test_the_number_of_threads_changes_nothing(rng):
    f = rng.normal(5.0 * (np.arange(400) > 200), 1, (330, 400))
    one, many = (restore(f, 20, num_workers=n, **QUADRATIC).image for n in (1, 3))
    assert_allclose(many, one, atol=1e-3)
