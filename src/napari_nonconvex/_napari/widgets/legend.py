"""The heights of the topographic map that is on the screen."""

import html
from collections.abc import Callable

import numpy as np
from magicgui.widgets import Label
from napari.layers import Layer
from napari.utils.events import Event
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor

from ..._image import MOST_CHANNELS
from .controls import text
from .panel import Panel

_MOST_HEIGHTS = 12
_EVENTS = ("inserted", "removed", "reordered", "visible", "metadata", "colormap", "name")


def legend(panel: Panel, pick: Callable[[str], object] | None = None) -> Label:
    """It follows the top map that is visible. With `pick`, a click passes a height to that."""
    label = text()
    layers = panel.viewer.layers
    label.native.setTextFormat(Qt.TextFormat.RichText)
    if pick:
        label.native.setTextInteractionFlags(Qt.TextInteractionFlag.LinksAccessibleByMouse)
        label.native.linkActivated.connect(pick)

    def follow(event: Event | None = None) -> None:
        if event is None or event.type in _EVENTS:
            shown = [one for one in layers if one.visible and "channel_levels" in one.metadata]
            label.value = _describe(shown[-1], bool(pick)) if shown else ""
            label.visible = bool(shown)

    panel.link(layers.events, follow)
    follow()
    return label


def _describe(layer: Layer, has_links: bool) -> str:
    channels = layer.metadata["channel_levels"]
    lines = [f"Heights in {html.escape(layer.name)}"]
    for number, heights in enumerate(channels[:MOST_CHANNELS]):
        entries = [f"Channel {number}:"] * (len(channels) > 1)
        for k in np.unique(np.linspace(0, len(heights) - 1, _MOST_HEIGHTS).round().astype(int)):
            colour = QColor.fromRgbF(*layer.get_color(k + 1)).name()
            shown = _figure(heights, k)
            if has_links:
                shown = f'<a href="{heights[k]!r}" style="color: {colour}">{shown}</a>'
            entries.append(f'<span style="color: {colour}">■</span>&nbsp;{shown}')
        lines.append(" &nbsp;".join(entries))
    return "<br>".join(lines)


def _figure(heights: list[float], k: int) -> str:
    """With enough digits to tell it from the others, even on a large offset."""
    spread = heights[-1] - heights[0]
    digits = 3 + (int(np.log10(max(abs(heights[k]) / spread, 1))) if spread else 0)
    return f"{float(f'{heights[k]:.{digits}g}'):.12g}"
