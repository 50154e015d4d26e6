"""Each convex model against CVXPY or a closed form, with matrices built apart from the package."""

import functools

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, ndimage, sparse

from napari_nonconvex import potentials, restore

GRIDS = [((40,), (1,)), ((11, 13), (1, 1)), ((5, 6, 7), (2.5, 1, 1.25))]
S = 0.2
# Each potential, and the same φ for CVXPY as a function of t = |∇u|.
CONVEX = [
    (potentials.TV(), lambda t: t),
    (potentials.Quadratic(S), lambda t: t**2 / (2 * S)),
    (potentials.Huber(S), lambda t: cp.huber(t, S) / (2 * S)),
    (potentials.Charbonnier(S), lambda t: cp.norm(cp.vstack([t, S + 0 * t]), axis=0) - S),
    (potentials.WeiXu(S), lambda t: t - S + S**2 * cp.inv_pos(S + t)),
    (potentials.Power(p=1.5, scale=S), lambda t: S * (t / S) ** 1.5 / 1.5),
    (
        potentials.QuasiDuration(beta=0.75, scale=S),
        lambda t: S * (cp.norm(cp.vstack([t / S, 1 + 0 * t]), axis=0) ** 1.5 - 1) / 1.5,
    ),
]


def gradient_matrices(shape, spacing):
    def along(axis):
        factors = [sparse.eye(n) for n in shape]
        n = shape[axis]
        factors[axis] = sparse.diags([-np.r_[np.ones(n - 1), 0], np.ones(n - 1)], [0, 1])
        return functools.reduce(sparse.kron, factors) / spacing[axis]

    return [along(axis) for axis in range(len(shape))]


