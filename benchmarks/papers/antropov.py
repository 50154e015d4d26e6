"""Antropov et al.: quasi-duration beside Tikhonov's smoothing, on pulses and on thin borders."""

import numpy as np
from scipy import ndimage
from skimage import data, draw

from napari_nonconvex import potentials, restore

from ..pages import figure, table
from .common import best, claims, is_ahead, noisy, octaves, psnr, show

DRAWS = 20


def pulses():
    truth = np.zeros(512)
    for start, stop, height in ((40, 110, 1.0), (160, 200, 0.6), (260, 360, 0.8), (420, 470, 1.2)):
        truth[start:stop] = height
    return truth


def bordered():
    """Three objects on grey, and the mask of their borders, which are two pixels wide."""
    objects = np.zeros((128, 128), bool)
    objects[draw.disk((38, 38), 24)] = objects[18:58, 76:112] = True
    objects[draw.polygon((72, 114, 114), (64, 24, 104))] = True
    border = objects & ~ndimage.binary_erosion(objects, np.ones((5, 5)))
    return np.where(border, 1.0, np.where(objects, 0.2, 0.5)), border


def noise_level(truth, snr):
    return np.sqrt(np.mean(truth**2)) * 10 ** (-snr / 20)


def smooth(f, sigma, potential, weight="discrepancy", start="image"):
    solver = {"name": "lagged_diffusivity", "start": start}
    noise = {"name": "gaussian", "sigma": sigma}
    return restore(f, weight, potential=potential, noise=noise, solver=solver).image


def pulse_errors(axis):
    """Each method's relative RMS error over all draws."""
    truth = pulses()
    sigma = noise_level(truth, 15)
    draws = np.array([noisy(truth, sigma, seed) for seed in range(DRAWS)])

    def each(*arguments):
        return np.array([smooth(f, sigma, *arguments) for f in draws])

    def tuned(potential, start):
        return best(lambda w: each(potential, w * sigma, start), octaves(2, 128, 1), truth)[1]

    pieces = np.cumsum(np.diff(truth, prepend=0) != 0)
    results = {
        "Tikhonov, by the discrepancy principle": each("quadratic"),
        "Quasi-duration, by the discrepancy principle": each("quasi_duration"),
        "The same, at its best weight": tuned("quasi_duration", "image"),
        "The same, from TV with a scale of σ/10": tuned(
            potentials.QuasiDuration(scale=sigma / 10), "tv"
        ),
        "The mean of each piece, given the true edges": np.array(
            [(np.bincount(pieces, f) / np.bincount(pieces))[pieces] for f in draws]
        ),
    }
    axis.plot(draws[0], color="0.8", linewidth=0.6)
    for name in list(results)[:2]:
        axis.plot(results[name][0], label=name.partition(",")[0], linewidth=1)
    axis.legend(fontsize=8, loc="upper center", ncols=2)
    return {
        name: np.sqrt(np.mean((u - truth) ** 2) / np.mean(truth**2)) for name, u in results.items()
    }


def run():
    made, axes = figure(3, 3, 8, 7.6)
    for axis in axes[0]:
        axis.remove()
    errors = pulse_errors(made.add_subplot(axes[1, 0].get_gridspec()[0, :]))
    tikhonov, ours = list(errors.values())[:2]
    objects, border = bordered()
    pairs = []
    for truth, snr, row in ((objects, 15, axes[1]), (data.camera() / 255, 7, axes[2])):
        sigma = noise_level(truth, snr)
        f = noisy(truth, sigma)
        pairs.append([smooth(f, sigma, name) for name in ("quasi_duration", "quadratic")])
        titles = (f"SNR {snr} dB", "Quasi-duration", "Tikhonov")
        for axis, image, title in zip(row, (f, *pairs[-1]), titles, strict=True):
            show(axis, image, title)
    heights = [(u[border].mean() - 0.5) / 0.5 for u in pairs[0]]
    scores = [psnr(u, data.camera() / 255) for u in pairs[1]]
    findings = [
        ("Pulses: an RMS error under 2%", f"{ours:.1%}", ours < 0.02),
        ("Tikhonov blurs them", f"its error is {tikhonov:.1%}", tikhonov > 1.5 * ours),
        (
            "Thin borders survive, and Tikhonov loses them",
            f"they keep {heights[0]:.0%} of their height, against {heights[1]:.0%}",
            (heights[0] > 0.85, heights[1] < 0.85),
        ),
        (
            "A real image at 7 dB comes out better than by Tikhonov",
            f"{scores[0]:.1f} against {scores[1]:.1f} dB",
            is_ahead(*scores),
        ),
    ]
    rows = [(name, f"{error:.1%}") for name, error in errors.items()]
    return [claims(findings), table(("Pulses", "RMS error"), rows)], made
