"""How far `restore_tiled` lies from `restore`, at default settings and on small tiles.

The real images come from the folder that NAPARI_NONCONVEX_DATA names, and are left out without it.
With them, the table goes into docs/benchmarks.md.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import tifffile
from pages import fill, table
from scipy import ndimage
from skimage import data

from napari_nonconvex import _io, psfs, restore, restore_tiled
from napari_nonconvex._base.cancelling import Watcher
from napari_nonconvex._image import phantoms
from napari_nonconvex._pipeline.arguments import Arguments
from napari_nonconvex._pipeline.run import resolve
from napari_nonconvex._pipeline.tiles.tiling import Tiling


def cases(folder):
    """Name, noisy image, truth, side of a tile, and options."""
    rng = np.random.default_rng(0)
    phantom, photograph, head = data.shepp_logan_phantom(), data.camera() / 255, phantoms.head()
    yield "Shepp-Logan", rng.normal(phantom, 0.05), phantom, 128, {}
    yield "photograph", rng.normal(photograph, 0.05), photograph, 128, {}
    yield "3-D head phantom", rng.normal(head, 0.05), head, 64, {}
    astroid = phantoms.astroid(256)
    yield "one flat shape", rng.normal(astroid, 0.05), astroid, 128, {}
    psf = psfs.gaussian((2, 2))
    blurred = rng.normal(ndimage.convolve(photograph, psf), 0.02)
    yield "photograph, deconvolved", blurred, photograph, 128, {"psf": psf}
    if folder:
        for path in sorted(Path(folder, "pairs").glob("*_noisy.tif"))[::5]:
            truth = tifffile.imread(str(path).replace("_noisy.tif", "_truth.tif"))
            yield path.name.removesuffix("_noisy.tif"), tifffile.imread(path), truth, 128, {}
        brain = _io.read_image(Path(folder, "volumes", "mri_t1_template.nii.gz"))[0]
        brain = brain[50:146, 20:148, 20:148].astype(float)
        real, imaginary = rng.normal(0, 0.05 * brain.max(), (2, *brain.shape))
        yield "T1 template, Rician noise", np.hypot(brain + real, imaginary), brain, 64, {}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def error(result, truth):
    """The RMS error after a straight-line fit, since the exposures of a pair differ."""
    line = np.polynomial.Polynomial.fit(result.ravel().astype(float), truth.ravel(), 1)
    return rms(line(result) - truth)


def main():
    warnings.simplefilter("ignore")
    folder, rows = os.environ.get("NAPARI_NONCONVEX_DATA"), []
    for name, image, truth, side, options in cases(folder):
        image = image.astype(np.float32)
        whole = restore(image, **options)
        parameters = whole.parameters
        tiled = restore_tiled(image, chunks=side, **parameters).image.compute()
        difference = (tiled - whole.image) / parameters["noise"]["sigma"]
        steps = np.diff(difference)[..., side - 1 :: side]
        loss = 20 * np.log10(error(tiled, truth) / error(whole.image, truth))
        order = parameters["order"]
        order = order["name"] if isinstance(order, dict) else order
        recipe = resolve(image, Arguments.parse(image.shape, **parameters), Watcher())
        overlap = max(Tiling.of(image, recipe).margins)
        figures = f"{rms(difference):.3f}", f"{rms(steps):.3f}", f"{round(loss, 3) + 0:.3f}"
        rows.append((name, order, side, overlap, *figures))
    header = "Image", "Order", "Tile", "Overlap", "Difference, σ", "At the cuts, σ", "Loss, dB"
    print(text := table(header, rows))
    if folder:
        fill("benchmarks.md", "seams", text)


if __name__ == "__main__":
    main()
