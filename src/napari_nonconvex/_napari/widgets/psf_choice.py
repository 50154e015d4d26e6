"""The control that chooses the PSF, which follows those that the PSF widget makes."""

import weakref
from collections.abc import Callable

from napari.layers import Image

from ..provenance import channel_like, channels_beside
from .layer_choice import LayerChoice
from .panel import Panel
from .shelf import psf_of, source_of


class PsfChoice(LayerChoice):
    def __init__(self, panel: Panel) -> None:
        super().__init__(panel, (Image,), "PSF", "A layer with the blur to undo (psf)", "None")
        self._panel = panel
        self._last_made: Callable[[], Image | None] = lambda: None
        self.changed.connect(panel.pass_over)  # opening a PSF selects it, and so makes it the image

    def for_layer(self, layer: Image) -> Image | None:
        """Among several channels, each gets its own of a PSF that has as many."""
        layers = self._viewer.layers
        if (psf := self.value) is None or self._panel.selected == [layer]:
            return psf
        made = psf_of(layer, layers) if source_of(psf, "psf") is not None else None
        return channel_like(layer, psf, layers) if made is None else made

    def choose_made(self) -> None:
        """Follow the PSF that was made for the image, unless the user has chosen another."""
        made = psf_of(self._panel.layer.value, self._viewer.layers)
        last = self._last_made()
        if made is not last and made in self.choices:
            self._last_made = (lambda: None) if made is None else weakref.ref(made)
            if self.value is None or self.value is last:
                self.value = made

    def uncover(self, restored: list[Image]) -> None:
        """Hide the PSFs of these layers, which would cover their results."""
        layers = self._viewer.layers
        psfs = [psf_of(layer, layers) for layer in restored]
        if self.value is not None and self.value not in restored:
            psfs += channels_beside(self.value, layers) or [self.value]
        for psf in psfs:
            if psf is not None:
                psf.visible = False
