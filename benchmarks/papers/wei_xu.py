"""Wei and Xu: deblurring with fewer stairs than TV."""

import itertools

import numpy as np
from skimage import measure

from napari_nonconvex import potentials, psfs, restore

from ..pages import figure, table
from .common import best, blurred, claims, is_ahead, noisy, octaves, show

MODELS = {
    "TV": potentials.Charbonnier,
    "Blomgren, Chan and Mulet": potentials.VariableExponent,
    "Wei and Xu": potentials.WeiXu,
}
CENTRES, RADIUS = np.array([[64, 38], [64, 90]]), 26


def snr(u, truth):
    return 10 * np.log10(truth.var() / np.mean((u - truth) ** 2))


def deblur(f, truth, psf, weights, scales):
    """Each model at its best weight and scale. TV is smoothed by a scale too small to matter."""
    results = {}
    for name, kind in MODELS.items():

        def method(pair, kind=kind):
            return restore(f, pair[0], potential=kind(pair[1]), psf=psf, tol=1e-3).image

        grid = itertools.product(weights, [scales[0] / 30] if name == "TV" else scales)
        results[name] = best(method, grid, truth)[1]
    return results


def signal():
    """A flat top, a ramp and a parabola, and the mask of the sloping parts."""
    x, truth = np.arange(400), np.zeros(400)
    truth[30:100] = 0.8
    truth[140:240] = (x[140:240] - 140) / 100
    truth[270:370] = 1 - ((x[270:370] - 320) / 50) ** 2
    slope = np.abs(np.diff(truth))
    return truth, (slope > 0.005) & (slope < 0.1)


def roughness(u):
    """How far the outer halves of the mid-level line stray from circles, in pixels RMS."""
    points = max(measure.find_contours(u, 9.5), key=len)
    points = points[abs(points[:, 1] - 64) > RADIUS / 2]
    return np.linalg.norm(points[:, None] - CENTRES, axis=2).min(axis=1).std()


def run():
    made, axes = figure(2, 4, 11, 5.2)
    line, sloping = signal()
    psf = psfs.gaussian([4.5], [31])
    observed = noisy(blurred(line, psf), 0.05)
    lines = deblur(observed, line, psf, octaves(0.01, 0.64), octaves(0.003, 0.1, 1))
    stairs = {
        name: np.mean(abs(np.diff(u))[sloping] < abs(np.diff(line))[sloping] / 10)
        for name, u in lines.items()
    }
    distances = np.linalg.norm(
        np.moveaxis(np.indices((128, 128)), 0, 2)[:, :, None] - CENTRES, axis=3
    )
    discs, psf = np.where(distances.min(axis=2) <= RADIUS, 1.0, 18.0), np.outer(psf, psf)
    smeared = blurred(discs, psf)
    # The noise is that which gives the paper's observed SNR.
    sigma = np.sqrt(discs.var() / 10**0.42 - np.mean((smeared - discs) ** 2))
    picture = noisy(smeared, sigma)
    pictures = deblur(picture, discs, psf, octaves(0.25, 4, 1), octaves(0.1, 1.6, 0.5))
    lines, pictures = {"Observed": observed} | lines, {"Observed": picture} | pictures
    for (top, bottom), name in zip(axes.T, lines, strict=True):
        top.plot(line, color="0.7", linewidth=0.8)
        top.plot(lines[name], linewidth=0.9)
        top.set(title=name, xticks=[], yticks=[], ylim=(-0.2, 1.2))
        show(bottom, pictures[name], "", (0, 19))
    one = {name: snr(u, line) for name, u in lines.items()}
    two = {name: snr(u, discs) for name, u in pictures.items()}
    tv, bcm, own = MODELS
    rough = [roughness(pictures[name]) for name in (own, tv)]
    findings = [
        (
            "1-D: a higher SNR than Blomgren, Chan and Mulet",
            f"{one[own]:.1f} against {one[bcm]:.1f} dB",
            is_ahead(one[own], one[bcm]),
        ),
        (
            "1-D: fewer stairs than TV",
            f"{stairs[own]:.0%} of the slopes are flattened, against {stairs[tv]:.0%}",
            stairs[own] < stairs[tv],
        ),
        (
            "2-D: a higher SNR than TV",
            f"{two[own]:.1f} against {two[tv]:.1f} dB",
            is_ahead(two[own], two[tv]),
        ),
        (
            "2-D: smoother curved edges than TV",
            f"they stray {rough[0]:.2f} pixels from a circle, against {rough[1]:.2f}",
            is_ahead(rough[1], rough[0], 0.02),
        ),
    ]
    published = zip(lines, (11.8, "", 14.5, 15.5), (4.2, 13.7, 14.4, 14.1), strict=True)
    rows = [(name, a, f"{one[name]:.1f}", b, f"{two[name]:.1f}") for name, a, b in published]
    header = ("SNR in dB", "1-D, paper", "1-D, ours", "2-D, paper", "2-D, ours")
    return [claims(findings), table(header, rows)], made
