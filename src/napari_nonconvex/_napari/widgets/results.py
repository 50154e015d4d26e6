"""A finished run in the viewer: its layers, and its report."""

from collections.abc import Sequence
from typing import Any

from ..._base import Status
from ..report import Outcome, describe
from ..runs import Run
from .plane_follower import PlaneFollower
from .shelf import Shelf


def show_run(shelf: Shelf, layer: Any, run: Run, keep: bool, hidden: Sequence[str]) -> Any:
    """Show the outputs for one layer, and return the restored one."""
    shelf.put(layer, run.outputs, keep, hidden)
    restored = shelf.get(layer, "restored")
    restored.contrast_limits_range = layer.contrast_limits_range
    restored.visible = run.chunks is None
    if (lines := shelf.get(layer, "topographic")) is not None:
        PlaneFollower(shelf.viewer, lines, restored.data, run.source, run.recipe.layout)
    is_clear = layer.opacity < 1 or layer.blending in ("additive", "minimum", "multiplicative")
    if is_clear and restored.visible:
        layer.visible = False  # or its noise would show through
    return restored


def describe_runs(runs: Sequence[Run], left_out: Sequence[str]) -> str:
    is_named = len(runs) + len(left_out) > 1
    lines = [describe([Outcome(run.source.name * is_named, run.recipe, run.asked) for run in runs])]
    if runs[-1].record["status"] == Status.CANCELLED:
        lines.append(
            f"You stopped it, so {runs[-1].source.name} is unfinished. What had not been reached "
            "is still the input."
        )
    lines += [f"{name} was not begun." for name in left_out]
    if any(run.chunks for run in runs):
        lines.append(
            "It is too large for memory, so the new layers are lazy, and hidden: showing one "
            "restores tiles while you wait. Use Preview to look, and save it to keep it."
        )
    return "\n".join(lines)
