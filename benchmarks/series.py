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
    if folder := os.getenv("NAPARI_NONCONVEX_DATA"):
        text += "\n\n" + "\n".join(f"- {line}" for line in diffusion(Path(folder)))
    print(text)
    if "--write" in sys.argv:
        pages.fill("benchmarks.md", "series", text)


if __name__ == "__main__":
    main()
