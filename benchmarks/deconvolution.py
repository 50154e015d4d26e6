"""python -m benchmarks.deconvolution [--write]: automatic deconvolution beside Richardson-Lucy."""

import sys
import time
import warnings

import numpy as np
from scipy import ndimage, signal
from skimage import data

from napari_nonconvex import psfs, restore
from napari_nonconvex._image import phantoms

from . import pages

OFFSET = 100
OPTICS = {"numerical_aperture": 1.3, "wavelength": 520}
COUNTS = (2, 4, 8, 15, 30, 60, 120)


def threads(rng, shape, count):
    image = np.zeros(shape)
    for _ in range(count):
        heading = rng.normal(size=len(shape)) + 0.04 * rng.normal(size=(500, len(shape))).cumsum(0)
        path = (0.3 * heading / np.linalg.norm(heading, axis=1, keepdims=True)).cumsum(0)
        np.add.at(
            image, tuple((path + rng.uniform(0, shape)).astype(int).T % np.c_[list(shape)]), 1
        )
    return ndimage.gaussian_filter(image, 0.9)


def cases(rng):
    """A name, the scene, its true PSF, and the PSF that the methods are given."""
    plane, narrow = (psfs.widefield(**OPTICS, spacing=(s, s)) for s in (0.05, 0.05 / 1.15))
    yield "histology, 2-D", 255.0 - data.immunohistochemistry()[:300, :300, 0], plane, plane
    yield "threads, 2-D", threads(rng, (300, 300), 50), plane, plane
    yield "threads, 2-D, PSF 15% too wide", threads(rng, (300, 300), 50), plane, narrow
    stack = OPTICS | {"spacing": (0.25, 0.1, 0.1)}
    confocal, wide = psfs.confocal(**stack), psfs.widefield(**stack, shape=(25, 49, 49))
    deep = psfs.widefield(**stack, shape=(25, 49, 49), sample_index=1.38, sample_depth=3)
    yield "vesicles, confocal", phantoms.vesicles((40, 112, 112)), confocal, confocal
    yield "threads, widefield", threads(rng, (56, 144, 144), 80), wide, wide
    yield "threads, widefield, unknown aberration", threads(rng, (56, 144, 144), 80), deep, wide
    far_too_wide = psfs.widefield(**OPTICS, spacing=(0.05 / 1.5,) * 2)
    yield "threads, 2-D, PSF 50% too wide", threads(rng, (300, 300), 50), plane, far_too_wide
    points = ndimage.gaussian_filter(1.0 * (rng.random((300, 300)) < 0.004), 0.6)
    yield "points, 2-D", points, plane, plane


def row(name, scene, true_psf, psf, photons, rng):
    blurred = signal.fftconvolve(scene, true_psf, "valid").clip(0)
    truth = scene[tuple(slice(n // 2, -(n // 2)) for n in true_psf.shape)] * photons / blurred.max()
    f = rng.normal(OFFSET + rng.poisson(blurred * photons / blurred.max()), 1.5).astype(np.float32)

    def run(order):
        start = time.process_time()
        u = restore(f, psf=psf, order=order).image
        return psnr(u), time.process_time() - start

    def psnr(u):
        return 10 * np.log10(np.ptp(truth) ** 2 / np.mean((u - OFFSET - truth) ** 2))

    lucy = {
        n: run({"name": "richardson_lucy", "num_iter": n, "background": OFFSET}) for n in COUNTS
    }
    (ours, seconds), best = run("auto"), max(COUNTS, key=lucy.get)
    scores = (f"{x:.1f}" for x in (psnr(f), lucy[30][0]))
    times = f"{seconds / lucy[30][1]:.1f}"
    return name, photons, *scores, f"{lucy[best][0]:.1f} ({best})", f"{ours:.1f}", times


def main():
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    rows = [row(*case, photons, rng) for case in cases(rng) for photons in (30, 3000)]
    header = ("Scene", "Photons", "Input", "30 iterations", "The best (count)", "Ours", "Time")
    print(table := pages.table(header, rows))
    if "--write" in sys.argv:
        pages.fill("benchmarks.md", "deconvolution", table)


if __name__ == "__main__":
    main()
