"""What holds for every potential, with every solver that suits it."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import potentials, restore
from napari_nonconvex._regularisers import PLAIN
from napari_nonconvex._regularisers.solvers import suitable_solvers

BUILT_IN = [getattr(potentials, name) for name in potentials.__all__ if name != "Potential"]
PAIRS = [(cls.name, solver) for cls in BUILT_IN for solver in suitable_solvers(PLAIN, cls())]
pytestmark = pytest.mark.parametrize(("name", "solver"), PAIRS)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=4)


@st.composite
def cases(draw):
    """A noisy image of two levels, its spacing, and a weight."""
    shape = draw(st.lists(st.integers(5, 9), min_size=1, max_size=3))
    rng = np.random.default_rng(draw(st.integers(0, 1 << 30)))
    f = (np.indices(shape).sum(axis=0) > 5) + 0.08 * rng.standard_normal(shape)
    return f, rng.uniform(1, 3, len(shape)), draw(st.floats(0.03, 0.3))


def run(f, spacing, weight, name, solver, gain=1.0):
    potential = {"name": name} | ({} if name == "tv" else {"scale": 0.2 * gain})
    options = {"potential": potential, "solver": solver, "spacing": spacing, "max_num_iter": 12}
    return restore(f, weight * gain, **options)


@seeded
@given(cases(), st.integers(-9, 9), st.floats(-1e4, 1e4))
def test_the_result_follows_the_intensity_scale(name, solver, case, exponent, offset):
    f, gain = case[0], 10.0**exponent
    scaled = run(gain * (f + offset), *case[1:], name, solver, gain)
    plain = run(*case, name, solver)
    assert_allclose(scaled.image / gain - offset, plain.image, atol=3e-3)
    assert scaled.history[-1] / gain**2 == pytest.approx(plain.history[-1], rel=1e-3)


@seeded
@given(cases())
def test_the_result_follows_a_transposition(name, solver, case):
    f, spacing, weight = case
    turned = run(f.T, spacing[::-1], weight, name, solver)
    assert_allclose(turned.image.T, run(*case, name, solver).image, atol=3e-3)


@seeded
@given(cases())
def test_the_mean_the_range_and_the_input_are_kept_and_the_parameters_repeat_it(name, solver, case):
    f, before = case[0], case[0].copy()
    result = run(*case, name, solver)
    assert_array_equal(f, before)
    assert result.image.mean() == pytest.approx(f.mean(), abs=1e-4)
    assert f.min() <= result.image.min() <= result.image.max() <= f.max()
    assert np.ptp(result.image) < np.ptp(f)
    assert 0 <= result.edge_weights.min() <= result.edge_weights.max() <= 1
    stored = json.loads(json.dumps(result.parameters, allow_nan=False))
    assert_array_equal(restore(f, **stored).image, result.image)
