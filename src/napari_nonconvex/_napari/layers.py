"""`restore_layer`: an image layer in, layer data out. It imports no Qt."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _recipe
from .._checkpoints import checkpoint
from .._restore import restore
from .._result import Progress, Result
from .._tiles import resolve_lazy, restore_tiled
from .._tiles.overlap import models_of
from . import outputs as tuples
from .outputs import LayerData
from .plan import fits_in_memory, options_for
from .source import Source, load
from .steps import StepRecorder

if TYPE_CHECKING:
    import napari

OUTPUTS = ("restored", "edges", "topographic", "regions", "residual", "edge_steps")
_NEED_MEMORY = ("regions", "edge_steps")


def restore_layer(
    layer: "napari.layers.Image",
    weight: Any = "auto",
    *,
    outputs: Sequence[str] = OUTPUTS[:3],
    level: int = 0,
    **options: Any,
) -> "list[napari.types.LayerDataTuple]":
    """Restore an image layer, and return layers that lie exactly on it.

    `axes`, `spacing` and the colour axis come from the layer, unless they are given. A layer too
    large for memory gives lazy layers, as `restore_tiled` does.

    Parameters
    ----------
    layer
        A napari Image layer. It is never changed.
    weight, **options
        As for `restore`. `psf` may also be a layer, which is resampled to this one's voxel size.
    outputs
        Any of "restored"; "edges", an overlay of ω; "topographic", the level lines; "regions",
        labels with a table of sizes and means; "residual", input minus result; and "edge_steps",
        the ω of each outer step.
    level
        The resolution of a multiscale layer. 0 is the finest.

    Returns
    -------
    A ``(data, keywords, layer type)`` tuple for each output, in that order; none if `callback`
    cancelled. ``keywords["metadata"]`` holds the "recipe", the "status" and the energy "history".
    """
    names = [outputs] if isinstance(outputs, str) else list(outputs)
    if unknown := [name for name in names if name not in OUTPUTS]:
        raise ValueError(f"Unknown output {unknown[0]!r}. Choose outputs among {OUTPUTS}.")
    if hasattr(options.get("psf"), "as_layer_data_tuple"):
        options["psf"] = Source.of(options["psf"])
    made = restore_source(Source.of(layer, level), names, {"weight": weight, **options})
    return [made[name] for name in names] if made else []


def restore_source(
    source: Source, names: Sequence[str], options: dict[str, Any]
) -> dict[str, LayerData]:
    """The outputs by name."""
    options = options_for(source, options)
    callback = options.pop("callback", None)
    steps = StepRecorder()
    cancelled = False

    def watch(progress: Progress) -> bool:
        nonlocal cancelled
        if "edge_steps" in names:
            steps.record(progress)
        cancelled = cancelled or bool(callback and callback(progress))
        return cancelled

    if not fits_in_memory(source, options):
        if not fits_in_memory(source, options | {"order": 1}):
            _refuse_whole_outputs(source, names)
        options |= resolve_lazy(source.data, callback=watch, **options)
    if cancelled:
        return {}
    if fits_in_memory(source, options):  # the model that was chosen may need less than others
        original = load(source.data)
        result = restore(original, callback=watch, **options)
    else:
        _refuse_whole_outputs(source, names)
        # The tiles get no callback: they are computed long after this call has returned.
        original, result = source.data, restore_tiled(source.data, **options)
    if cancelled:
        return {}

    made = {}
    record = {
        "recipe": _recipe.to_recipe(result.parameters),
        "status": str(result.status),
        "history": [float(energy) for energy in result.history],
    }
    for name in names:
        checkpoint()
        made[name] = _output(name, source, original, result, steps)
        made[name][1]["metadata"] |= record
    return made


def _refuse_whole_outputs(source: Source, names: Sequence[str]) -> None:
    if refused := [name for name in names if name in _NEED_MEMORY]:
        raise ValueError(
            f"{source.name!r} is too large for memory, and the output {refused[0]!r} can't be "
            "made tile by tile. Leave it out, or use a crop or a coarser level."
        )


def _output(
    name: str, source: Source, original: Any, result: Result, steps: StepRecorder
) -> LayerData:
    channel = result.parameters["channel_axis"]
    is_smooth = any(model["order"] != 1 for model in models_of(result.parameters))

    def on_layer(omega: Any) -> Any:
        """Channels that share their edges each show the one map."""
        if channel is None or source.rgb:
            return omega
        return np.broadcast_to(np.expand_dims(omega, channel), source.shape)

    match name:
        case "restored":
            return tuples.restored(source, result.image)
        case "edges":
            return tuples.edges(source, on_layer(result.edge_weights), is_smooth)
        case "topographic":
            return tuples.topographic(source, result.image)
        case "regions":
            return tuples.regions(source, result.image, original, axes=result.parameters["axes"])
        case "residual":
            return tuples.residual(source, original, result.image)
    omegas = np.stack([on_layer(omega) for omega in steps.stack(result)])
    return tuples.edge_steps(source, omegas, is_smooth)
