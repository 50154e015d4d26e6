"""The widget that copies a layer onto another's grid."""

from napari import Viewer
from napari.layers import Image, Labels, Layer

from ..outputs import LayerData
from ..resampling import resampler
from .controls import Form, text
from .layer_choice import LayerChoice
from .panel import Panel


class ResamplePanel(Panel):
    _KINDS = (Image, Labels)

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.layer.label = "Copy"
        self.onto = LayerChoice(
            self, self._KINDS, "Onto", "The layer whose grid the copy gets (onto)"
        )
        self.body.insert(0, text("Copy a scan or its labels onto another's grid, to overlay them."))
        self.body.append(Form([self.onto]))
        self.add_axes_section()
        self.reset_choices()

    def _start(self) -> None:
        layer = self.layer.value
        onto = self.onto.value
        if layer is onto:
            raise ValueError("Choose two layers: one to copy, and another whose grid it gets.")
        resample = resampler(layer, onto, self.viewer.layers)

        def done(made: LayerData) -> None:
            with self.not_following():
                self.viewer.add_layer(Layer.create(*made))
            layer.visible = False  # or it would show around the copy, at its wrong tilt
            self.say(f"The copy is shown in place of {layer.name}.")

        self.start_job(lambda _: resample(), done, layer, onto)
