"""The tables of the quality benchmark. Each function yields its header, and then its rows."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import tifffile
from scipy import ndimage
from skimage import data, filters

from napari_nonconvex import restore
from napari_nonconvex._energy.noise import Noise
from napari_nonconvex._image import phantoms

from . import peers
from .instruments import acquisitions
from .real_scans import heads, repeats
from .run import Run

Rows = Iterator[tuple]


def psnr(u: np.ndarray, truth: np.ndarray, peak: float = 1) -> float:
    return float(10 * np.log10(peak**2 / np.mean(np.square(u.astype(float) - truth))))


def fitted_psnr(u: np.ndarray, truth: np.ndarray, peak: float = 255) -> float:
    """After a straight-line fit, since the exposures differ."""
    u, truth = (x - x.mean(dtype=float) for x in (u.astype(float), truth))
    return psnr(u * np.sum(u * truth) / np.sum(u * u), truth, peak)


def _pairs(run: Run) -> Iterable[tuple[str, np.ndarray, np.ndarray]]:
    for path in sorted(run.path("pairs").glob("*_noisy.tif")):
        name = path.name.removesuffix("_noisy.tif")
        yield name, tifffile.imread(path), tifffile.imread(path.with_name(f"{name}_truth.tif"))


def _stabilised(f: np.ndarray, parameters: dict, score: peers.Score) -> tuple:
    """What a peer gets: the variance-stabilised image, its noise level, and its score."""
    noise = Noise.parse(parameters["noise"], "noise")
    return noise.stabilise(f.astype(float)), noise.sigma, lambda u: score(noise.unstabilise(u))


def pairs(run: Run) -> Rows:
    """One exposure against a long one or an average, after a straight-line fit."""
    yield ("Pair", "Gaussian blur", "TV", "BM3D", "Ours")
    nine = []
    for name, f, truth in _pairs(run):
        result, score = restore(f), partial(fitted_psnr, truth=truth)
        given = _stabilised(f, result.parameters, score)
        blur, tv, bm3d = (run.peer(name, m, *given) for m in (peers.gaussian, peers.tv, peers.bm3d))
        ours = score(result.image)
        yield (name, blur, tv, bm3d, ours)
        if not name.startswith("widefield"):
            nine.append((blur, tv, bm3d, ours))
    means = np.mean(nine, axis=0).tolist()
    yield ("mean without widefield", *means)


def fmd(run: Run) -> Rows:
    """FMD's test set, as it is published: a peak of 255, and no fit."""
    yield ("Microscope", "Images", "Input", "Ours")
    scores: dict[str, list[tuple[float, float]]] = {}
    for path in sorted(run.path("fmd").glob("*_noisy.tif")):
        field = path.name.rsplit("_", 2)[0]
        f, truth = tifffile.imread(path), tifffile.imread(path.with_name(f"{field}_truth.tif"))
        pair = psnr(f, truth, 255), psnr(restore(f).image, truth, 255)
        scores.setdefault(field.split("_")[0], []).append(pair)
    scores["all"] = [pair for each in scores.values() for pair in each]
    for name, each in scores.items():
        yield (name, len(each), *np.mean(each, axis=0).tolist())


def instruments(run: Run) -> Rows:
    """Gains in dB on six scenes, over the input and over the best Gaussian blur."""
    yield ("Instrument", "Over the input, mean", "least", "Over the best blur, mean", "least")
    for name, pairs in acquisitions():
        gains = []
        for f, truth in pairs:
            score = partial(psnr, truth=truth)
            ours, blur = score(restore(f).image), peers.gaussian(f.astype(float), 0, score)
            gains.append((ours - score(f), ours - max(blur, score(f))))
        yield (name, *(float(sum_up(x)) for x in np.transpose(gains) for sum_up in (np.mean, min)))


def _gaussian_cases(run: Run, cases: Sequence[tuple[str, np.ndarray, float]]) -> Iterable[tuple]:
    for name, truth, sigma in cases:
        f = truth + sigma * np.random.default_rng(1).standard_normal(truth.shape)
        case, score = f"{name}, σ = {sigma}", partial(psnr, truth=truth)
        tv, bm3d = (run.peer(case, method, f, sigma, score) for method in (peers.tv, peers.bm3d))
        yield case, tv, bm3d, score(restore(f).image)


def shapes(run: Run) -> Rows:
    """Flat shapes, with Gaussian noise on intensities from 0 to 1."""
    yield ("Image", "TV", "BM3D", "Ours")
    cases = [("Shepp-Logan", data.shepp_logan_phantom(), sigma) for sigma in (0.05, 0.1)]
    for draw in (phantoms.astroid, phantoms.zia, phantoms.koch_snowflake):
        cases += [(draw.__name__, draw(), sigma) for sigma in (0.1, 0.25)]
    yield from _gaussian_cases(run, cases)


def others(run: Run) -> Rows:
    """Images that scikit-image ships, which no constant was fitted to."""
    yield ("Image", "TV", "BM3D", "Ours")
    images = {
        "cell": data.cell()[250:506, 280:536],
        "retina": data.retina()[500:756, 300:556, 1],
        "tissue": data.immunohistochemistry()[:256, :256, 2],
        "photograph": data.camera()[60:316, 140:396],
    }
    yield from _gaussian_cases(run, [(name, x / 255, 0.08) for name, x in images.items()])


