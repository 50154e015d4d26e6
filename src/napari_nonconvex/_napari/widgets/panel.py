"""A widget that works on image layers, and follows the viewer's selection of them."""

import weakref
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.events import Event, EventEmitter
from psygnal import Signal
from qtpy.QtWidgets import QOpenGLWidget

from ..._image.axes import PATIENT
from ..axes import apply_voxel_size, axes_of, lacks_voxel_size, summary
from ..placement import remark_on_tilt
from ..provenance import provenance_of
from ..recipes import channels_of
from ..source import GEOMETRY, Source
from .axes_form import AxesForm
from .controls import Choice, Form, Section, button, text
from .frame import Frame
from .jobs import Job, Value
from .shelf import Shelf, listed, outputs_of

# The events of a layer that change what restoring it gives.
EDITS = ("data", "metadata", "paint", *GEOMETRY)


class Panel(Frame):
    """`layer` is the one that the controls show, and `selected` are all that Run takes."""

    _KINDS: tuple[type[Layer], ...] = (Image,)  # of the layers that it offers

    listing = Signal()  # the viewer's list of layers may have changed

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.viewer = getattr(viewer, "__wrapped__", viewer)  # napari's proxy is slow
        self.shelf = Shelf(self.viewer)
        self._worked_on: Sequence[Layer] = ()  # by the last job
        self._followed: list[Layer] = []
        self._is_following = True
        self._shown: list[Callable[[], Layer | None]] = []  # the last two layers, held weakly
        self._links: list[tuple[EventEmitter, Callable[..., object]]] = []

        self.layer = Choice([], label="Image", tooltip="The layer to work on")
        self.axes_summary = text()
        self.axes_form = AxesForm()
        tip = "Give the layer this voxel size as its scale, for the scale bar and the 3-D view"
        self.apply_button = button("Apply the voxel size to the layer", tip, self._apply)
        self.keep = CheckBox(text="Keep earlier runs", tooltip="Add new layers at each run")
        self.body.extend([Form([self.layer]), self.axes_summary, self.apply_button])

        self.layer.changed.connect(self._layer_changed)
        self.watch(self.layer, EDITS, self._layer_edited)
        layers = self.viewer.layers.events
        self.link(layers.removing, self._bind_canvas)
        self.link(layers.removed, self._layer_removed)
        for event in (layers.inserted, layers.removed, layers.reordered, layers.renamed):
            self.link(event, self.reset_choices)
        self.link(self.viewer.layers.selection.events.changed, self._follow_selection)
        self.native.destroyed.connect(self._close)

    @property
    def selected(self) -> list[Layer]:
        """The selected images, unless another has been chosen in the widget since."""
        if (layer := self.layer.value) is None:
            return []
        return list(self._followed) if layer in self._followed else [layer]

    def channels(self) -> list[Layer]:
        """The layers that one recipe is for."""
        self.source()
        return channels_of(self.layer.value, self.selected, self.viewer.layers)

    def reset_choices(self, *_: object) -> None:
        """Follow the viewer's list of layers, starting on those that are selected."""
        if not self._links:
            return
        self.listing.emit()
        before = self.layer.value
        with self.layer.changed.blocked():
            self.layer.offer(listed(self.viewer, self._KINDS))
            self._followed = [one for one in self._followed if one in self.layer.choices]
            if before is None:
                self._follow_selection()
        if self.layer.value is not before or before is None:
            self._layer_changed()
        self._selection_changed()

    def pass_over(self, layer: Layer | None) -> None:
        """This layer serves as something else, so go back to the one that was shown before it."""
        self._followed = [one for one in self._followed if one is not layer]
        earlier = [*self._followed, *(shown() for shown in self._shown)]
        others = [one for one in earlier if one is not layer and one in self.layer.choices]
        if self.layer.value is layer and others:
            self.layer.value = others[0]
        self._selection_changed()

    def add_axes_section(self) -> None:
        self.axes_section = Section("Axes and voxel size", self.axes_form)
        self.body.append(self.axes_section)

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

    def _meant_by(self, layer: Layer) -> Layer | None:
        """An output stands for its source, so that Run again doesn't work on the last result."""
        return self.shelf.source_of(layer) or layer

    def _selection_changed(self) -> None:
        """A place for a subclass's answer."""

    @contextmanager
    def not_following(self) -> Iterator[None]:
        """napari selects each layer that is added."""
        self._is_following = False
        try:
            yield
        finally:
            self._is_following = True
        self._follow_selection()

    def source(self, level: int = 0) -> Source:
        """A snapshot of the layer. It is an error if there is none, or its axes are half typed."""
        if self.layer.value is None:
            raise ValueError("There is no image layer. Open an image first.")
        self.axes_form.read()
        return Source.of(self.layer.value, level)

    def start_job(
        self, work: Callable[[Job], Value], done: Callable[[Value], object], *layers: Layer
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
        if self.layer.value is not None:
            self._shown = [weakref.ref(self.layer.value), *self._shown[:1]]
        self._layer_edited()

    def _layer_edited(self) -> None:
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

    def link(self, event: EventEmitter, handler: Callable[..., object]) -> None:
        """Listen to the viewer for as long as the widget lives."""
        event.connect(handler)
        self._links.append((event, handler))

    def watch(self, choice: Choice, kinds: Collection[str], handler: Callable[[], object]) -> None:
        """Listen to these kinds of event, from whichever layer a list has chosen."""

        def heard(event: Event) -> None:
            if event.type in kinds and event.sources[0] is choice.value:
                handler()

        self.link(self.viewer.layers.events, heard)  # which passes on those of each layer

    def follow_view(self, handler: Callable[..., object]) -> None:
        """Listen to all that changes which voxels are on the screen."""
        dims = self.viewer.dims.events
        camera = self.viewer.scene.camera.events
        size = self.viewer.canvas.events.size
        for event in (dims.point, dims.order, dims.ndisplay, camera.center, camera.zoom, size):
            self.link(event, handler)

    def _close(self) -> None:
        """Qt has deleted the widget, with its window or alone. Nothing here may touch Qt."""
        while self._links:
            event, handler = self._links.pop()
            event.disconnect(handler)
