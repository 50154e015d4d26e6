"""Threads, and the kernel beside the machine's memory bandwidth."""

from functools import partial

import numpy as np

from napari_nonconvex import potentials
from napari_nonconvex._energy.differences import Differences
from napari_nonconvex._energy.problem import Problem
from napari_nonconvex._kernels.threads import available_cores, run_all
from napari_nonconvex._solvers.inner.primal_dual import PrimalDual

from .images import named, noisy, truth
from .timing import Row, in_turn
from .total_variation import ours

# A 3-D iteration reads f, u, ū and three components of p, and writes all but f.
BYTES_PER_VOXEL = 4 * (6 + 5)


def bandwidth():
    cores = available_cores()
    arrays = list(np.ones((cores, 2**27 // cores), np.float32))
    f = noisy(truth((64, 512, 512)))[None]
    problem = Problem(f, 0.1, potentials.TV(), Differences((1, 1, 1)), workers=cores)
    inner = PrimalDual(problem, squared=False)
    stream, sweeps = in_turn(
        lambda: run_all(lambda array: np.negative(array, out=array), arrays),
        lambda: list(inner.iterate(32)),
    )
    memory, kernel = 2**30 / stream / 1e9, 32 * BYTES_PER_VOXEL * f.size / sweeps / 1e9
    return (
        f"A TV iteration takes {sweeps / 32 / f.size * 1e9:.2f} ns a voxel, which is "
        f"{kernel / memory:.1f} times the memory's bandwidth."
    )


def run(quick):
    f = noisy(truth((48, 128, 128) if quick else (64, 512, 512)))
    times = in_turn(*(partial(ours, f, num_workers=n) for n in (1, 2)), budget=5)
    yield Row(f"TV, {named(f.shape)}", "ourselves on one thread", *times)
    yield bandwidth()
