"""TV, to 1e-3 of the optimal energy."""

import importlib.util
from functools import partial

import numpy as np
from skimage.restoration import denoise_tv_bregman, denoise_tv_chambolle

from napari_nonconvex import restore
from napari_nonconvex._kernels.threads import available_cores

from .images import SIGMA, named, noisy, truth
from .timing import Row, fewest, in_turn, timed

WEIGHT, EXCESS = SIGMA, 1e-3
SHAPES = ((512, 512), (2048, 2048), (48, 128, 128), (64, 512, 512))


def energy(u, f, isotropic=True):
    steps = [np.diff(u, axis=a, append=u.take([-1], a)) for a in range(u.ndim)]
    lengths = np.sqrt(sum(d * d for d in steps)) if isotropic else sum(map(abs, steps))
    return np.square(u - f).sum(dtype=float) / 2 + WEIGHT * lengths.sum(dtype=float)


def ours(f, tol=EXCESS, **options):
    """The whole call, which stops on its own duality gap and also makes the edge map."""
    return restore(f, WEIGHT, potential="tv", tol=tol, **options).image


def chambolle(f, count):
    return denoise_tv_chambolle(f, WEIGHT, eps=0, max_num_iter=count)


def prox_tv(f, count, method):
    import prox_tv

    if f.ndim == 2:
        return prox_tv.tv1_2d(f, WEIGHT, available_cores(), count, method)
    return prox_tv.tvgen(f, [WEIGHT] * 3, [1, 2, 3], [1] * 3, available_cores(), count)


def race(peer, f, optimum, guess, isotropic=True):
    """The peer's fewest iterations, its time and ours."""

    def error_at(count):
        seconds, u = timed(partial(peer, f, count))
        return seconds, energy(u, f, isotropic) / optimum - 1

    count, seconds = fewest(error_at, EXCESS, guess)
    if seconds > 5:  # too long to repeat
        return count, seconds, *in_turn(partial(ours, f))
    return count, *in_turn(partial(peer, f, count), partial(ours, f))


def compiled_peers(f, optimum, work):
    """proxTV takes the sum of |differences| for TV, so it's held to the optimum of that energy."""
    if importlib.util.find_spec("prox_tv"):
        methods = ("dr", "pd", "kolmogorov") if f.ndim == 2 else ("pd",)
        own = energy(prox_tv(f, 150 * (f.ndim - 1), methods[-1]), f, isotropic=False)
        races = [race(partial(prox_tv, method=m), f, own, 20, False) for m in methods]
        count, *times = min(races, key=lambda entry: entry[1])
        yield Row(work, f"proxTV, {count} iterations", *times)
    else:
        yield "proxTV is not installed."
    if f.ndim == 2:
        images = (denoise_tv_bregman(f, k / WEIGHT, 100, 0) for k in (0.35, 0.5, 0.7, 1))
        excess = min(energy(u, f) for u in images) / optimum - 1
        yield f"scikit-image's split Bregman stops {excess:.1%} above the minimum."


def run(quick):
    count = 200
    for shape in SHAPES:
        small = np.prod(shape) < 1e6
        if quick and not small:
            continue
        f, work = noisy(truth(shape)), f"TV, {named(shape)}"
        optimum = energy(ours(f, 1e-5), f)
        if energy(ours(f), f) > optimum * (1 + EXCESS):
            raise RuntimeError(f"{work} stopped short of its tolerance.")
        count, *times = race(chambolle, f, optimum, count)
        yield Row(work, f"Chambolle, {count} iterations", *times)
        if small:
            yield from compiled_peers(f, optimum, work)
