"""The nonconvex models and the automatic path, on 512² images."""

import importlib.util
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skimage import data, restoration, transform

from napari_nonconvex import potentials, restore
from napari_nonconvex._image import phantoms

from .images import SIGMA, noisy, psnr, truth
from .timing import Row, in_turn, timed


def fractional():
    """Each image at about its best weight and scale."""
    phantom = transform.resize(data.shepp_logan_phantom(), (512, 512), order=0)
    for name, clean, weight, scale in (
        ("photograph", truth((512, 512)), 1.0, 8),
        ("phantom", phantom, 3.2, 2),
    ):
        f, phi = noisy(clean, 0.05), potentials.Fractional(0.05 * scale)
        ours = partial(restore, f, 0.05 * weight, potential=phi)
        peer = partial(restoration.denoise_tv_chambolle, f)
        work = f"`fractional`, {name}: {psnr(ours().image, clean):.1f} dB"
        label = f"Chambolle's default call: {psnr(peer(), clean):.1f} dB"
        yield Row(work, label, *in_turn(peer, ours))


def automatic():
    clean = truth((512, 512))
    f = noisy(clean)
    ours = partial(restore, f)
    work = f"`restore(image)`: {psnr(ours().image, clean):.1f} dB"
    means = partial(restoration.denoise_nl_means, f, 5, 6, 0.6 * SIGMA, sigma=SIGMA)
    label = f"non-local means, given σ: {psnr(means(), clean):.1f} dB"
    yield Row(work, label, *in_turn(means, ours))
    if importlib.util.find_spec("bm3d"):
        import bm3d

        peer = partial(bm3d.bm3d, f, SIGMA)
        yield Row(work, f"BM3D, given σ: {psnr(peer(), clean):.1f} dB", *in_turn(peer, ours))
    else:
        yield "BM3D is not installed."


def direct_steps(f, weight, p, steps):
    """Chartrand's lagged diffusivity, with his ε² of 1e-6."""
    eye = sparse.eye(len(f))
    d = sparse.diags([np.r_[-np.ones(len(f) - 1), 0], np.ones(len(f) - 1)], [0, 1])
    parts, u = (sparse.kron(d, eye, "csr"), sparse.kron(eye, d, "csr")), f.ravel().astype(float)
    for _ in range(steps):
        lagged = sparse.diags((sum((part @ u) ** 2 for part in parts) + 1e-6) ** (p / 2 - 1))
        matrix = sparse.eye(f.size) + weight * sum(part.T @ lagged @ part for part in parts)
        u = spsolve(matrix.tocsc(), f.ravel().astype(float), permc_spec="MMD_AT_PLUS_A")
    return u.reshape(f.shape)


def lagged_diffusivity():
    clean = phantoms.koch_snowflake()
    f, phi = noisy(clean, 0.25), potentials.Power(p=0.25, scale=1)
    ours = partial(restore, f, 0.1, potential=phi, solver="lagged_diffusivity", max_num_iter=15)
    seconds, u = timed(partial(direct_steps, f, 0.1, 0.25, 15))
    work = f"15 steps of lagged diffusivity, p = ¼: {psnr(ours().image, clean):.2f} dB"
    yield Row(work, f"`spsolve`: {psnr(u, clean):.2f} dB", seconds, *in_turn(ours))


def run(quick):
    yield from automatic()
    yield from fractional()
    if not quick:
        yield from lagged_diffusivity()
