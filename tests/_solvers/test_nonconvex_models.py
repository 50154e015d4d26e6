from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, optimize
from skimage import data

from napari_nonconvex import potentials, psfs, restore
from napari_nonconvex._regularisers import PLAIN
from napari_nonconvex._regularisers.solvers import suitable_solvers
from napari_nonconvex._solvers.base import Solver
from napari_nonconvex._solvers.gnc import Graduated
from napari_nonconvex.potentials import Fractional, Log, Potential, Power, QuasiDuration, Saturating

CONCAVE = [Fractional(0.2), Log(0.2), Saturating(0.2), Power(p=0.5, scale=0.05)]
SOLVERS = [
    "half_linear",
    {"name": "half_linear", "start": "image"},
    "lagged_diffusivity",
    "gnc",
    {"name": "gnc", "splitting": "image", "family": "old"},
]


@pytest.fixture
def shapes(rng):
    y, x = np.mgrid[:32, :36]
    clean = (np.hypot(y - 12, x - 11) < 7) + 0.6 * ((y > 18) & (x > 20))
    return clean, clean + 0.08 * rng.standard_normal(clean.shape)


def gradient(u):
    return np.array([np.diff(u, axis=a, append=u.take([-1], a)) for a in range(u.ndim)])


def energy(u, f, weight, phi):
    return ((u - f) ** 2).sum() / 2 + weight * phi(np.linalg.norm(gradient(u), axis=0)).sum()


def psnr(u, truth):
    return -10 * np.log10(np.mean((u - truth) ** 2))


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
@pytest.mark.parametrize("phi", CONCAVE, ids=lambda phi: phi.name)
def test_ends_at_a_stationary_point_below_the_tv_solution(phi, solver, shapes):
    """A stationary point minimises the weighted TV that its own gradient defines."""
    import cvxpy as cp

    f = shapes[1][4:20, 4:20]
    result = restore(f, 0.2, potential=phi, solver=solver)
    u = result.image
    assert result.status == "converged"
    assert energy(u, f, 0.2, phi) < energy(restore(f, 0.2, potential="tv").image, f, 0.2, phi)
    omega = phi.derivative(np.linalg.norm(gradient(u), axis=0) + 1e-4)
    v = cp.Variable(f.shape)
    dy = cp.vstack([cp.diff(v, axis=0), np.zeros((1, 16))]).flatten("C")
    dx = cp.hstack([cp.diff(v, axis=1), np.zeros((16, 1))]).flatten("C")
    tv = omega.ravel() @ cp.norm(cp.vstack([dy, dx]), axis=0)
    cp.Problem(cp.Minimize(cp.sum_squares(v - f) / 2 + 0.2 * tv)).solve(cp.CLARABEL)
    assert np.sqrt(np.mean((u - v.value) ** 2)) < 2e-3


@pytest.mark.parametrize("phi", [QuasiDuration(scale=0.05), potentials.VariableExponent(0.2)])
def test_a_smooth_potential_ends_where_a_quasi_newton_method_stays(phi, shapes):
    f = shapes[1][8:18, 2:10]
    u = restore(f, 0.2, potential=phi, tol=1e-9).image
    better = optimize.minimize(lambda v: energy(v.reshape(f.shape), f, 0.2, phi), u.ravel())
    assert_allclose(better.x, u.ravel(), atol=1e-3)
    assert better.fun < energy(restore(f, 0.2, potential="tv").image, f, 0.2, phi)


@pytest.mark.parametrize("blurred", [False, True])
@pytest.mark.parametrize("solver", SOLVERS[:3], ids=str)
@pytest.mark.parametrize("phi", CONCAVE, ids=lambda phi: phi.name)
def test_the_energy_never_rises(phi, solver, blurred, shapes):
    psf = psfs.gaussian(0.7) if blurred else None
    result = restore(shapes[1], 0.15, potential=phi, solver=solver, psf=psf, max_num_iter=25)
    assert len(result.history) == result.num_iter > 3
    assert np.diff(result.history).max() <= 0


