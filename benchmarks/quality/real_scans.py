"""The tables on real acquisitions that have a repeat, or no truth at all."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage

from napari_nonconvex import _io, restore

from . import peers
from .run import Run

_SOFT_TISSUE = (-160, 240)  # the window in which CT is scored, in Hounsfield units
_SPARSE = slice(4, None, 8)  # the slices of a head on which the peers are scored
_TUNING = {2: (192, 192), 3: (8, 96, 96)}  # the middle of an image, where a peer's σ is chosen
_SETS = {
    "ct": "Low-dose CT",
    "mri_m4raw": "Low-field MRI",
    "mri_asl": "Perfusion MRI",
    "scmos": "sCMOS fluorescence",
    "sem": "Electron microscopy",
}


def _in_slices(x: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter(x, width, axes=(-2, -1))


def _block_matching(f: np.ndarray, sigma: float) -> np.ndarray:
    from bm3d import bm3d
    from bm4d import bm4d

    return (bm3d if f.ndim == 2 else bm4d)(f, sigma)


def _non_local_means(f: np.ndarray, sigma: float) -> np.ndarray:
    """DIPY's classic method. Its default, the blockwise one, scores less on these images."""
    from dipy.denoise.nlmeans import nlmeans

    lowest = f.min()  # it clips at 0
    means = nlmeans(np.atleast_3d(f - lowest), sigma, rician=False, method="classic")
    return lowest + means.reshape(f.shape)


def heads(run: Run) -> Iterator[tuple]:
    """Whole raw heads: the largest local change, and the flat tissue that is left untouched."""
    yield ("Scan", "A blur of one pixel", "Non-local means", "BM3D", "Ours")
    for kind in ("t1w", "flair", "t2w"):
        yield kind.upper().removesuffix("W"), *_head(run, kind)


def _head(run: Run, kind: str) -> Iterator[str]:
    """The unit is the fine detail of the flattest tenth of the tissue. Peers get our σ."""
    f, header = _io.read_image(run.path(f"real/mri/raw_{kind}.nii.gz"))
    f = f.astype(np.float32)
    result = restore(f, spacing=header.voxel_size)
    tissue = _in_slices(f, 2) > 0.25 * np.percentile(f, 99)
    detail = np.sqrt(_in_slices(np.square(f - _in_slices(f, 2)), 2.5))
    unit = np.percentile(detail[tissue], 10)
    is_flat = tissue & (detail < 2 * unit)
    sigma = float(np.median(result.noise_map[tissue]))

    def scores(name: str, denoise: Callable[[], np.ndarray], slices: slice, keep: Callable) -> str:
        @functools.cache
        def change() -> np.ndarray:
            return np.sqrt(_in_slices(np.square(f[slices] - denoise()), 2.5)) / unit

        def largest() -> float:
            return change()[tissue[slices]].max()

        def untouched() -> float:
            return np.mean(change()[is_flat[slices]] < 0.4)

        return f"{keep(f'{kind}, {name}', largest):.1f}; {keep(f'{kind}, {name}', untouched):.0%}"

    for name, denoise in {
        "blur": lambda: _in_slices(f[_SPARSE], 1),
        "means": lambda: np.stack([_non_local_means(plane, sigma) for plane in f[_SPARSE]]),
        "bm3d": lambda: np.stack([_block_matching(plane, sigma) for plane in f[_SPARSE]]),
    }.items():
        yield scores(name, denoise, _SPARSE, run.peer)
    yield scores("ours", lambda: result.image, slice(None), lambda _, measure: measure())


def repeats(run: Run) -> Iterator[tuple]:
    """Gains in dB against a repeat or a longer exposure, which has noise of its own."""
    others = ("The best blur", "Non-local means", "BM3D or BM4D")
    yield ("Images", "Count", *others, "Ours, slice by slice", "Ours")
    for prefix, name in _SETS.items():
        paths = run.path("repeats").glob(f"{prefix}*")
        gains = [_gains(run, path.stem, dict(np.load(path))) for path in paths]
        yield name, len(gains), *np.mean(gains, axis=0).tolist()


def _gains(run: Run, name: str, pair: dict[str, np.ndarray]) -> list[float]:
    f = pair["noisy"].astype(float)
    truth = pair["truth"].astype(float)
    counts = pair.get("mask", np.ones(f.shape, bool))

    def error(u: np.ndarray, box: tuple) -> float:
        own = truth[box]
        if name.startswith("ct"):
            return np.mean(np.square(u.clip(*_SOFT_TISSUE) - own.clip(*_SOFT_TISSUE)))
        if not name.startswith("mri"):  # the exposures differ
            u = np.polyval(np.polyfit(u.ravel(), own.ravel(), 1), u)
        return np.mean(np.square(u - own)[counts[box]])

    def gain(u: np.ndarray, box: tuple = ()) -> float:
        return float(10 * np.log10(error(f[box], box) / error(u, box)))

    def tuned(denoise: Callable[[np.ndarray, float], np.ndarray]) -> float:
        sides = zip(f.shape, _TUNING[f.ndim], strict=True)
        box = tuple(slice(max(n - k, 0) // 2, (n + k) // 2) for n, k in sides)
        start = 2 * np.median(np.abs(np.diff(f[box])))
        sigma = peers.best_of(lambda level: gain(denoise(f[box], level), box), start, 1.3)[0]
        return gain(denoise(f, sigma))

    blur = peers.best_over(lambda width: gain(_in_slices(f, width)), 1.0, 1.08)
    methods = (_non_local_means, _block_matching)
    others = [run.peer(f"{name}, {method.__name__}", tuned, method) for method in methods]
    spacing = pair["spacing"].tolist() if "spacing" in pair else None
    whole = gain(restore(f, spacing=spacing).image)
    slices = gain(restore(f, axes=(1, 2)).image) if f.ndim == 3 else whole
    return [blur, *others, slices, whole]
