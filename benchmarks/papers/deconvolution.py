"""The blurred Shepp-Logan phantom, beside scikit-image's Richardson-Lucy and Wiener filter."""

import itertools

import numpy as np
from skimage import data, restoration

from napari_nonconvex import potentials, psfs, restore

from ..pages import figure, table
from .common import best, blurred, noisy, octaves, psnr, show


def run():
    truth, psf = data.shepp_logan_phantom(), psfs.gaussian([2, 2])
    f = noisy(blurred(truth, psf), 0.01).astype(np.float32)

    def lucy(count):
        return restoration.richardson_lucy(np.maximum(f, 0), psf, round(count))

    def wiener(balance):
        return np.clip(restoration.wiener(f, psf, balance), 0, 1)

    def tv(weight):
        return restore(f, weight, potential="tv", psf=psf, nonnegative=True).image

    def fractional(pair):
        phi = potentials.Fractional(pair[1])
        return restore(f, pair[0], potential=phi, psf=psf, nonnegative=True).image

    pairs = itertools.product(octaves(0.002, 0.032, 1), (0.1, 0.3))
    methods = {
        "Richardson-Lucy": (lucy, octaves(8, 512), "{:.0f} iterations"),
        "Wiener": (wiener, octaves(1e-4, 0.1), "balance {:.2g}"),
        "TV": (tv, octaves(1.25e-4, 0.002, 1), "weight {:.2g}"),
        "Fractional": (fractional, pairs, "weight {0[0]:.2g}, scale {0[1]:.2g}"),
    }
    made, axes = figure(1, 5, 11, 2.6)
    view, rows = np.s_[230:390, 120:280], [("Observed", "", f"{psnr(f, truth):.1f}")]
    show(axes[0, 0], f[view], "Observed", (0, 0.5))
    for axis, (name, (method, grid, form)) in zip(axes[0, 1:], methods.items(), strict=True):
        value, u = best(method, grid, truth)
        rows.append((name, form.format(value), f"{psnr(u, truth):.1f}"))
        show(axis, u[view], name, (0, 0.5))
    return [table(("Method", "Best parameters", "PSNR in dB"), rows)], made