def test_fractional_beats_tv_on_the_phantom_by_seven_decibels(rng):
    truth = data.shepp_logan_phantom()
    f = truth + 0.05 * rng.standard_normal(truth.shape)
    tv = [psnr(restore(f, w, potential="tv").image, truth) for w in (0.04, 0.05, 0.06, 0.07, 0.08)]
    assert 0 < np.argmax(tv) < 4
    result = restore(f, 0.16, potential=Fractional(0.1))
    assert psnr(result.image, truth) > max(tv) + 7
    assert np.diff(result.history).max() <= 0
    assert result.history[-1] == pytest.approx(energy(result.image, f, 0.16, Fractional(0.1)), 1e-5)
    t = np.linalg.norm(gradient(result.image), axis=0)
    assert_allclose(result.edge_weights, Fractional(0.1).derivative(t), atol=1e-4)


@pytest.mark.parametrize("p", [1, 0.5, 0.25])
def test_lagged_diffusivity_takes_the_steps_of_a_direct_solver(p, shapes):
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    f = shapes[1]
    points = np.eye(f.size).reshape(-1, *f.shape)
    d = sparse.csr_matrix(np.array([gradient(point).ravel() for point in points]).T)
    weight, u = 0.27 ** (2 - p), f
    for _ in range(5):
        diffusivity = ((gradient(u) ** 2).sum(axis=0) + 1e-6) ** (p / 2 - 1)
        matrix = (
            sparse.eye(f.size) + weight * d.T @ sparse.diags(np.tile(diffusivity.ravel(), 2)) @ d
        )
        u = spsolve(matrix.tocsc(), f.ravel()).reshape(f.shape)
    options = {"solver": "lagged_diffusivity", "max_num_iter": 5}
    ours = restore(f, weight, potential=Power(p=p, scale=1), **options).image
    assert_allclose(ours, u, atol=5e-3)


def test_el_hamidi_ends_near_its_fixed_point():
    """On a step, the jump j solves j = 1 − 2·weight·ω(j)/width, with ω = φ(j)/j."""
    phi = potentials.WeiXu(0.5)
    jump = optimize.brentq(lambda j: 1 - 2 * 0.2 * phi(j) / j - j, 0.01, 1)
    u = restore([0.0, 1.0], 0.2, potential=phi, solver="el_hamidi", tol=1e-9).image
    assert u[1] - u[0] == pytest.approx(jump, abs=1e-3)


@pytest.mark.parametrize("e", [0, 0.05, 0.6, 1])
def test_the_families_are_those_of_liu_and_gao(e):
    x, c = np.geomspace(0.01, 5, 20), 0.04
    old, new = (Graduated(Fractional(1), 1, e, bend, False) for bend in (None, c))
    assert_allclose(old(x), x / (1 + e * x))
    assert_allclose(1 / new(x), 1 / x + e * (c * x + e) / (1 + c * e * x))


@pytest.mark.parametrize("c", [None, 0.3])
@pytest.mark.parametrize(
    ("phi", "blend"), [(Fractional(2), False), (Log(2), False), (Power(), True)]
)
def test_a_family_runs_from_tv_to_its_potential(phi, blend, c):
    t, phi = np.geomspace(0.01, 5, 20), phi.replace(scale=2)
    first, middle, last = (Graduated(phi, 1, e, c, blend) for e in (0, 0.4, 1))
    assert_allclose(first(t), t)
    assert_allclose(last(t), phi(t))
    assert_allclose(middle.derivative(t), (middle(t + 1e-6) - middle(t - 1e-6)) / 2e-6, rtol=1e-5)


