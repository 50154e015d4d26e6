"""The tables on real acquisitions that have a repeat, or no truth at all."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_nonconvex import _io, restore

from . import peers
from .run import Run

_SOFT_TISSUE = (-160, 240)  # the window in which CT is scored, in Hounsfield units
_SETS = {
    "ct": "Low-dose CT",
    "mri_m4raw": "Low-field MRI",
    "mri_asl": "Perfusion MRI",
    "scmos": "sCMOS fluorescence",
    "sem": "Electron microscopy",
}


def _in_slices(x: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter(x, width, axes=(-2, -1))


def heads(run: Run) -> Iterator[tuple]:
    """Whole raw heads. The unit is the fine detail of the flattest tenth of the tissue."""
    yield ("Scan", "Largest local change", "Flat tissue left untouched")
    for kind in ("t1w", "flair", "t2w"):
        f, header = _io.read_image(run.path(f"real/mri/raw_{kind}.nii.gz"))
        f = f.astype(np.float32)
        u = restore(f, spacing=header.voxel_size).image
        tissue = _in_slices(f, 2) > 0.25 * np.percentile(f, 99)
        detail = np.sqrt(_in_slices(np.square(f - _in_slices(f, 2)), 2.5))[tissue]
        unit = np.percentile(detail, 10)
        change = np.sqrt(_in_slices(np.square(f - u), 2.5))[tissue] / unit
        untouched = np.mean(change[detail < 2 * unit] < 0.4)
        yield kind.upper().removesuffix("W"), f"{change.max():.1f}", f"{untouched:.0%}"


def repeats(run: Run) -> Iterator[tuple]:
    """Gains in dB against a repeat or a longer exposure, which has noise of its own."""
    yield ("Images", "Count", "The best blur", "Ours, slice by slice", "Ours")
    for prefix, name in _SETS.items():
        gains = [_gains(np.load(path), prefix) for path in run.path("repeats").glob(f"{prefix}*")]
        yield name, len(gains), *np.mean(gains, axis=0).tolist()


def _gains(pair: np.lib.npyio.NpzFile, prefix: str) -> tuple[float, float, float]:
    f = pair["noisy"].astype(float)
    truth = pair["truth"].astype(float)

    def error(u: np.ndarray) -> float:
        if prefix == "ct":
            return np.mean(np.square(u.clip(*_SOFT_TISSUE) - truth.clip(*_SOFT_TISSUE)))
        if "mri" not in prefix:  # the exposures differ
            u = np.polyval(np.polyfit(u.ravel(), truth.ravel(), 1), u)
        return np.mean(np.square(u - truth)[pair.get("mask", ...)])

    def gain(u: np.ndarray) -> float:
        return float(10 * np.log10(error(f) / error(u)))

    blur = peers.best_over(lambda width: gain(_in_slices(f, width)), 1.0, 1.08)
    spacing = pair["spacing"].tolist() if "spacing" in pair else None
    whole = gain(restore(f, spacing=spacing).image)
    return blur, gain(restore(f, axes=(1, 2)).image) if f.ndim == 3 else whole, whole
