"""Coll, Duran and Sbert: segmentation by the half-linear method, and denoising beside TV."""

from pathlib import Path

import nibabel
import numpy as np
from matplotlib import cbook
from nibabel.testing import data_path
from skimage import data

from napari_nonconvex import maps, potentials, restore

from ..pages import figure
from .common import best, claims, listed, noisy, octaves, psnr, show

POTENTIALS = (potentials.Fractional, potentials.Log, potentials.Saturating)
SOLVER = {"name": "half_linear", "start": "image"}
LEVELS = np.arange(20, 250, 25) + 0.5
FLAT, EDGE = 0.1, 2.0  # grey levels for each pixel


def images():
    brain = nibabel.load(Path(data_path, "example4d.nii.gz")).get_fdata()[16:112, :, 12, 0].T[::-1]
    with cbook.get_sample_data("s1045.ima.gz") as file:
        mri = np.frombuffer(file.read(), ">u2").reshape(256, 256)
    pictures = {"Brain": brain, "MRI slice": mri, "Photograph": data.camera()}
    return {name: 255.0 * picture / picture.max() for name, picture in pictures.items()}


def slopes(u):
    return np.hypot(*(np.diff(u, axis=a, append=u.take([-1], a)) for a in (0, 1)))


def segment(f, phi):
    """The result, and ω at step 0, after 1 and 5 steps, and at the end."""
    omegas = [phi.derivative(slopes(f))]

    def watch(progress):
        if progress.energy is not None:
            omegas.append(progress.edge_weights)

    result = restore(f, 10, potential=phi, solver=SOLVER, tol=1e-6, callback=watch)
    return result.image, [omegas[0], omegas[1], omegas[5], result.edge_weights]


def denoising():
    truth = data.camera().astype(np.float32)
    f = noisy(truth, 10).astype(np.float32)
    methods = {"TV": (potentials.TV(), "half_linear")}
    methods |= {kind.name: (kind(50), SOLVER) for kind in POTENTIALS}
    methods["El Hamidi"] = (potentials.Charbonnier(5), "el_hamidi")
    methods["Charbonnier"] = (potentials.Charbonnier(5), "half_quadratic")
    scores = {}
    for name, (phi, solver) in methods.items():

        def method(weight, phi=phi, solver=solver):
            return restore(f, weight, potential=phi, solver=solver, tol=1e-3).image

        scores[name] = psnr(best(method, octaves(3, 24, 3), truth)[1], truth, 255)
    return scores


def run():
    made, axes = figure(3, 8, 13, 5.4)
    shares = []
    for (name, f), row in zip(images().items(), axes, strict=True):
        for kind in POTENTIALS:
            u, omegas = segment(f, kind(20))
            t, lines = slopes(u), [maps.level_lines(x, LEVELS, significance=0) > 0 for x in (f, u)]
            open_ = [np.mean(omega < 0.8) for omega in omegas]
            between = np.mean((t >= FLAT) & (t < EDGE))
            shares.append((np.mean(t < FLAT), between, lines[1].sum() / lines[0].sum(), *open_))
            if kind is potentials.Fractional:
                panels = [f / 255, u / 255, *omegas, ~lines[0], ~lines[1]]
                titles = [name, "Result", *(f"ω, step {k}" for k in (0, 1, 5)), "Last ω"]
                titles += ["Lines before", "Lines after"]
                for axis, panel, title in zip(row, panels, titles, strict=True):
                    show(axis, panel, title)
    flat, between, lines, *open_ = np.transpose(shares)
    scores = denoising()
    ours = [scores[kind.name] for kind in POTENTIALS]
    brain, phi = images()["Brain"], potentials.Fractional(20)
    fast, theirs = (
        restore(brain, 10, potential=phi, solver=SOLVER | {"inner": inner}).history[-1]
        for inner in ("primal_dual", "chambolle")
    )
    findings = [
        ("Flat regions", f"{flat.min():.0%} to {flat.max():.0%} of the pixels", flat > 0.5),
        (
            "ω closes in on the edges",
            f"on average it marks {listed(np.mean(open_, axis=1), '.0%')} of the pixels",
            np.diff(open_, axis=0) <= 0.005,
        ),
        (
            "Each gradient is 0 or above a threshold",
            f"{between.min():.0%} to {between.max():.0%} lie between {FLAT} and {EDGE:.0f}",
            between < 0.01,
        ),
        (
            "The topographic map has fewer, clean lines",
            f"{lines.min():.0%} to {lines.max():.0%} of their length is left",
            lines < 1,
        ),
        (
            "With noise 10 and α = 50, about as good as TV",
            "; ".join(f"{name} {score:.1f} dB" for name, score in scores.items()),
            min(ours) > scores["TV"] - 0.5,
        ),
        (
            "Chambolle's projection solves the inner step",
            f"its final energy is {theirs / fast:.4f} times that of our inner solver",
            abs(theirs / fast - 1) < 2e-3,
        ),
    ]
    return [claims(findings)], made
