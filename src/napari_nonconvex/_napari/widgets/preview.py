"""The check box Preview, and the layer that it shows."""

from contextlib import suppress

from magicgui.widgets import CheckBox
from napari.layers import Layer
from napari.utils.events import Event
from qtpy.QtCore import QTimer

from ..outputs import LayerData
from .jobs import Worker
from .panel import Panel
from .shelf import PREVIEW, update


class Preview:
    """Its messages start with "Preview", and go when its picture does."""

    def __init__(self, panel: Panel, tooltip: str) -> None:
        self._panel = panel
        self._layers = panel.viewer.layers
        self.switch = CheckBox(text="Preview", tooltip=tooltip)
        self.worker = Worker(panel.native, panel.complain)
        self.layer: Layer | None = None
        self.switch.changed.connect(self._switched)
        panel.link(self._layers.events.removing, self._layer_removing)

    def show(self, made: LayerData) -> Layer:
        """On top of all layers. The user's selection stays as it is."""
        data, keywords, kind = made
        keywords = keywords | {"metadata": {PREVIEW: True}}
        layers = self._layers
        layer = self.layer
        if layer is None or (layer.data.ndim, layer.ndim) != (data.ndim, len(keywords["scale"])):
            self._remove()
            selected = list(layers.selection)
            layer = self.layer = Layer.create(data, keywords, kind)
            layers.append(layer)
            layers.selection = selected
            return layer
        update(layer, data, keywords)
        layer.name = keywords["name"]
        if layers[-1] is not layer:
            layers.move(layers.index(layer), len(layers))
        if not layer.visible:
            layer.visible = True
        return layer

    def hide(self) -> None:
        if self.layer is not None:
            self.layer.visible = False

    def drop(self) -> None:
        """What is shown, or on its way, no longer matches the settings."""
        self.worker.cancel()
        self.hide()
        self._panel.retract("Preview")

    def _switched(self, is_on: bool) -> None:
        if not is_on:
            self.drop()
            self._remove()

    def _remove(self) -> None:
        """A moment later, since the list must not change while napari removes another layer."""
        layer = self.layer

        def remove() -> None:
            with suppress(ValueError):  # it has gone already
                self._layers.remove(layer)

        if layer is not None:
            self.layer = None
            QTimer.singleShot(0, remove)

    def _layer_removing(self, event: Event) -> None:
        if self._layers[event.index] in (self._panel.layer.value, self.layer):
            self.switch.value = False
