"""A run in words."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._energy.traits import traits_of
from .._image import MOST_CHANNELS
from .._model.recipe import Model, Recipe
from .._noise import Noise

_TITLES: dict[Any, str] = {"auto": "Automatic", True: "Yes", False: "No", "tv": "TV"}
_TITLES |= {"gnc": "Graduated (GNC)", "wei_xu": "Wei-Xu", "el_hamidi": "El Hamidi"}
_TITLES |= {"half_linear": "Half-linear", "primal_dual": "Fast", "chambolle": "Slow, as published"}
_TITLES |= {"quasi_duration": "Quasi-duration"}
_CLEARLY_CORRELATED = 0.15


def title(name: str | bool) -> str:
    """The label for a name of the API."""
    return _TITLES.get(name) or str(name).replace("_", " ").capitalize()


def describe(recipe: Recipe, status: str) -> str:
    """What was found and chosen, in plain words."""
    models = recipe.models
    lines = [
        (f"Channel {number}: " if len(models) > 1 else "")
        + f"{_noise(model.noise)} {_model(model)}".strip()
        for number, model in enumerate(models[:MOST_CHANNELS])
    ]
    if len(models) > MOST_CHANNELS:
        lines.append("The recipe has the other channels.")
    if recipe.setting.psf is not None:
        lines.append("The PSF's blur was undone.")
    if status == "max_num_iter":
        lines.append("It stopped before it had settled: allow more steps, under Advanced.")
    if status == "cancelled":
        lines.append("You stopped it, so it is unfinished, and stacks not yet begun are as before.")
    return "\n".join(lines)


def with_warnings(message: str, warnings: Iterable[str]) -> str:
    """The message, and then each warning once."""
    return "\n".join([message, *(f"⚠ {warning}" for warning in dict.fromkeys(warnings))]).strip()


def _noise(noise: Noise) -> str:
    if not noise.sigma:
        return "Found no noise." if noise.sigma == 0 else ""
    shared = ", shared by neighbours" * bool(np.max(noise.correlation or 0) > _CLEARLY_CORRELATED)
    return f"Found {noise.label} of about ±{_figure(noise.sigma)}{shared}."


def _model(model: Model) -> str:
    if not model.weight:
        return "Nothing was smoothed."
    regulariser, potential = model.regulariser, model.potential.name
    name = title(potential)
    name = name if name.isupper() or "wei" in potential else name.lower()
    details = f"{regulariser.name} model" if regulariser.name else f"{name} potential"
    kind = regulariser.label(traits_of(model.potential))
    strength = f"of {_figure(model.weight)}"
    if sigma := model.noise.sigma:
        strength = f"{float(f'{model.weight / sigma:.2g}'):g} times the noise"
    return f"Restored it as {kind} ({details}), with a smoothing {strength}."


def _figure(number: float) -> str:
    """Three digits, with no exponent for the intensities of a 16-bit image."""
    return f"{float(f'{number:.3g}'):g}"
