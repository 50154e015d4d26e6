"""Chartrand: binary shapes under heavy noise, and their regulariser as the grid is refined."""

import numpy as np
from scipy import ndimage

from napari_nonconvex import potentials, restore
from napari_nonconvex._image import phantoms

from ..pages import figure, table
from .common import claims, listed, noisy, octaves, psnr, show

EXPONENTS = (1, 0.75, 0.5, 0.25)
SHAPES = {"Astroid": phantoms.astroid, "Zia": phantoms.zia, "Koch": phantoms.koch_snowflake}
WEIGHTS = octaves(0.05, 0.8, 4)


def denoise(f, weight, p, steps=15):
    potential = potentials.Power(p=p, scale=1)
    options = {"potential": potential, "solver": "lagged_diffusivity", "max_num_iter": steps}
    return restore(f, weight, **options).image


def is_clean(u, truth):
    """Away from the boundary, under one pixel in 1000 stands 0.05 out of its neighbours."""
    flat = ndimage.morphological_gradient(truth, 7) == 0
    return np.mean(abs(u - ndimage.median_filter(u, 5))[flat] > 0.05) < 1e-3


def thin_contrast(u, truth):
    """The share of their contrast that is left to the parts and gaps under 5 pixels wide."""
    inside, square = truth > 0, np.ones((5, 5))
    parts = inside & ~ndimage.binary_opening(inside, square)
    gaps = ~inside & ndimage.binary_closing(inside, square)
    return 1 - np.mean(abs(u - truth)[parts | gaps])


def refinement_rate(draw, p):
    """r, where ∫|∇u|ᵖ goes as hʳ."""
    sizes, totals = np.array([128, 256, 512, 1024]), []
    for size in sizes:
        u = draw(size)
        t = np.hypot(np.diff(u, axis=0)[:, :-1], np.diff(u, axis=1)[:-1]) * size
        totals.append([np.sum(t**each) / size**2 for each in p])
    return np.polyfit(-np.log(sizes), np.log(totals), 1)[0]


def run():
    made, axes = figure(len(SHAPES), 5, 10, 6.4)
    rows, kept, gains = [], [], []
    for (name, draw), row in zip(SHAPES.items(), axes, strict=True):
        truth, scores = draw(), []
        f, view = noisy(truth, 0.25), np.s_[15:175, 176:336] if name == "Koch" else np.s_[:]
        show(row[0], f[view], f"{name}, noise 0.25")
        for p, axis in zip(EXPONENTS, row[1:], strict=True):
            images = {weight: denoise(f, weight, p) for weight in WEIGHTS}
            weight = next(w for w, u in images.items() if is_clean(u, truth))
            u, top = images[weight], max(psnr(u, truth) for u in images.values())
            contrast = np.median(u[truth > 0]) - np.median(u[truth == 0])
            kept.append((contrast, thin_contrast(u, truth)))
            gains.append(psnr(denoise(f, weight, p, 200), truth) - psnr(u, truth))
            scores.append((psnr(u, truth), top))
            show(axis, u[view], f"p = {p}, weight {weight:.2f}")
        rows.append((name, *(listed(each, ".1f") for each in zip(*scores, strict=True))))
    kept = np.reshape(kept, (len(SHAPES), len(EXPONENTS), 2))
    tv, small = kept[:, 0], kept[:, 2:].min(axis=1)
    smooth, rough = (refinement_rate(SHAPES[name], EXPONENTS) for name in ("Astroid", "Koch"))
    exact = 2 - np.array(EXPONENTS) - [[1], [np.log(4) / np.log(3)]]
    header = ("Shape", "PSNR", "At the best weight")
    findings = [
        (
            "p ≤ ½ keeps the contrast, which p = 1 loses",
            f"{listed(small[:, 0], '.0%')} against {listed(tv[:, 0], '.0%')}",
            small[:, 0] > np.maximum(tv[:, 0], 0.9),
        ),
        (
            "p ≤ ½ keeps cusps, thin rays and gaps better than p = 1",
            f"{listed(small[:, 1], '.0%')} against {listed(tv[:, 1], '.0%')}",
            small[:, 1] > tv[:, 1],
        ),
        ("15 steps suffice", f"converging adds at most {max(gains):.1f} dB", max(gains) < 0.5),
        (
            "The regulariser tends to 0 if the boundary's dimension is below 2 − p",
            f"with pixel size h, it goes as hʳ. "
            f"Astroid: r = {listed(smooth, '.2f')}; Koch: {listed(rough, '.2f')}. "
            f"2 − p − dimension is {listed(exact[0], '.2f')} and {listed(exact[1], '.2f')}",
            np.allclose([smooth, rough], exact, atol=0.05),
        ),
    ]
    return [claims(findings), table(header, rows)], made
