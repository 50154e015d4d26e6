"""What the experiments share."""

import numpy as np
from scipy import signal

from ..pages import table


def noisy(truth, sigma, seed=0):
    return truth + sigma * np.random.default_rng(seed).standard_normal(truth.shape)


def blurred(truth, psf):
    """The scene goes on beyond the frame, as its mirror image."""
    padded = np.pad(truth, [(n // 2, n // 2) for n in psf.shape], mode="symmetric")
    return signal.fftconvolve(padded, psf, "valid")


def psnr(u, truth, peak=1.0):
    return 10 * np.log10(peak**2 / np.mean((u - truth) ** 2))


def best(method, grid, truth):
    """The value on the grid at which the method comes nearest to the truth, and its image."""
    return min(
        ((value, method(value)) for value in grid), key=lambda x: np.sum((x[1] - truth) ** 2)
    )


def octaves(low, high, steps=2):
    """A geometric grid, with this many steps to each doubling."""
    return low * 2 ** (np.arange(round(steps * np.log2(high / low)) + 1) / steps)


def listed(values, form):
    return ", ".join(format(value, form) for value in values)


def claims(rows):
    """A table from (the paper's claim, our measurement, whether it holds in each case).

    None for the last is a tie.
    """
    marked = [(claim, ours, _verdict(holds)) for claim, ours, holds in rows]
    return table(("The paper", "Ours", "Holds"), marked)


def _verdict(holds):
    if holds is None:
        return "a tie"
    return "yes" if np.all(holds) else "partly" if np.any(holds) else "no"


def is_ahead(first, second, margin=0.15):
    """None within the margin, which for decibels is what a solver's tolerance can make."""
    return None if abs(first - second) < margin else first > second


def show(axis, image, title, limits=(0, 1)):
    axis.imshow(image, cmap="gray", vmin=limits[0], vmax=limits[1])
    axis.set_title(title, fontsize=9)
    axis.set_axis_off()