def minimum(f, weight, phi, spacing, psf=None, nonnegative=False):
    """The least energy, and the image. With a PSF, u has a margin that no data lie on."""
    shape, matrix, emphasis = f.shape, sparse.eye(f.size), 1
    frame = tuple(slice(None) for _ in shape)
    if psf is not None:
        shape = [fft.next_fast_len(n + k - 1, True) for n, k in zip(shape, psf.shape, strict=True)]
        frame = tuple(
            slice((m - n) // 2, (m + n) // 2) for m, n in zip(shape, f.shape, strict=True)
        )
        points = np.eye(np.prod(shape)).reshape(-1, *shape)
        columns = [ndimage.convolve(x, psf, mode="constant")[frame].ravel() for x in points]
        matrix = sparse.csr_matrix(np.transpose(columns))
        seen = np.sum(columns, axis=1).reshape(shape)
        margins = [(part.start, m - part.stop) for part, m in zip(frame, shape, strict=True)]
        emphasis = np.maximum(seen / np.pad(seen[frame], margins, "edge"), 0.1).ravel()
    u, t = cp.Variable(matrix.shape[1], nonneg=nonnegative), cp.Variable(matrix.shape[1])
    gradient = cp.vstack([d @ u for d in gradient_matrices(shape, spacing)])
    known = np.isfinite(f.ravel())
    energy = cp.sum_squares(matrix.tocsr()[known] @ u - f.ravel()[known]) / 2
    energy += weight * cp.sum(cp.multiply(emphasis, phi(t)))
    problem = cp.Problem(cp.Minimize(energy), [cp.norm(gradient, axis=0) <= t])
    return problem.solve(cp.CLARABEL), u.value.reshape(shape)[frame]


def blocks(shape, rng):
    clean = ndimage.gaussian_filter(rng.standard_normal(shape), 1.5) > 0
    return clean + 0.1 * rng.standard_normal(shape)


def lopsided_psf(ndim):
    return functools.reduce(np.multiply.outer, [np.array([0.15, 0.6, 0.25])] * ndim)


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
@pytest.mark.parametrize(("potential", "phi"), CONVEX, ids=[p.name for p, _ in CONVEX])
def test_denoising_reaches_the_least_energy(shape, spacing, potential, phi, rng):
    f = blocks(shape, rng).astype(np.float32)
    least, _ = minimum(f, 0.15, phi, spacing)
    result = restore(f, 0.15, potential=potential, spacing=spacing)
    u = result.image.ravel().astype(float)
    t = np.sqrt(sum((d @ u) ** 2 for d in gradient_matrices(shape, spacing)))
    energy = ((u - f.ravel()) ** 2).sum() / 2 + 0.15 * potential(t).sum()
    assert result.status == "converged"
    assert energy == pytest.approx(least, rel=1e-4)
    assert result.history[-1] == pytest.approx(energy, rel=1e-4)


@pytest.mark.parametrize(("shape", "spacing"), [*GRIDS[:2], ((4, 4, 6), (2.5, 1, 1.25))])
@pytest.mark.parametrize(("potential", "phi"), CONVEX, ids=[p.name for p, _ in CONVEX])
def test_deconvolution_reaches_the_least_energy(shape, spacing, potential, phi, rng):
    f, psf = blocks(shape, rng), lopsided_psf(len(shape))
    least, expected = minimum(f, 0.05, phi, spacing, psf)
    result = restore(f, 0.05, potential=potential, spacing=spacing, psf=psf, tol=2e-6)
    assert result.status == "converged"
    assert result.history[-1] == pytest.approx(least, rel=1e-4)
    assert_allclose(result.image, expected, atol=0.02)


@pytest.mark.filterwarnings("ignore:.*count as missing")
@pytest.mark.parametrize(
    ("solver", "blurred"),
    [({"name": "half_linear", "inner": "chambolle"}, False)]
    + [(name, b) for name in ("half_linear", "lagged_diffusivity", "gnc") for b in (False, True)],
)
@pytest.mark.parametrize("case", ["plain", "nonnegative", "missing"])
def test_every_solver_finds_the_tv_solution(solver, blurred, case, rng):
    f, psf = blocks((9, 10), rng) - 0.1, lopsided_psf(2) if blurred else None
    if case == "missing":
        f[2:4, 3:6] = f[7, 7] = np.nan
    options = {"psf": psf, "nonnegative": case == "nonnegative"}
    least, expected = minimum(f, 0.1, lambda t: t, (1, 1), **options)
    # So small an image is nearly all margin or gap, which settles last.
    tol = 1e-5 if blurred or case == "missing" else None
    result = restore(f, 0.1, potential="tv", solver=solver, tol=tol, **options)
    assert result.status == "converged"
    assert result.history[-1] == pytest.approx(least, rel=1e-3)
    assert_array_equal(np.isnan(result.image), np.isnan(f))
    assert np.sqrt(np.nanmean((result.image - expected) ** 2)) < 0.01


@pytest.mark.filterwarnings("ignore:.*count as missing")
@pytest.mark.parametrize("solver", ["half_linear", "lagged_diffusivity", "gnc"])
def test_a_large_hole_acts_as_a_border(solver, rng):
    f = blocks((40, 120), rng)
    f[:, 30:90] = np.nan
    result = restore(f, 0.1, potential="tv", solver=solver)
    assert result.status == "converged"
    for side in (np.s_[:, :30], np.s_[:, 90:]):
        alone = restore(f[side], 0.1, potential="tv").image
        assert np.sqrt(np.mean((result.image[side] - alone) ** 2)) < 0.01


def test_channels_share_one_norm(rng):
    f = np.stack([blocks((8, 9), rng) for _ in range(3)], axis=-1)
    u = cp.Variable((72, 3))
    gradient = cp.hstack([d @ u for d in gradient_matrices((8, 9), (1, 1))])
    energy = cp.sum_squares(u - f.reshape(72, 3)) / 2 + 0.2 * cp.sum(cp.norm(gradient, axis=1))
    cp.Problem(cp.Minimize(energy)).solve(cp.CLARABEL)
    result = restore(f, 0.2, potential="tv", channel_axis=-1, tol=1e-8)
    assert_allclose(result.image, u.value.reshape(f.shape), atol=2e-4)


def test_tv_lowers_a_step_by_weight_over_width():
    step = np.repeat([0.0, 1.0], 20)
    u = restore(step, 2.0, potential="tv", tol=1e-8).image
    assert_allclose(u, np.repeat([0.1, 0.9], 20), atol=1e-4)


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_quadratic_divides_the_cosine_transform(shape, spacing, rng):
    f = blocks(shape, rng)
    angles = np.ix_(*(np.pi * np.arange(n) / n for n in shape))
    laplacian = sum((2 - 2 * np.cos(a)) / h**2 for a, h in zip(angles, spacing, strict=True))
    expected = fft.idctn(fft.dctn(f) / (1 + 3 / S * laplacian))
    result = restore(f, 3, potential=potentials.Quadratic(S), spacing=spacing, tol=1e-10)
    assert_allclose(result.image, expected, atol=1e-5)


def test_the_weight_is_that_of_scikit_image(rng):
    from skimage.restoration import denoise_tv_chambolle

    f = blocks((24, 24), rng)
    expected = denoise_tv_chambolle(f, 0.1, eps=0, max_num_iter=3000)
    assert_allclose(restore(f, 0.1, potential="tv", tol=1e-7).image, expected, atol=2e-3)


@pytest.mark.parametrize("weight", [1e2, 1e6, 1e30])
def test_a_huge_weight_gives_the_mean(weight, rng):
    f = blocks((20, 21), rng).astype(np.float32)
    result = restore(f, weight, potential="tv")
    assert result.status == "converged"
    assert_allclose(result.image, f.mean(), atol=1e-3)


@pytest.mark.parametrize("weight", [1e-6, 1e-30])
def test_a_tiny_weight_gives_the_image(weight, rng):
    f = blocks((20, 21), rng).astype(np.float32)
    result = restore(f, weight, potential="tv")
    assert result.status == "converged"
    assert_allclose(result.image, f, atol=1e-5)


def test_a_pull_of_exactly_one_at_zero_gives_the_result_of_a_slightly_weaker_one(rng):
    f = rng.normal(0, 0.04, 5)
    options = {"potential": {"name": "wei_xu", "scale": 0.2}, "solver": "half_quadratic"}
    exact, weaker = (restore(f, weight, **options).image for weight in (0.1, 0.0999))
    assert np.abs(exact - weaker).max() < 2e-4
