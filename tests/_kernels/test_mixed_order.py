import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_nonconvex._energy import Differences, Problem
from napari_nonconvex._kernels import scaled_steps
from napari_nonconvex._regularisers.deblurred.roughness import BENDING, Roughness
from napari_nonconvex.potentials import Charbonnier

SHAPES = [(1, 9), (1, 2, 2), (2, 5, 7), (1, 4, 3, 6)]


def steps(a):
    """To both neighbours along each axis of space."""
    padded = np.pad(a, [(0, 0)] + [(1, 1)] * (a.ndim - 1), "edge")
    inner = (slice(None), *[slice(1, -1)] * (a.ndim - 1))
    return [[np.roll(padded, s, axis)[inner] - a for s in (1, -1)] for axis in range(1, a.ndim)]


def penalty(v, emphasis, spacing, phi):
    def laplacian(a):
        return sum((b + c) / h**2 for (b, c), h in zip(steps(a), spacing, strict=True))

    slope = sum((b * b + c * c) / (2 * h * h) for (b, c), h in zip(steps(v), spacing, strict=True))
    squares = emphasis * (slope + BENDING * laplacian(v) ** 2).sum(0, keepdims=True)
    return phi(np.sqrt(squares + laplacian(squares) / (2 * v.ndim - 1))).sum()


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_pull_is_minus_the_gradient_of_the_penalty(rng, shape):
    v, emphasis = rng.normal(size=shape), rng.uniform(0.5, 2, (1, *shape[1:]))
    spacing, phi = (2.0, 1.0, 1.5)[: len(shape) - 1], Charbonnier(0.7)
    pull, spare = np.zeros((2, *shape))
    roughness = Roughness(Problem(v, 3.0, phi, Differences(spacing)), emphasis)
    roughness.linearise(v.copy())
    roughness.add_pull(v, pull, spare)
    assert roughness.energy(v.copy()) == pytest.approx(3 * penalty(v, emphasis, spacing, phi))
    for change in 1e-6 * rng.normal(size=(3, *shape)):
        rise = np.subtract(*(penalty(v + s * change, emphasis, spacing, phi) for s in (1, -1)))
        assert -np.vdot(pull, change) == pytest.approx(3 * rise / 2, rel=1e-5)


def test_the_passes_of_a_step_match_numpy(rng):
    x, light, stiffness, inertia, g, p = rng.uniform(0.5, 2, (6, 37))
    v, z, out = np.empty((3, 37))
    seen = rng.random(37) < 0.8
    scaled_steps.root(x, v, 0.1, 2.0, 8.0)
    assert_allclose(v, 8 * ((x + 0.1) / 2) ** 0.25)
    slope = ((x + 0.1) / 2) ** -0.75
    scaled_steps.weigh(x, light, seen, out, (0.3, 2.0))
    assert_allclose(out, seen * (light - x) / (0.3 + 2 * x))
    squares = scaled_steps.weighted_squares(x, light, seen, (0.3, 2.0))
    assert squares == pytest.approx(np.sum(seen * light**2 / (0.3 + 2 * x)))
    total = g.copy()
    scaled_steps.per_root(g, v, 8.0)
    assert_allclose(g, total / slope)
    norm = scaled_steps.scale(x, v, stiffness, inertia, g, z, 8.0, 5.0)
    assert_allclose(z, total * x / (inertia + 5 * stiffness * x * slope**2))
    assert norm == pytest.approx(total @ z)
    expected = np.maximum(z - 2 * p, -x)
    assert scaled_steps.turn(x, v, g, z, p, 8.0, -2.0, -1.0) == pytest.approx(g @ expected)
    assert_allclose(v, expected * slope)
    scaled_steps.correlate(spectrum := x + 1j * p, g + 1j * z)
    assert_allclose(spectrum, (x + 1j * p) * (g - 1j * z))
    assert scaled_steps.dot(g, z) == pytest.approx(g @ z)
    scaled_steps.advance(moved := x.copy(), p, 0.5)
    assert_allclose(moved, x + 0.5 * p)
