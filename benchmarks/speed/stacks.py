"""What users run on stacks. The real ones come from the folder in NAPARI_NONCONVEX_DATA."""

import importlib.util
import os
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

from napari_nonconvex import _io, potentials, restore

from .images import named, noisy
from .timing import Row, in_turn


def automatic(folder):
    nuclei = tifffile.imread(folder / "volumes/nuclei_confocal.tif").astype(np.float32)
    f = np.pad(nuclei, [(0, 0), (0, 256), (0, 256)], "symmetric")
    restore(f[:16, :64, :64])  # loads the kernels
    calls = (partial(restore, f, num_workers=count) for count in (1, 2))
    blur, one, two = in_turn(partial(ndimage.gaussian_filter, f, 2), *calls, budget=60)
    yield Row(f"`restore(stack)`, {named(f.shape)}", "a Gaussian filter", blur, two)
    yield Row("The same", "ourselves on one thread", one, two)


def beside_patches(brain):
    """On the crop whose scores the quality benchmark gives."""
    sigma = 0.09 * brain.max()
    real, imaginary = np.random.default_rng(1).normal(0, sigma, (2, *brain.shape))
    f = np.hypot(brain + real, imaginary)
    work, ours = f"`restore(T1)`, {named(f.shape)}", partial(restore, f)
    if not (importlib.util.find_spec("dipy") and importlib.util.find_spec("bm4d")):
        yield "DIPY and BM4D are not both installed."
        return
    from bm4d import bm4d
    from dipy.denoise.nlmeans import nlmeans

    means = partial(nlmeans, f, sigma, rician=True, num_threads=-1)
    yield Row(work, "DIPY's non-local means", *in_turn(means, ours))
    yield Row("The same", "BM4D", *in_turn(partial(bm4d, f, sigma), ours))


def flattening(brain):
    """On [0, 1], which the peer's default weight is meant for."""
    f = noisy(brain, 11) / 255
    ours = partial(restore, f, 70 / 255, potential=potentials.Fractional(16 / 255), tol=1e-3)
    times = in_turn(partial(denoise_tv_chambolle, f), ours, budget=6)
    yield Row(f"`fractional`, flattening {named(f.shape)}", "Chambolle's default call", *times)


def run(quick):
    if not (folder := os.environ.get("NAPARI_NONCONVEX_DATA")):
        yield "The real stacks were left out, since NAPARI_NONCONVEX_DATA is not set."
        return
    brain = _io.read_image(Path(folder, "volumes/mri_t1_template.nii.gz"))[0].astype(float)
    if not quick:
        yield from automatic(Path(folder))
        yield from beside_patches(brain[76:100, 40:140, 10:110])
    yield from flattening(brain[74:106, 20:212, 18:178])
