"""A run in words: for the user to read, and as a script."""

import pprint
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._tiles.overlap import models_of
from .plan import Parameters

_TITLES: dict[Any, str] = {
    "auto": "Automatic",
    "tv": "TV",
    "gnc": "Graduated (GNC)",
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
_NOISES = {"poisson": "photon (Poisson) noise", "rician": "MRI (Rician) noise"}
_KEEP_RAMPS = ("wei_xu", "variable_exponent", "huber", "charbonnier")
_CLEARLY_CORRELATED = 0.15
_MOST_CHANNELS = 4


def title(name: str | bool) -> str:
    """The label for a name of the API."""
    return _TITLES.get(name) or str(name).replace("_", " ").capitalize()


def describe(parameters: Parameters, status: str) -> str:
    """What was found and chosen, in plain words."""
    models = models_of(parameters)
    lines = [
        (f"Channel {number}: " if len(models) > 1 else "")
        + f"{_noise(model)} {_model(model)}".strip()
        for number, model in enumerate(models[:_MOST_CHANNELS])
    ]
    if len(models) > _MOST_CHANNELS:
        lines.append("The recipe has the other channels.")
    if parameters["psf"] is not None:
        lines.append("The PSF's blur was undone.")
    if status == "max_num_iter":
        lines.append("It stopped before it had settled: allow more steps, under Advanced.")
    return "\n".join(lines)


def with_warnings(message: str, warnings: Iterable[str]) -> str:
    """The message, and then each warning once."""
    return "\n".join([message, *(f"⚠ {warning}" for warning in dict.fromkeys(warnings))]).strip()


def _noise(model: Parameters) -> str:
    noise = model["noise"]
    if not (sigma := noise.get("sigma")):
        return "Found no noise." if sigma == 0 else ""
    kind = _NOISES.get(noise["name"], f"{title(noise['name'])} noise")
    is_correlated = np.max(noise.get("correlation") or 0) > _CLEARLY_CORRELATED
    shared = ", shared by neighbours" if is_correlated else ""
    return f"Found {kind} of about ±{_figure(sigma)}{shared}."


def _model(model: Parameters) -> str:
    if not model["weight"]:
        return "Nothing was smoothed."
    order, potential = model["order"], model["potential"]["name"]
    name = title(potential)
    details = f"{name if name.isupper() or 'wei' in potential else name.lower()} potential"
    if isinstance(order, dict):
        kind, details = "fine detail, smoothing along its structures", f"{order['name']} model"
    elif order > 1:
        kind = "smooth structures" if order == 2 else "a mix of flat regions and smooth structures"
    elif potential == "quadratic":
        kind = "a smooth image without edges"
    elif potential in _KEEP_RAMPS:
        kind = "smooth ramps with edges"
    else:
        kind = "flat regions with sharp edges"
    return f"Restored it as {kind} ({details}, weight {_figure(model['weight'])})."


def _figure(number: float) -> str:
    """Three digits, with no exponent for the intensities of a 16-bit image."""
    return f"{float(f'{number:.3g}'):g}"


def script(layer: Any, level: int, parameters: Parameters) -> str:
    """Python that makes the same array, in napari's console or on its own."""
    opening = None
    if layer.source.sample:
        opening = f"open_sample{tuple(layer.source.sample)!r}"
    elif layer.source.path:
        opening = f"open({layer.source.path!r}, plugin={layer.source.reader_plugin!r})"
    imports = ["napari", "npe2"] if opening else ["napari"]
    lines = [*(f"import {name}" for name in imports), "from napari_nonconvex import restore_layer"]
    lines.append("")
    if opening:
        lines += [
            "viewer = napari.current_viewer()",
            f"if viewer is not None and {layer.name!r} in viewer.layers:",
            f"    layer = viewer.layers[{layer.name!r}]",
            "else:",
            "    npe2.PluginManager.instance().discover()",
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
