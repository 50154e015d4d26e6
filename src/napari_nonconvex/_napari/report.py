"""A run in words."""

from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from .._auto.candidates import Request
from .._base import Status
from .._energy.traits import traits_of
from .._image import MOST_CHANNELS
from .._model.recipe import Model, Recipe
from .._noise import Noise

_TITLES: dict[Any, str] = {"auto": "Automatic", True: "Yes", False: "No", "tv": "TV"}
_TITLES |= {"gnc": "Graduated (GNC)", "wei_xu": "Wei-Xu", "el_hamidi": "El Hamidi"}
_TITLES |= {"half_linear": "Half-linear", "primal_dual": "Primal-dual"}
_TITLES |= {"quasi_duration": "Quasi-duration"}
_CLEARLY_CORRELATED = 0.15


def title(name: str | bool) -> str:
    """The label for a name of the API."""
    return _TITLES.get(name) or str(name).replace("_", " ").capitalize()


def describe(recipe: Recipe, requests: Sequence[Request], status: str) -> str:
    """What was found and chosen for these requests, in plain words."""
    models = recipe.models
    lines = [
        (f"Channel {number}: " if len(models) > 1 else "")
        + f"{_noise(model.noise, request)} {_model(model)}".strip()
        for number, (model, request) in enumerate(zip(models[:MOST_CHANNELS], cycle(requests)))
    ]
    if len(models) > MOST_CHANNELS:
        lines.append("The recipe has the other channels.")
    if recipe.setting.psf is not None:
        lines.append("The PSF's blur was undone.")
    if status == Status.CANCELLED:
        lines.append("You stopped it, so it is unfinished, and stacks not yet begun are as before.")
    return "\n".join(lines)


def with_warnings(message: str, warnings: Iterable[str]) -> str:
    """The message, and then each warning once."""
    return "\n".join([message, *(f"⚠ {warning}" for warning in dict.fromkeys(warnings))]).strip()


def _noise(noise: Noise, request: Request) -> str:
    """It says "found" only of what the image itself showed."""
    if noise.sigma is None:
        return ""
    level = f"±{_figure(noise.sigma)}"
    if request.noise and request.noise.has_level:
        return f"Used the {noise.label} that was given, of {level}."
    if not noise.sigma:
        return "Found no noise."
    shared = ", shared by neighbours" * bool(np.max(noise.correlation or 0) > _CLEARLY_CORRELATED)
    if request.noise or request.weight is not None:
        return f"Assumed {noise.label}, and measured about {level}{shared}."
    return f"Found {noise.label} of about {level}{shared}."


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
