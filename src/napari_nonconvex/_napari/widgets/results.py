"""A finished run in the viewer: its layers, and its report."""

import weakref
from collections.abc import Sequence

import numpy as np
from napari.layers import Image
from napari.utils.events import Event

from ..._base import Status
from ..._pipeline.assessment.removed import removed_levels
from ..._report.words import Outcome, describe
from ..noise_region import NoiseRegion
from ..runs import Run
from .assessment_form import HEADING
from .plane_follower import PlaneFollower
from .shelf import Shelf, source_of

_replaced: weakref.WeakSet[Image] = weakref.WeakSet()  # hidden in favour of their results


def show_run(shelf: Shelf, layer: Image, run: Run, keep: bool, hidden: Sequence[str]) -> Image:
    """Show the outputs for one layer, and return the restored one."""
    before = shelf.get(layer, "restored")
    was_sharpened = before is not None and before.metadata.get("recipe", {}).get("psf")
    made = shelf.put(layer, run.outputs, keep, hidden)
    restored = made["restored"]
    limits = run.outputs["restored"][1]["contrast_limits"]
    low, high = layer.contrast_limits_range
    restored.contrast_limits_range = min(low, limits[0]), max(high, limits[1])
    if was_sharpened or run.recipe.setting.psf is not None:
        restored.contrast_limits = limits
    restored.visible = not run.chunks
    if (lines := made.get("topographic")) is not None:
        PlaneFollower(shelf.viewer, lines, restored.data, run.source, run.recipe.layout)
    is_clear = layer.opacity < 1 or layer.blending in ("additive", "minimum", "multiplicative")
    if is_clear and restored.visible:
        layer.visible = False  # or its noise would show through
        _replaced.add(layer)
        shelf.viewer.layers.events.removed.connect(_show_source)
    return restored


def _show_source(removal: Event) -> None:
    """Show a raw layer again once its last result is gone, though the widget may be closed."""
    source = source_of(removal.value, "restored")
    has_result = any(source_of(one, "restored") is source for one in removal.source)
    if source is not None and source in _replaced and not has_result:
        _replaced.discard(source)
        source.visible = True


def _outcome(run: Run, is_named: bool) -> Outcome:
    raw = run.source.counted
    restored = run.outputs["restored"][0]
    removed = []
    if isinstance(raw, np.ndarray) and isinstance(restored, np.ndarray):
        removed = removed_levels(raw, restored[..., : raw.shape[-1]], run.recipe)  # without alpha
    noise = run.asked.get("noise")
    region = noise.name if isinstance(noise, NoiseRegion) else ""
    return Outcome(run.source.name * is_named, run.recipe, run.asked, removed, region)


def describe_runs(runs: Sequence[Run], left_out: Sequence[str]) -> str:
    is_named = len(runs) + len(left_out) > 1
    lines = [describe([_outcome(run, is_named) for run in runs])]
    if any(model.weight for run in runs for model in run.recipe.models):
        lines.append(f'Small, faint features lose contrast. Press "{HEADING}" to see how much.')
    if runs[-1].record["status"] == Status.CANCELLED:
        lines.append(
            f"You stopped it, so {runs[-1].source.name} is unfinished. What had not been reached "
            "is still the input."
        )
    lines += [f"{name} was not started." for name in left_out]
    if any(run.chunks for run in runs):
        lines.append(
            "The image is too large for memory, so the new layers are hidden, and are computed "
            "only when you show them. Use Preview to look, and Save as OME-Zarr to keep the result."
        )
    return "\n".join(lines)
