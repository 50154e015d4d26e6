"""A layer that shows the view restored, and follows the controls and the camera."""

import math
from functools import partial
from typing import Any

from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from ..._base import Array
from ..._image import Region
from ..._image.boxes import size_of
from ..._pipeline.recipe import Recipe
from .. import outputs, view
from ..drafts import Drafts
from ..source import Source
from .jobs import Call, Job, Worker
from .shelf import PREVIEW, add_unselected, update

LOOK = ("contrast_limits", "colormap", "gamma")
# The longest side that is restored, by the number of axes on the screen.
_LONGEST = {2: 1024, 3: 160}
# The last picture bridges this gap to the next, so that a moving slider doesn't flash the noise.
_GRACE_MS = 100
# Seconds before a draft is refined. Until then the cores are free to draw it, and for the next.
_REST = 0.12
# The slider's range. These are restored in idle time, and a draft is then a blend of two.
_OCTAVES = [2.0**power for power in range(-3, 4)]


class Preview:
    """Shows a quick draft first, and then the result that a full run gives."""

    def __init__(self, viewer: Viewer, owner: QWidget, say: Call, on_error: Call) -> None:
        self._viewer = viewer
        self._say = say
        self.worker = Worker(owner, on_error)
        self.layer: Any = None
        self._shows: Source | None = None
        self._drafts: Drafts | None = None
        self._factor = 1.0
        self._limits: tuple[float, float] | None = None  # of its own, under a PSF
        self._expiry = QTimer(owner)
        self._expiry.setSingleShot(True)
        self._expiry.timeout.connect(self.hide)
        self._removal = QTimer(owner)
        self._removal.setSingleShot(True)
        self._removal.timeout.connect(self._discard)

    def follow(self, layer: Layer, source: Source, recipe: Recipe, factor: float) -> None:
        """Bring the preview up to date, if it isn't."""
        seen = view.visible_box(self._viewer, layer, source)
        if seen is None:
            self.drop()
            self._say("Preview: the layer is out of view.")
            return
        box = view.middle(
            seen, _LONGEST[self._viewer.dims.ndisplay] // (1 + 2 * recipe.joins_series)
        )
        drafts = self._drafts
        is_same = drafts is not None and drafts.source is source and drafts.recipe is recipe
        covers = drafts is not None and is_same and view.contains(drafts.box, box)
        if covers and factor == self._factor:
            return
        if not (is_same and factor == self._factor) and not self._expiry.isActive():
            self._expiry.start(_GRACE_MS)
        if drafts is None or not covers or size_of(drafts.box) > 2 * size_of(box):
            drafts = Drafts(source, recipe, box)
        self._drafts = drafts
        self._factor = factor
        what = "Preview" if box == seen else "Preview of the middle of the view"
        self._start(layer, drafts, factor, what)

    def _start(self, layer: Layer, drafts: Drafts, factor: float, what: str) -> None:
        show = partial(self._show, layer, drafts.source, drafts.box)
        draft = f"{what}: a draft, being refined…"
        final = f"{what}: up to date."
        is_ready = factor in drafts.finals
        if (blend := drafts.blend(factor)) is not None:
            show(blend, final if is_ready else draft)

        def work(job: Job) -> None:
            if blend is None:
                job.post(show, drafts.sketch(factor), draft)
            job.pause(_REST)
            if blend is None:
                job.post(show, drafts.close(factor), draft)
            if not is_ready:
                job.post(show, drafts.final(factor), final)
            drafts.anticipate(sorted(_OCTAVES, key=lambda one: abs(math.log(one / factor))))

        self.worker.start(work, lambda _: None)

    def match(self, layer: Layer) -> None:
        """Take on the look of the layer."""
        if self.layer is not None:
            for key in LOOK:
                setattr(self.layer, key, getattr(layer, key))
            if self._limits:
                self.layer.contrast_limits = self._limits

    def drop(self) -> None:
        """What is shown, or on its way, no longer matches the settings."""
        self.worker.cancel()
        self._drafts = self._shows = None
        self.hide()

    def hide(self) -> None:
        if self.layer is not None:
            self.layer.visible = False

    def remove(self) -> None:
        self.drop()
        self._discard()

    def remove_later(self) -> None:
        """While napari is removing a layer, its list must not change."""
        self.drop()
        self._removal.start(0)

    def _discard(self) -> None:
        layer = self.layer
        self.layer = None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _show(self, layer: Layer, source: Source, box: Region, image: Array, message: str) -> None:
        self._expiry.stop()
        data, keywords, _ = outputs.restored(source, image, "preview", box)
        keywords |= {"metadata": {PREVIEW: True}, "blending": "translucent", "opacity": 1}
        if self.layer is not None and (self.layer.data.ndim, self.layer.rgb) != (
            data.ndim,
            source.rgb,
        ):
            self._discard()
        if self.layer is None:
            self.layer = add_unselected(self._viewer, data, keywords, "image")
        else:
            update(self.layer, data, keywords)
        is_sharpened = self._drafts is not None and self._drafts.recipe.setting.psf is not None
        if self._shows is not source or is_sharpened:
            self._shows = source
            self.layer.name = keywords["name"]
            self._limits = outputs.sharpened_limits(source, image) if is_sharpened else None
            self.match(layer)
        layers = self._viewer.layers
        if layers[-1] is not self.layer:
            layers.move(layers.index(self.layer), len(layers))
        if not self.layer.visible:
            self.layer.visible = True
        self._say(message)