def mri(run: Run) -> Rows:
    """In the brain, on a 100×100×24 part that holds some air."""
    import nibabel

    yield ("Rician noise", "Non-local means", "BM4D", "Ours")
    volume = nibabel.load(run.path("volumes/mri_t1_template.nii.gz")).get_fdata()
    truth = volume[10:110, 40:140, 76:100]

    def score(u: np.ndarray) -> float:
        return psnr(u[truth > 0], truth[truth > 0], 255)

    for percent in (3, 9):
        sigma = percent / 100 * truth.max()
        real, imaginary = sigma * np.random.default_rng(1).standard_normal((2, *truth.shape))
        f = np.hypot(truth + real, imaginary)
        methods = (peers.non_local_means, peers.bm4d)
        nlm, bm4d = (run.peer(f"T1, {percent}%", method, f, sigma, score) for method in methods)
        ours = score(restore(f).image)
        yield (f"{percent}%", nlm, bm4d, ours)


def bars(run: Run) -> Rows:
    """Hollow bars under a widefield PSF, after a straight-line fit."""
    yield ("Photons at the peak", "Richardson-Lucy", "The same, periodic", "Ours")
    blurred, psf, truth = (
        tifffile.imread(run.path(f"deconvolution/bars_{name}.tif"))
        for name in ("blurred", "psf", "truth")
    )
    score = partial(fitted_psnr, truth=truth, peak=float(truth.max()))
    for photons in (30, 300, 3000):
        f = np.random.default_rng(1).poisson(blurred / blurred.max() * photons).astype(float)
        methods = (peers.richardson_lucy, peers.periodic_richardson_lucy)
        lucy, periodic = (run.peer(f"bars, {photons}", m, f, psf, score) for m in methods)
        ours = score(restore(f, psf=psf).image)
        yield (photons, lucy, periodic, ours)


def estimates(run: Run) -> Rows:
    """The noise of a blurred phantom, and the bias of a dim region in its result."""
    yield ("Noise", "True", "Estimated", "Dim region's mean, % off")
    rng = np.random.default_rng(1)
    scene = ndimage.gaussian_filter(np.kron(data.shepp_logan_phantom(), np.ones((2, 2))), 2)
    dim = ndimage.binary_erosion(np.abs(scene - 0.2) < 0.005, iterations=4)

    def report(name: str, f: np.ndarray, truth: np.ndarray, zero: float, **known: float) -> tuple:
        result = restore(f)
        found = [result.parameters["noise"].get(key, 0.0) for key in known]
        bias = float(100 * ((result.image[dim].mean() - zero) / (truth[dim].mean() - zero) - 1))
        true = ", ".join(f"{key} {value:g}" for key, value in known.items())
        return (name, true, ", ".join(f"{value:.3g}" for value in found), bias)

    yield report("Gaussian", scene + 0.1 * rng.standard_normal(scene.shape), scene, 0, sigma=0.1)
    for peak, gain, read in ((10, 4, 3), (50, 2, 5), (500, 0.5, 2)):
        f = gain * rng.poisson(peak * scene) + rng.normal(100, read, scene.shape)
        truth = gain * peak * scene + 100
        yield report(f"Photons, up to {peak}", f, truth, 100, gain=gain, read_noise=read)
    for sigma in (0.03, 0.1):
        real, imaginary = sigma * rng.standard_normal((2, *scene.shape))
        yield report("Rician", np.hypot(scene + real, imaginary), scene, 0, sigma=sigma)


def nuclei(run: Run) -> Rows:
    """The Dice overlap, in %, of a threshold with the published outlines."""
    yield "Noise over contrast", "Threshold", "TV", "Ours"
    clean = tifffile.imread(run.path("labelled/nuclei_image.tif")).astype(float)
    inside = tifffile.imread(run.path("labelled/nuclei_labels.tif")) > 0

    def overlap(found: np.ndarray) -> float:
        return float(200 * np.sum(found & inside) / (found.sum() + inside.sum()))

    def at_best(u: np.ndarray) -> float:
        return max(overlap(u > level) for level in np.quantile(u, np.linspace(0.7, 0.9, 41)))

    thresholds = {"Otsu's": lambda u: overlap(u > filters.threshold_otsu(u)), "the best": at_best}
    for level in (1, 2, 4):
        sigma = level * clean.std()
        f = clean + sigma * np.random.default_rng(1).standard_normal(clean.shape)
        tvs = (restore(f, sigma * w, potential="tv").image for w in np.geomspace(0.8, 1.8, 6))
        tv, ours = max(tvs, key=partial(psnr, truth=clean)), restore(f).image
        for name, score in thresholds.items():
            yield level, name, score(tv), score(ours)


_ALL = (pairs, fmd, heads, repeats, instruments, shapes, others, mri, bars, estimates, nuclei)
SECTIONS = {section.__name__: section for section in _ALL}
