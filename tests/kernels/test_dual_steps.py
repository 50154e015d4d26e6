import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_nonconvex._kernels import dual_steps

RHO, ALPHA = np.float32(0.7), np.float32(1.8)
pytestmark = pytest.mark.parametrize("size", [1, 2, 17, 1024, 2051])


def check(dual, extrapolated, old, new):
    assert_allclose(dual, old + ALPHA * (new - old), atol=1e-5)
    assert_allclose(extrapolated, 2 * new - old, atol=1e-5)


def test_data_step(size, rng):
    q, blurred, f, trust = rng.random((4, size), np.float32)
    old, new = q.copy(), trust * (q + RHO * (blurred - f))
    dual_steps.data_step(q, blurred, f, trust, RHO, ALPHA)
    check(q, blurred, old, new)


def test_bound_step(size, rng):
    s, u = rng.standard_normal((2, size), np.float32)
    old, new, force = s.copy(), np.minimum(s + RHO * (u - 0.25), 0), np.ones_like(s)
    dual_steps.bound_step(s, u, force, np.float32(0.25), RHO, ALPHA)
    check(s, force - 1, old, new)


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize("varying", [False, True])
def test_penalty_step(size, squared, varying, rng):
    p, gradient = rng.standard_normal((2, 3, size), np.float32)
    radius = 3 * rng.random(size if varying else 1, np.float32)
    old, new = p.copy(), p + RHO * gradient
    new *= (
        radius / (radius + RHO) if squared else np.minimum(1, radius / np.linalg.norm(new, axis=0))
    )
    dual_steps.penalty_step(p, gradient, radius, squared, RHO, ALPHA)
    check(p, gradient, old, new)
