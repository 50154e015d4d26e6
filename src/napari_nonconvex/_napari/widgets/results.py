"""A finished run in the viewer: its layers, and its report."""

from collections.abc import Sequence
from typing import Any

from ..pending import PendingRecipe
from ..report import describe
from ..runs import Run
from .plane_follower import PlaneFollower
from .shelf import Shelf


def show_run(shelf: Shelf, layer: Any, run: Run, keep: bool) -> Any:
    """Show the outputs for one layer, and return the restored one."""
    # The maps of a textured image would cover the result.
    shelf.put(layer, run.outputs, keep, hidden=("edges", "topographic"))
    restored = shelf.get(layer, "restored")
    restored.contrast_limits_range = layer.contrast_limits_range
    restored.visible = run.chunks is None
    if (lines := shelf.get(layer, "topographic")) is not None:
        PlaneFollower(shelf.viewer, lines, restored.data, run.source, run.recipe.layout)
    is_clear = layer.opacity < 1 or layer.blending in ("additive", "minimum", "multiplicative")
    if is_clear and restored.visible:
        layer.visible = False  # or its noise would show through
    return restored


def describe_runs(
    runs: Sequence[Run], layers: Sequence[Any], pendings: Sequence[PendingRecipe]
) -> str:
    """There is a pending recipe for each layer, and after a stop there are fewer runs."""
    lines = [
        f"{layer.name}: " * (len(layers) > 1)
        + describe(run.recipe, pending.requests, run.record["status"])
        for run, layer, pending in zip(runs, layers, pendings, strict=False)
    ]
    lines += [f"{layer.name} was not begun." for layer in layers[len(runs) :]]
    if any(run.chunks for run in runs):
        lines.append(
            "It is too large for memory, so the new layers are lazy, and hidden: showing one "
            "restores tiles while you wait. Use Preview to look, and save it to keep it."
        )
    return "\n".join(lines)
