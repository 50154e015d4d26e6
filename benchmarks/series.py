"""[NAPARI_NONCONVEX_DATA=folder] python -m benchmarks.series [--write]"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage, stats
from skimage import data

from napari_nonconvex import restore

from . import pages

METHODS = {"Input": None, "Frame by frame": 0, "Joined": 1}


def restored(f):
    for weight in METHODS.values():
        yield f if weight is None else restore(f, series_axis=0, series_weight=weight).image


def movie(rng, drift):
    tissue = ndimage.gaussian_filter(255.0 - data.immunohistochemistry()[..., 0], 1) / 25
    still = np.stack(
        [ndimage.shift(tissue[:160, :160], drift * t)[50:146, 50:146] for t in range(48)]
    )
    flashes = np.zeros(still.shape)
    flashes[tuple(rng.integers(4, np.subtract(still.shape, 4), (60, 3)).T)] = 1
    flashes = 110 * ndimage.gaussian_filter(flashes, (0, 1.5, 1.5))
    truth, name = still + flashes, "Drifting" if drift else "Still"
    results = list(restored(rng.poisson(truth)))
    yield (
        f"{name}: dB",
        *(f"{20 * np.log10(np.ptp(truth) / np.std(u - truth)):.1f}" for u in results),
    )
    heights = (np.vdot(u - still, flashes) / np.vdot(flashes, flashes) for u in results)
    yield f"{name}: height of the flashes", *(f"{height:.0%}" for height in heights)


def functional(rng):
    anatomy = 500 + 1000 * ndimage.gaussian_filter(rng.normal(size=(8, 40, 40)), 1.5)
    task = np.arange(60) // 10 % 2 == 1
    active = ndimage.binary_dilation(rng.random(anatomy.shape) < 0.002, iterations=2)
    quiet = ~ndimage.binary_dilation(active, iterations=2)
    run = rng.normal(anatomy * (1 + 0.03 * np.multiply.outer(task, active)), 15)
    tests = (stats.ttest_ind(u[task], u[~task], alternative="greater") for u in restored(run))
    shares = (np.mean(test.pvalue[quiet] < 1e-3) for test in tests)
    yield "fMRI: false positives at p < 0.001", *(f"{share:.2%}" for share in shares)


def bundles(rng):
    """Twelve directions are few for a principal-component method, which takes fibres for noise."""
    from dipy.core.gradients import gradient_table
    from dipy.denoise.localpca import mppca
    from dipy.reconst.dti import TensorModel
    from scipy.spatial import KDTree

    def directions(count):
        vectors = rng.normal(size=(count, 3))
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    shape = (16, 48, 48)
    seeds = rng.uniform(0, shape, (150, 3))
    cells = KDTree(seeds).query(np.moveaxis(np.indices(shape), 0, -1))[1]
    is_white = (rng.random(len(seeds)) < 0.6)[cells]
    gradients = np.vstack([np.zeros(3), directions(12)])
    along = np.square(directions(len(seeds))[cells] @ gradients.T)
    diffusivity = np.where(is_white[..., None], 0.35 + 1.3 * along, 0.75 + 0.2 * along)  # µm²/ms
    is_weighted = gradients.any(axis=1)
    truth = np.where(is_white, 800, 1000)[..., None] * np.exp(-diffusivity * is_weighted)
    truth = ndimage.gaussian_filter(truth, (0.4, 0.4, 0.4, 0))
    f = np.hypot(rng.normal(truth, 30), rng.normal(0, 30, truth.shape))
    model = TensorModel(gradient_table(1000 * is_weighted, bvecs=gradients))
    true = model.fit(truth).fa[is_white]
    results = {
        "raw": f,
        "MP-PCA": mppca(f, patch_radius=2),
        "ours": restore(f, series_axis=3).image,
    }
    errors = {name: model.fit(u).fa[is_white] - true for name, u in results.items()}
    biases = ", ".join(f"{name} {e.mean() / true.mean():+.1%}" for name, e in errors.items())
    spreads = ", ".join(f"{name} {np.sqrt(np.mean(e**2)):.3f}" for name, e in errors.items())
    yield f"FA of simulated white matter in 12 directions. Bias: {biases}. RMS error: {spreads}."


def diffusion(folder):
    import nibabel
    from dipy.core.gradients import gradient_table
    from dipy.denoise.localpca import mppca
    from dipy.reconst.dti import TensorModel

    def read(name):
        return np.asarray(nibabel.load(folder / "real/mri" / name).dataobj, float)

    stem, f = folder / "real/mri/dwi_64dir_small", read("dwi_64dir_small.nii")
    model = TensorModel(gradient_table(f"{stem}.bval", bvecs=f"{stem}.bvec"))
    methods = (lambda x: mppca(x, patch_radius=2), lambda x: restore(x, series_axis=3).image)
    raw, theirs, ours = (model.fit(u).fa.mean() for u in (f, *(method(f) for method in methods)))
    yield f"Mean FA of a 64-direction crop: raw {raw:.3f}, MP-PCA {theirs:.3f}, ours {ours:.3f}."
    for series in (f, read("dwi_brain.nii.gz")):
        marks = [time.perf_counter()]
        marks += [(method(series), time.perf_counter())[1] for method in methods]
        ratio = np.divide(*np.diff(marks)[::-1])
        yield f"On {'×'.join(map(str, series.shape))} we take {ratio:.2g} times as long as MP-PCA."


def main():
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    text = pages.table(("", *METHODS), [*movie(rng, 0), *movie(rng, 1), *functional(rng)])
    lines = list(bundles(rng))
    if folder := os.getenv("NAPARI_NONCONVEX_DATA"):
        lines += diffusion(Path(folder))
    text += "\n\n" + "\n".join(f"- {line}" for line in lines)
    print(text)
    if "--write" in sys.argv:
        pages.fill("benchmarks.md", "series", text)


if __name__ == "__main__":
    main()
