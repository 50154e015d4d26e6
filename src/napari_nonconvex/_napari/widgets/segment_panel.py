"""The widget that segments: objects, classes, tissues, regions or one level, and their table."""

import weakref
from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Labels, Layer
from napari.utils.events import Event
from qtpy.QtCore import QTimer

from ..._batch.finders import BIAS_FIELD, Finder, Level, Subject
from ..._batch.segmenting import describe
from ..._batch.tables import Table, millimetres_per_unit
from ..._image import Region
from .. import segments, view
from ..axes import axes_of
from ..masks import mask_signature, masked
from ..outputs import LayerData
from ..provenance import provenance_of
from ..report import with_warnings
from ..source import Source
from .controls import Choice, DeclaredChoice, Form, Section, row, text
from .folder_form import FolderForm
from .jobs import Job, Worker
from .legend import legend
from .panel import EDITS, Panel
from .shelf import PREVIEW, Shelf, add_unselected, drawn_layers, source_of, update
from .table_form import TableForm, describe_table

_DELAY_MS = 200


class SegmentPanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        # Each kind of labels has its own, so that one can be the mask for the next.
        self._shelves = {name: Shelf(self.viewer) for name in Finder.registry}
        self._painted: weakref.WeakSet[Any] = weakref.WeakSet()
        self._kept: tuple[Any, Subject] | None = None  # the last subject, and what it is of
        self._previewed: tuple[Subject, Finder | None] | None = None
        self.preview_layer: Any = None
        self.previewer = Worker(self.native, self._complain)
        self._workers.append(self.previewer)
        self._delay = QTimer(self.native)
        self._delay.setSingleShot(True)
        self._delay.timeout.connect(lambda: self.attempt(self._refresh))

        self.finder = DeclaredChoice(Finder, "Find", [])
        self.finder.choice.offer([(kind.title, name) for name, kind in Finder.registry.items()])
        self._purpose = text()
        self.channel = Choice([], label="Channel", tooltip="The one to segment (channel)")
        tip = "A Labels or Shapes layer. Nothing outside it is labelled (mask)"
        self.mask = Choice([("Everywhere", None)], label="Within", tooltip=tip)
        self.preview = CheckBox(text="Preview", tooltip="Segment the frame on the screen, live")
        self.keep = CheckBox(text="Keep earlier runs", tooltip="Add a new layer at each run")
        self.table = TableForm(self)
        self.folder = FolderForm(self, lambda: (self._chosen(), self._channel_in_file()))
        self.legend = legend(self, self._pick_level)
        self.axes_section = Section("Axes and voxel size", self.axes_form)
        self.body.extend([self.finder, self._purpose, Form([self.channel, self.mask])])
        self.body.extend([row(self.preview, self.keep), self.table, self.axes_section])
        self.body.append(self.folder)
        self.footer.append(self.legend)

        for setting in (self.finder, self.channel, self.preview):
            setting.changed.connect(self._settings_changed, max_args=0)
        self.mask.changed.connect(self._layer_changed)
        self._link(self.viewer.layers.events.removing, self._layer_removing)
        dims = self.viewer.dims.events
        camera = self.viewer.scene.camera.events
        for event in (dims.point, dims.order, dims.ndisplay, camera.center):
            self._link(event, self._moved)
        self.reset_choices()

    def _chosen(self) -> Finder:
        for name in {"size", "diameter"} & self.finder.fields.keys() - {self._size_field()}:
            with self.finder.fields[name].changed.blocked():
                self.finder.fields[name].reset()
        return Finder.parse(self.finder.read(), "Find")

    def _size_field(self) -> str:
        """A size is in µm, unless the voxels have none."""
        layer = self.layer.value
        is_known = layer is not None and millimetres_per_unit(axes_of(layer), is_scan=False)
        return "diameter" if is_known else "size"

    def _channel_in_file(self) -> int | None:
        """The reader gives each channel of a file a layer of its own."""
        if len(self.channel.choices) > 1:
            return int(self.channel.value)
        kept = None if self.layer.value is None else provenance_of(self.layer.value)
        return kept.channel if kept else None

    def _masked_source(self) -> Source:
        self._source()  # which checks the controls
        return masked(self.layer.value, self.mask.value, others=self.viewer.layers)

    def _subject(self, source: Source, box: Region) -> Subject:
        """The one before, with its restoration, unless the image or the box has changed."""
        key = source.signature(), box, mask_signature(self.mask.value)
        if self._kept is None or self._kept[0] != key:
            self._kept = key, segments.subject_of(source, box)
        return self._kept[1]

    def _start(self) -> None:
        layer = self.layer.value
        source = self._masked_source()
        finder = self._chosen()
        box = segments.whole_box(source, self.channel.value)
        subject = self._subject(source, box)
        images = self.table.images()
        self.preview.value = False

        def work(job: Job) -> tuple[dict[str, LayerData], Table, Finder, str]:
            report = self.reporter(job)
            if finder.restores:
                part = finder.part_of(subject)
                part.frames(lambda progress: report(0.8 * progress.fraction, progress.stage))
            report(0.8 * finder.restores, f"Finding the {finder.noun}")
            found = finder.find(subject)
            made, table = segments.layers_of(source, found, box, images)
            words = f"{describe(found.labels, found.used)} {describe_table(images)}"
            return made, table, found.used, words

        self.start_job(work, lambda result: self._finish(layer, *result), layer)

    def _finish(
        self, layer: Layer, made: dict[str, LayerData], table: Table, used: Finder, words: str
    ) -> None:
        shelf = self._shelves[used.name]
        before = shelf.get(layer, "labels")
        is_needed = before is not None and (before in self._painted or before is self.mask.value)
        shelf.put(layer, made, self.keep.value or is_needed)
        labels = shelf.get(layer, "labels")
        labels.visible = True
        if labels is not before:
            labels.events.paint.connect(self._note_painting)
        self.table.labels_choice.value = labels
        self.table.show_table(table)
        self.finder.suggest(used)
        self.message.value = words

    def _note_painting(self, event: Event) -> None:
        """The next run must not replace the user's corrections."""
        self._painted.add(event.source)

    def _refresh(self) -> None:
        """Bring the preview up to date, if it isn't."""
        if not self.preview.value:
            self._remove_preview()
            return
        source = self._masked_source()
        finder = self._chosen()
        if finder.needs_whole:
            self._remove_preview()
            self._say("Preview: this takes the whole head. Press Run.")
            return
        if (seen := view.visible_box(self.viewer, self.layer.value, source)) is None:
            self._say("Preview: the layer is out of view.")
            return
        box = segments.preview_box(source, self.channel.value, seen)
        subject = self._subject(source, box)
        # The restoration is a job of its own, so that typing meanwhile doesn't start it again.
        wanted = subject, finder if subject.is_restored or not finder.restores else None
        if wanted == self._previewed:
            return
        self._previewed = wanted
        self._hide_preview()
        self._say("Preview: working…")
        if wanted[1] is None:
            self.previewer.start(lambda _: subject.frames(), self._moved)
            return
        is_whole = box == segments.whole_box(source, self.channel.value)
        what = "Preview." if is_whole else "Preview of a part, with its own automatic values."

        def work(job: Job) -> tuple[LayerData, Finder, str]:
            labels, used, _ = finder.find(subject)
            made = segments.labels_layer(source, labels, "preview", box)
            return made, used, with_warnings(f"{what} {describe(labels, used)}", job.warnings)

        self.previewer.start(work, lambda result: self._show_preview(*result))

    def _show_preview(self, made: LayerData, used: Finder, words: str) -> None:
        data = made[0]
        keywords = made[1] | {"metadata": {PREVIEW: True}}
        if self.preview_layer is not None and self.preview_layer.ndim != data.ndim:
            self._remove_preview()
        if self.preview_layer is None:
            self.preview_layer = add_unselected(self.viewer, data, keywords, "labels")
        else:
            update(self.preview_layer, data, keywords)
            self.preview_layer.name = keywords["name"]
            self.preview_layer.visible = True
        self.finder.suggest(used)
        self._say(words)

    def _hide_preview(self) -> None:
        if self.preview_layer is not None:
            self.preview_layer.visible = False

    def _remove_preview(self) -> None:
        layer = self.preview_layer
        self.preview_layer = None
        if layer is not None and layer in self.viewer.layers:
            self.viewer.layers.remove(layer)

    def _say(self, message: str) -> None:
        if not self.worker.busy:
            self.message.value = message

    def _moved(self, *_: object) -> None:
        if self.preview.value:
            self._delay.start(_DELAY_MS)

    def _settings_changed(self) -> None:
        self._purpose.value = Finder.registry[self.finder.choice.value].__doc__
        self.finder.suggest(None)
        for name in {"size", "diameter"} & self.finder.fields.keys():
            self.finder.fields[name].visible = name == self._size_field()
        self._hide_preview()
        is_restoring = self.previewer.busy and self._previewed and self._previewed[1] is None
        if not (self.preview.value and is_restoring):
            self.previewer.cancel()
            self._previewed = None
            if self.message.value.startswith(("⚠", "Preview")):
                self._say("")
        self._delay.start(_DELAY_MS)

    def _pick_level(self, height: str) -> None:
        self.finder.choice.value = Level.name
        self.finder.fields["level"].value = height
        self.preview.value = True

    def reset_choices(self, *_: object) -> None:
        super().reset_choices()
        if not self._links:
            return
        drawn = drawn_layers(self.viewer)
        self.mask.offer([("Everywhere", None), *drawn])
        self.table.labels_choice.offer([pair for pair in drawn if isinstance(pair[1], Labels)])

    def _meant_by(self, layer: Layer) -> Any:
        """A bias field stands for its scan."""
        return source_of(layer, BIAS_FIELD) or super()._meant_by(layer)

    def _layer_changed(self) -> None:
        super()._layer_changed()
        painting = ["paint"] * isinstance(self.mask.value, Labels)
        self._watch(self.mask.value, [*EDITS, *painting], self._layer_edited)

    def _layer_edited(self, *_: object) -> None:
        super()._layer_edited()
        count = 1 if self.layer.value is None else axes_of(self.layer.value).num_channels
        self.channel.offer([(str(number), number) for number in range(count)])
        self.channel.visible = count > 1
        self._kept = self._previewed = None
        self._settings_changed()

    def _layer_removing(self, event: Event) -> None:
        if self.viewer.layers[event.index] in (self.layer.value, self.preview_layer):
            self.preview.value = False  # its layer goes later, when napari is done with this one

    def _undocked(self) -> None:
        super()._undocked()
        self.preview.value = False
        self._kept = None
        self._delay.stop()
        self._remove_preview()