@pytest.mark.parametrize("splitting", ["image", "gradient"])
def test_the_splittings_alone_come_near_the_minimum(splitting, shapes):
    f, phi = shapes[1], Fractional(0.3)
    solver = {"name": "gnc", "splitting": splitting, "polish": False}
    result = restore(f, 0.12, potential=phi, solver=solver)
    assert (result.status, result.num_iter) == ("converged", 21)
    assert result.history[-1] == pytest.approx(energy(result.image, f, 0.12, phi), rel=1e-5)
    assert result.history[-1] < 1.1 * restore(f, 0.12, potential=phi).history[-1]


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("solver", list(Solver.registry))
def test_every_solver_deconvolves_up_to_the_border(solver, ndim, rng):
    """The scene goes on past the frame, bright at one side and dark at the other."""
    size = {1: 64, 2: 24, 3: 12}[ndim]
    scene = np.zeros((size + 8,) * ndim)
    scene[..., : size // 2 + 4] = 1
    psf, frame = psfs.gaussian([1.2] * ndim, [7] * ndim), (slice(4, -4),) * ndim
    f = ndimage.convolve(scene, psf)[frame] + 0.005 * rng.standard_normal((size,) * ndim)
    smooth = solver in ("el_hamidi", "half_quadratic")
    phi = potentials.Charbonnier(0.002) if smooth else Fractional(0.3)
    u = restore(f, 0.005, potential=phi, solver=solver, psf=psf, max_num_iter=30).image
    assert psnr(u, scene[frame]) > psnr(f, scene[frame]) + 6
    assert_allclose(u[..., [0, -1]], scene[frame][..., [0, -1]], atol=0.03)


class Arctan(Potential):
    def __call__(self, t):
        return 0.2 * np.arctan(t / 0.2)

    def derivative(self, t):
        return 1 / (1 + (t / 0.2) ** 2)


@dataclass(frozen=True)
class OwnCharbonnier(Potential):
    width: float

    def __call__(self, t):
        return np.sqrt(t**2 + self.width**2)

    def derivative(self, t):
        return t / np.sqrt(t**2 + self.width**2)


@pytest.mark.parametrize("solver", ["auto", "half_linear", "lagged_diffusivity", "gnc"])
def test_a_users_concave_potential_works_with_each_solver(solver, shapes):
    clean, f = shapes
    result = restore(f, 0.2, potential=Arctan(), solver=solver)
    assert psnr(result.image, clean) > psnr(restore(f, 0.1, potential="tv").image, clean) + 3
    assert_array_equal(restore(f, **result.parameters).image, result.image)


@pytest.mark.parametrize("solver", ["auto", "half_quadratic", "el_hamidi"])
@pytest.mark.parametrize("gain", [1e-6, 1, 1e6])
def test_a_users_smooth_potential_equals_the_built_in_one(solver, gain, shapes):
    f = shapes[1]
    own = restore(gain * f, gain * 0.2, potential=OwnCharbonnier(gain * 0.05), solver=solver)
    built_in = restore(f, 0.2, potential=potentials.Charbonnier(0.05), solver=solver)
    assert_allclose(own.image / gain, built_in.image, atol=1e-3)


@pytest.mark.parametrize(
    ("phi", "slope", "words"),
    [
        (lambda t: t**2, lambda t: t, "not the slope"),
        (lambda t: -t, lambda t: -np.ones_like(t), "decreases"),
        (lambda t: t**4, lambda t: 4 * t**3, "No solver does"),
    ],
)
def test_a_faulty_potential_is_refused(phi, slope, words):
    methods = {"__call__": staticmethod(phi), "derivative": staticmethod(slope)}
    with pytest.raises(ValueError, match=words):
        restore(np.arange(9.0), 1, potential=type("Faulty", (Potential,), methods)())


@pytest.mark.parametrize(
    ("potential", "solvers"),
    [
        (Fractional(), {"half_linear", "lagged_diffusivity", "gnc"}),
        (Power(p=0.3), {"half_linear", "lagged_diffusivity", "gnc"}),
        (Power(p=1.5), {"lagged_diffusivity", "el_hamidi"}),
        (potentials.Huber(), {"lagged_diffusivity", "half_quadratic", "el_hamidi"}),
    ],
)
def test_any_other_pair_is_refused_with_the_solvers_that_work(potential, solvers):
    assert set(suitable_solvers(PLAIN, potential)) == solvers
    for name in set(Solver.registry) - solvers:
        with pytest.raises(ValueError, match=f"{name}.* doesn't suit.*Use .*'lagged_diffusivity'"):
            restore(np.arange(9.0), 1, potential=potential, solver=name)
