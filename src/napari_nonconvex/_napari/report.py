"""A run in words."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._energy.noise import Noise
from .._energy.traits import traits_of
from .._image import MOST_CHANNELS
from .._pipeline.recipe import Model, Recipe

_TITLES: dict[Any, str] = {"auto": "Automatic", True: "Yes", False: "No", "tv": "TV"}
_TITLES |= {"gnc": "Graduated (GNC)", "wei_xu": "Wei-Xu", "el_hamidi": "El Hamidi"}
_TITLES |= {"half_linear": "Half-linear", "primal_dual": "Fast", "chambolle": "Slow, as published"}
_TITLES |= {"quasi_duration": "Quasi-duration"}
_CLEARLY_CORRELATED = 0.15


class Outcome(NamedTuple):
    """A layer's name if it is one of several, its recipe, and the keywords that led to that."""

    name: str
    recipe: Recipe
    asked: Mapping[str, Any]


def title(name: str | bool) -> str:
    """The label for a name of the API."""
    return _TITLES.get(name) or str(name).replace("_", " ").capitalize()


def describe(outcomes: Sequence[Outcome]) -> str:
    """What was found and chosen, in plain words. A choice that all share is told once."""
    parts = []
    for name, recipe, asked in outcomes:
        for number, model in enumerate(recipe.models[:MOST_CHANNELS]):
            channel = f"Channel {number}: " * (len(recipe.models) > 1)
            label = f"{name}: " * bool(name) + channel
            parts.append((label, _noise(model.noise, asked, number), model))
    if len(parts) > 1 and len(shared := {_model(model, "each") for *_, model in parts}) == 1:
        lines = [*(label + noise for label, noise, _ in parts if noise), *shared]
    else:
        lines = [label + f"{noise} {_model(model, 'it')}".strip() for label, noise, model in parts]
    if any(len(one.recipe.models) > MOST_CHANNELS for one in outcomes):
        lines.append("The recipe has the other channels.")
    if any(one.recipe.joins_series for one in outcomes):
        lines.append("The frames informed each other.")
    elif any(one.recipe.layout.is_series for one in outcomes):
        lines.append("The noise was measured over time, and each frame restored on its own.")
    if any(one.recipe.setting.psf is not None for one in outcomes):
        lines.append("The PSF's blur was undone.")
    return "\n".join(lines)


def with_warnings(message: str, warnings: Iterable[str]) -> str:
    """The message, and then each warning once."""
    return "\n".join([message, *(f"⚠ {warning}" for warning in dict.fromkeys(warnings))]).strip()


def _noise(noise: Noise, asked: Mapping[str, Any], number: int) -> str:
    """It says "found" only of what the image itself showed."""
    if noise.sigma is None:
        return ""
    entries = (asked.get(key, "auto") for key in ("noise", "weight"))
    kind, weight = (one[number] if isinstance(one, list) else one for one in entries)
    level = f"±{_figure(noise.sigma)}"
    if kind != "auto" and Noise.parse(kind, "noise").has_level:
        return f"Used the {noise.label} that was given, of {level}."
    if not noise.sigma:
        return "Found no noise."
    shared = ", shared by neighbours" * bool(np.max(noise.correlation or 0) > _CLEARLY_CORRELATED)
    if kind != "auto" or weight != "auto":
        return f"Assumed {noise.label}, and measured about {level}{shared}."
    return f"Found {noise.label} of about {level}{shared}."


def _model(model: Model, what: str) -> str:
    if not model.weight:
        return "Nothing was smoothed."
    regulariser, potential = model.regulariser, model.potential.name
    name = title(potential)
    name = name if name.isupper() or "wei" in potential else name.lower()
    details = f"{regulariser.name} model" if regulariser.name else f"{name} potential"
    kind = regulariser.label(traits_of(model.potential))
    strength = f"of {_figure(model.weight)}"
    if sigma := model.noise.sigma:
        ratio = float(f"{model.weight / sigma:.2g}")
        strength = "equal to the noise" if ratio == 1 else f"{ratio:g} times the noise"
    strength = regulariser.strength(model.weight, model.potential) or f"a smoothing {strength}"
    return f"Restored {what} as {kind} ({details}), with {strength}."


def _figure(number: float) -> str:
    """Three digits, with no exponent for the intensities of a 16-bit image."""
    return f"{float(f'{number:.3g}'):g}"
