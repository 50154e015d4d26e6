"""The learned model's kernel and solver, against its matrix written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_nonconvex import restore
from napari_nonconvex._analysis.block import Analysis
from napari_nonconvex._analysis.network import Network
from napari_nonconvex._energy.noise import Gaussian
from napari_nonconvex._energy.steering import Steering
from napari_nonconvex._regularisers.learned.conjugate_gradients import ConjugateGradients

NOISE = {"name": "gaussian", "sigma": 1.0}
QUADRATIC = {"potential": {"name": "quadratic", "scale": 1.0}, "order": "learned", "noise": NOISE}


def random_steering(rng, shape):
    steering = Steering(shape)
    for each in (*steering.links, *steering.strengths):
        steering.shaped(each)[...] = rng.integers(64, size=shape) / 64  # exact in float32
    steering.close_borders()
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
                    matrix[block] += weakest * strength * np.outer(unit, unit)
    return matrix


@pytest.mark.parametrize(
    "shape",
    [(1, 40), (1, 2), (1, 9, 11), (3, 5, 4), (1, 2, 2), (1, 4, 5, 6), (1, 2, 3, 2), (1, 37, 31)],
)
def test_conjugate_gradients_solve_the_system(shape, rng):
    f = rng.normal(4.0 * (np.indices(shape).sum(axis=0) > 5), 1)
    steering = random_steering(rng, shape)
    matrix = penalty_matrix(steering)
    assert np.square(steering.magnitude(f)).sum() == pytest.approx(f.ravel() @ matrix @ f.ravel())
    system = ConjugateGradients(f, None)
    system.start(steering, 8)
    for _ in range(30):
        list(system.iterate())
    expected = np.linalg.solve(np.eye(f.size) + 8 * matrix, f.ravel())
    assert_allclose(system.u.ravel(), expected, atol=1e-6)
    assert system.energy == pytest.approx(0.5 * f.ravel() @ (f.ravel() - expected))


def test_no_link_leaves_the_image_or_joins_two_channels(rng):
    steering = random_steering(rng, (2, 4, 5, 3))
    for link, offset in zip(steering.links, steering.offsets, strict=True):
        here = np.flatnonzero(steering.shaped(link))
        steps = np.subtract(*(np.unravel_index(i, steering.shape) for i in (here + offset, here)))
        assert not steps[0].any()
        assert np.abs(steps).max() == 1


def test_restore_minimises_the_learned_energy(rng):
    f = rng.normal(5.0 * (np.arange(14) > 6), 1, (12, 14))
    noise = Gaussian(1.0)
    analysis = Analysis.of(f[None], noise, removes_hot_pixels=False).with_levels(noise, None)
    steering = analysis.with_steering(noise, Network()).steering
    steering.close_borders()
    matrix = np.eye(f.size) + 2 * penalty_matrix(steering)
    result = restore(f, 2, tol=1e-10, **QUADRATIC)
    assert_allclose(result.image.ravel(), np.linalg.solve(matrix, f.ravel()), atol=1e-4)


def test_the_number_of_threads_changes_nothing(rng):
    f = rng.normal(5.0 * (np.arange(400) > 200), 1, (330, 400))
    one, many = (restore(f, 1, num_workers=n, **QUADRATIC).image for n in (1, 3))
    assert_allclose(many, one, atol=1e-3)
