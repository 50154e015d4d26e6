"""A control that chooses one of the viewer's layers."""

from napari.layers import Labels, Layer, Shapes
from psygnal import Signal

from .controls import Choice
from .panel import EDITS, Panel
from .shelf import listed

DRAWN = (Labels, Shapes)


class LayerChoice(Choice):
    """It lists the layers of some `kinds`, after an entry for `none` if that has a label."""

    edited = Signal()  # another layer was chosen, or the chosen one has changed

    def __init__(
        self, panel: Panel, kinds: tuple[type[Layer], ...], label: str, tooltip: str, none: str = ""
    ) -> None:
        super().__init__([], label=label, tooltip=tooltip)
        self._viewer = panel.viewer
        self._kinds = kinds
        self._leading = [(none, None)] if none else []
        panel.listing.connect(self._list)
        panel.watch(self, EDITS, self.edited.emit)
        self.changed.connect(lambda: self.edited.emit())

    def _list(self) -> None:
        self.offer([*self._leading, *listed(self._viewer, self._kinds)])
