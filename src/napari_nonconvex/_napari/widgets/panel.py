"""A widget that works on image layers, and follows the viewer's selection of them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.events import Event
from qtpy.QtWidgets import QOpenGLWidget

from ..._image.axes import PATIENT
from ..axes import apply_voxel_size, axes_of, lacks_voxel_size, summary
from ..placement import remark_on_tilt
from ..provenance import provenance_of
from ..recipes import channels_of
from ..source import GEOMETRY, Source
from .axes_form import AxesForm
from .controls import Choice, Form, button, text
from .frame import Frame
from .jobs import Job
from .shelf import PREVIEW, Shelf, outputs_of

# The events of a layer that change what restoring it gives.
EDITS = ("data", "metadata", *GEOMETRY)


class Panel(Frame):
    """`layer` is the one that the controls show, and `selected` are all that Run takes."""

    _KINDS: tuple[type[Layer], ...] = (Image,)  # of the layers that it offers

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.viewer = getattr(viewer, "__wrapped__", viewer)  # napari's proxy is slow
        self.shelf = Shelf(self.viewer)
        self._worked_on: Sequence[Layer] = ()  # by the last job
        self._offered: list[tuple[str, Any]] | None = None
        self._followed: list[Layer] = []
        self._is_following = True
        self._links: list[tuple[Any, Callable[..., object]]] = []
        self._watched: list[tuple[Any, Callable[..., object]]] = []

        self.layer = Choice([], label="Image", tooltip="The layer to work on")
        self.axes_summary = text()
        self.axes_form = AxesForm()
        tip = "Give the layer this voxel size as its scale, for the scale bar and the 3-D view"
        self.apply_button = button("Apply the voxel size to the layer", tip, self._apply)
        self.body.extend([Form([self.layer]), self.axes_summary, self.apply_button])

        self.layer.changed.connect(self._layer_changed)
        layers = self.viewer.layers.events
        self._link(layers.removing, self._bind_canvas)
        self._link(layers.removed, self._layer_removed)
        for event in (layers.inserted, layers.removed, layers.reordered, layers.renamed):
            self._link(event, self.reset_choices)
        self._link(self.viewer.layers.selection.events.changed, self._follow_selection)

    @property
    def selected(self) -> list[Layer]:
        """The selected images, unless another has been chosen in the widget since."""
        if (layer := self.layer.value) is None:
            return []
        return list(self._followed) if layer in self._followed else [layer]

    def channels(self) -> list[Layer]:
        """The layers that one recipe is for."""
        self._source()
        return channels_of(self.layer.value, self.selected, self.viewer.layers)

    def reset_choices(self, *_: object) -> None:
        """Follow the viewer's list of layers, starting on those that are selected."""
        if not self._links:
            return
        layers = (layer for layer in self.viewer.layers if isinstance(layer, self._KINDS))
        images = [(layer.name, layer) for layer in layers if PREVIEW not in layer.metadata]
        if images != self._offered:
            self._offered = images
            self._offer(images)

    def _offer(self, images: list[tuple[str, Any]]) -> None:
        before = self.layer.value
        with self.layer.changed.blocked():
            self.layer.offer(images)
            self._followed = [one for one in self._followed if one in self.layer.choices]
            if before is None:
                self._follow_selection()
        if self.layer.value is not before or before is None:
            self.layer.changed.emit(self.layer.value)

    def _follow_selection(self, *_: object) -> None:
        """Selecting only layers of other kinds, such as a mask, changes nothing."""
        layers = self.viewer.layers
        meant = dict.fromkeys(self._meant_by(one) for one in layers if one in layers.selection)
        images = [one for one in meant if one in self.layer.choices]
        if self._is_following and images and images != self._followed:
            self._followed = images
            if self.layer.value not in images:
                self.layer.value = images[0]
            self._selection_changed()

    def _meant_by(self, layer: Layer) -> Any:
        """An output stands for its source, so that Run again doesn't work on the last result."""
        return self.shelf.source_of(layer) or layer

    def _selection_changed(self) -> None:
        """A place for a subclass's answer."""

    @contextmanager
    def _not_following(self) -> Iterator[None]:
        """napari selects each layer that is added."""
        self._is_following = False
        try:
            yield
        finally:
            self._is_following = True
        self._follow_selection()

    def _source(self, level: int = 0) -> Source:
        if self.layer.value is None:
            raise ValueError("There is no image layer. Open an image first.")
        self.axes_form.read()
        return Source.of(self.layer.value, level)

    def start_job(
        self, work: Callable[[Job], Any], done: Callable[[Any], object], *layers: Layer
    ) -> None:
        """Removing one of `layers` cancels the job too, or ends its message."""
        super().start_job(work, done)
        self._worked_on = layers

    def _apply(self) -> None:
        for layer in filter(lacks_voxel_size, self.selected):
            apply_voxel_size(layer, outputs_of(layer))
        self.viewer.reset_view()

    def _layer_changed(self) -> None:
        """Another layer was chosen."""
        while self._watched:
            event, handler = link = self._watched.pop()
            self._links.remove(link)
            event.disconnect(handler)
        self._watch(self.layer.value, EDITS, self._layer_edited)
        self._layer_edited()

    def _watch(self, layer: Layer, events: Sequence[str], handler: Callable[..., object]) -> None:
        """Listen to a layer until another is chosen."""
        for name in () if layer is None else events:
            self._link(getattr(layer.events, name), handler)
            self._watched.append(self._links[-1])

    def _layer_edited(self, *_: object) -> None:
        layer = self.layer.value
        self.axes_form.show_layer(layer)
        self.apply_button.visible = layer is not None and lacks_voxel_size(layer)
        if layer is None:
            self.axes_summary.value = "Open an image."
            return
        kept = provenance_of(layer)
        tilt = remark_on_tilt(kept.header) if kept and layer.axis_labels[-1] == PATIENT["X"] else ""
        self.axes_summary.value = f"Axes: {summary(axes_of(layer))}\n{tilt}".strip()

    def _bind_canvas(self, *_: object) -> None:
        """napari 0.9 frees a removed layer's buffers in whichever OpenGL context is current.

        After a widget has been repainted that is Qt's own, and the next drawing can crash.
        """
        if canvas := self.viewer.window.main_menu.window().findChild(QOpenGLWidget):
            canvas.makeCurrent()

    def _layer_removed(self, event: Event) -> None:
        if event.value in self._worked_on:
            was_busy = self.worker.busy
            self._worked_on = ()
            self.cancel()
            self.message.value = "Cancelled, because the layer was removed." * was_busy

    def _link(self, event: Any, handler: Callable[..., object]) -> None:
        event.connect(handler)
        self._links.append((event, handler))

    def _close(self) -> None:
        super()._close()
        while self._links:
            event, handler = self._links.pop()
            event.disconnect(handler)
