"""Liu and Gao: graduated non-convexity, with the old and the new family and both splittings."""

import itertools
import time

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import data, transform

from napari_nonconvex import potentials, psfs, restore

from ..pages import figure, table
from .common import blurred, claims, listed, psnr, show

ALPHA, BETA, DRAWS = 0.5, 0.015, 10
CASES = ((1, 7, 0.05), (1.5, 9, 0.1), (2, 11, 0.2))  # the blur's σ and size, and the noise
NOISES = {"Gaussian": np.random.Generator.standard_normal, "uniform": np.random.Generator.random}
METHODS = tuple(itertools.product(("image", "gradient"), ("old", "new")))
# Cameraman in each case: observed, then in the order of METHODS.
PUBLISHED = np.array(
    [
        (24.74, 26.22, 26.56, 26.22, 26.22),
        (21.21, 22.64, 22.77, 22.59, 22.63),
        (17.21, 18.44, 18.46, 18.43, 18.39),
    ]
)


def logo():
    picture = Image.new("L", (128, 64), 30)
    font = ImageFont.load_default(44)
    ImageDraw.Draw(picture).text((64, 32), "GNC", 230, font, "mm", stroke_width=1)
    return np.asarray(picture) / 255


def deblur(f, psf, splitting, family, c):
    """The image and the processor time. Like the paper, it ends with the last splitting."""
    solver = {"name": "gnc", "splitting": splitting, "family": family, "c": c / ALPHA}
    options = {"potential": potentials.Fractional(1 / ALPHA), "psf": psf, "num_workers": 1}
    start = time.process_time()
    image = restore(f, ALPHA * BETA / 2, solver=solver | {"polish": False}, **options).image
    return image, time.process_time() - start


def trial(truth, c, case, noise):
    """The mean PSNR of the observed image and of each method, their times, and the last images."""
    sigma, size, level = case
    psf, scores, times = psfs.gaussian([sigma] * 2, [size] * 2), [], []
    for seed in range(DRAWS):
        f = blurred(truth, psf) + level * noise(np.random.default_rng(seed), truth.shape)
        images, seconds = zip(*(deblur(f, psf, *method, c) for method in METHODS), strict=True)
        scores.append([psnr(u, truth) for u in (f, *images)])
        times.append(seconds)
    return np.mean(scores, axis=0), np.sum(times, axis=0), (f, *images)


def run():
    made, axes = figure(2, 5, 11, 3.9)
    deblur(logo(), psfs.gaussian([1, 1]), *METHODS[0], 0.02)  # loads the kernels, untimed
    names = ("Observed", "I, old", "I, new", "II, old", "II, new")
    camera = transform.downscale_local_mean(data.camera() / 255, 2)
    rows = [("Cameraman, paper", case[2], *x) for case, x in zip(CASES, PUBLISHED, strict=True)]
    scores, times = {}, 0
    for name, truth, c, row in (
        ("Cameraman", camera, 0.02, axes[0]),
        ("Logo", logo(), 0.03, axes[1]),
    ):
        for (kind, noise), case in itertools.product(NOISES.items(), CASES):
            score, seconds, images = trial(truth, c, case, noise)
            scores.setdefault((name, kind), []).append(score)
            times += seconds
            rows.append((f"{name}, {kind}", case[2], *(f"{x:.2f}" for x in score)))
            if (kind, case) == ("uniform", CASES[0]):
                for axis, image, title in zip(row, images, names, strict=True):
                    show(axis, image, title)
    gaussian, uniform = (np.array(scores["Cameraman", kind]) for kind in NOISES)
    gains = [x[:, 2] - x[:, 0] for x in (PUBLISHED, uniform, gaussian)]
    everything = np.concatenate(list(scores.values()))
    ahead = everything[:, 2::2] - everything[:, 1::2]
    saving, ratio = 1 - times[1::2] / times[::2], times[:2].sum() / times[2:].sum()
    findings = [
        (
            f"The observed images have {listed(PUBLISHED[:, 0], '.1f')} dB",
            f"{listed(gaussian[:, 0], '.1f')} with Gaussian noise; "
            f"{listed(uniform[:, 0], '.1f')} with uniform noise",
            np.allclose(gaussian[:, 0], PUBLISHED[:, 0], atol=1),
        ),
        (
            f"Algorithm I with the new family gains {listed(gains[0], '.1f')} dB",
            f"{listed(gains[1], '.1f')} with uniform noise; "
            f"{listed(gains[2], '.1f')} with Gaussian",
            np.array(gains[1:]) > gains[0] - 0.5,
        ),
        (
            "The new family is up to 0.34 dB better than the old",
            f"from {ahead.min():+.2f} to {ahead.max():+.2f} dB",
            ahead.max() > 0.1,
        ),
        (
            "The new family takes 3 to 27% less time",
            f"it takes {listed(1 - saving, '.0%')} of the old one's time, in I and II",
            saving > 0.03,
        ),
        ("II is 2 to 4 times as fast as I", f"{ratio:.1f} times", ratio >= 2),
    ]
    return [claims(findings), table(("PSNR in dB", "Noise", *names), rows)], made
