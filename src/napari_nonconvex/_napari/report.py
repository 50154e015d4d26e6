"""A run in words: for the user to read, and as a script."""

import pprint
from typing import Any

from .plan import PER_CHANNEL, Parameters

_TITLES: dict[Any, str] = {
    "auto": "Automatic",
    "tv": "TV",
    "gnc": "Graduated non-convexity",
    "wei_xu": "Wei-Xu",
    "el_hamidi": "El Hamidi",
    "half_linear": "Half-linear",
    "primal_dual": "Primal-dual",
    "quasi_duration": "Quasi-duration",
    "I": "I",
    "II": "II",
    True: "Yes",
    False: "No",
}
_MOST_CHANNELS = 4


def title(name: str | bool) -> str:
    """The label for a name of the API."""
    return _TITLES.get(name) or str(name).replace("_", " ").capitalize()


def channels(parameters: Parameters) -> list[Parameters]:
    """The model of each channel."""
    if not parameters["separate_axes"]:
        return [parameters]
    models = zip(*(parameters[key] for key in PER_CHANNEL), strict=True)
    return [dict(zip(PER_CHANNEL, model, strict=True)) for model in models]


def describe(parameters: Parameters, status: str) -> str:
    """What was found and chosen, in plain words."""
    models = channels(parameters)
    lines = [
        f"{f'Channel {number}: ' if len(models) > 1 else ''}{_noise(model)} {_model(model)}"
        for number, model in enumerate(models[:_MOST_CHANNELS])
    ]
    if len(models) > _MOST_CHANNELS:
        lines.append("The recipe has the other channels.")
    if parameters["psf"] is not None:
        lines.append("The PSF's blur was undone.")
    if status == "max_num_iter":
        lines.append("It stopped before it had settled: allow more steps, under Advanced.")
    return "\n".join(lines)


def _noise(model: Parameters) -> str:
    noise = model["noise"]
    return f"Found {title(noise['name'])} noise."


def _model(model: Parameters) -> str:
    if not model["weight"]:
        return "Nothing was smoothed."
    potential = model["potential"]
    kind = "flat regions with sharp edges" if model["order"] == 1 else "smooth structures"
    if model["order"] == 1 and potential["name"] == "quadratic":
        kind = "a smooth image without edges"
    name = title(potential["name"])
    details = f"{name if name.isupper() else name.lower()} potential, weight {model['weight']:.3g}"
    return f"Restored it as {kind} ({details})."


def script(layer: Any, level: int, parameters: Parameters) -> str:
    """Python that makes the same array, in napari's console or on its own."""
    lines = ["import napari", "from napari_nonconvex import restore_layer", ""]
    opening = None
    if layer.source.sample:
        opening = f"open_sample{tuple(layer.source.sample)!r}"
    elif layer.source.path:
        opening = f"open({layer.source.path!r}, plugin={layer.source.reader_plugin!r})"
    if opening:
        lines += [
            "viewer = napari.current_viewer()",
            f"if viewer is not None and {layer.name!r} in viewer.layers:",
            f"    layer = viewer.layers[{layer.name!r}]",
            "else:",
            f"    opened = napari.components.ViewerModel().{opening}",
            f"    layer = {{one.name: one for one in opened}}.get({layer.name!r}, opened[-1])",
        ]
    else:
        lines.append(f"layer = napari.current_viewer().layers[{layer.name!r}]")
    lines.append("parameters = {")
    for key, value in parameters.items():
        shown = repr(value) if key == "psf" else pprint.pformat(value, sort_dicts=False)
        lines.append(f"    {key!r}: {shown},".replace("\n", "\n        "))
    chosen = f"level={level}, " if level else ""
    lines += [
        "}",
        f'restored = restore_layer(layer, outputs=["restored"], {chosen}**parameters)[0][0]',
    ]
    return "\n".join(lines) + "\n"
