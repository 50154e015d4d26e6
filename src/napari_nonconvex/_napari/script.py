"""A restoration as Python."""

import pprint
from typing import TYPE_CHECKING

from .._pipeline.recipe import Recipe
from .._psf.packing import packed
from .provenance import provenance_of

if TYPE_CHECKING:
    from napari.layers import Layer


def script(
    layer: "Layer",
    level: int,
    recipe: Recipe,
    mask: "Layer | None",
    window: tuple[float, float] | None,
) -> str:
    """Python that makes the same array, in napari's console or, if it can, on its own."""
    opening = [] if mask is not None else _opening(layer)
    lines = ["import napari", *["import npe2"] * bool(opening)]
    lines += ["from napari_nonconvex import restore_layer", "", "viewer = napari.current_viewer()"]
    finding = f"layer = viewer.layers[{layer.name!r}]"
    if opening:
        lines += [f"if viewer is not None and {layer.name!r} in viewer.layers:", f"    {finding}"]
        lines += ["else:", *(f"    {line}" for line in opening)]
    else:
        lines += ['assert viewer is not None, "Run this where the layer is open."', finding]

    lines.append("parameters = {")
    for key, value in recipe.to_dict().items():
        shown = repr(packed(value)) if key == "psf" else pprint.pformat(value, sort_dicts=False)
        lines.append(f"    {key!r}: {shown},".replace("\n", "\n        "))
    chosen = f"level={level}, " if level else ""
    chosen += "" if mask is None else f"mask=viewer.layers[{mask.name!r}], "
    chosen += "" if window is None else f"window={window!r}, "
    lines += [
        "}",
        f'restored = restore_layer(layer, outputs=["restored"], {chosen}**parameters)[0][0]',
    ]
    return "\n".join(lines) + "\n"


def _opening(layer: "Layer") -> list[str]:
    """The lines that get the layer without the viewer, or none if nothing can."""
    kept = provenance_of(layer)
    source = layer.source
    if source.sample:
        call = f"open_sample{tuple(source.sample)!r}"
    elif kept and kept.reader:
        call = f"open({kept.path!r}, plugin={kept.reader!r})"
    elif source.path and not kept:
        call = f"open({source.path!r}, plugin={source.reader_plugin!r})"
    else:
        return []
    name = (kept and kept.name) or layer.name
    shape = tuple(map(int, layer.data.shape))
    lines = [
        "npe2.PluginManager.instance().discover()",
        f"opened = napari.components.ViewerModel().{call}",
        f"layer = {{one.name: one for one in opened}}.get({name!r}, opened[-1])",
    ]
    if kept and kept.split is not None:
        part = f"layer.data[{':, ' * kept.split}{kept.index}]"
        lines.append(f"if layer.data.shape != {shape}:")
        lines.append(f"    layer = napari.layers.Image({part}, rgb={layer.rgb})")
    return [*lines, f'assert layer.data.shape == {shape}, "Run this where the layer is open."']
