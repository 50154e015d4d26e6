"""The widget that segments: objects, classes, tissues, regions or one level, and their table."""

from pathlib import Path

from napari import Viewer
from napari.layers import Image

from ..._batch.finders import BIAS_FIELD, Finder, Level, Subject
from ..._batch.pairs import pairs_of
from ..._batch.segmenting import Segmenting, describe
from ..._batch.tables import Table, millimetres_per_unit
from ..._image import Region
from .. import segments, view
from ..axes import axes_of
from ..masks import mask_signature, masked
from ..outputs import LayerData
from ..provenance import provenance_of
from ..recipes import correction_of
from ..source import Source
from .controls import Choice, DeclaredChoice, Form, Section, row, text
from .folder_form import FolderForm, JobLog
from .jobs import Job, single_shot
from .layer_choice import DRAWN, LayerChoice
from .legend import legend
from .panel import Panel
from .preview import Preview
from .shelf import Shelf, source_of
from .table_form import TableForm, describe_table

_DELAY_MS = 200
_TABLE = "table.csv"


class SegmentPanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        # Each kind of labels has its own, so that one can be the mask for the next.
        self._shelves = {name: Shelf(self.viewer) for name in Finder.registry}
        self._kept: tuple[object, Subject] | None = None  # the last subject, and what it is of
        self._previewed: tuple[Subject, Finder | None] | None = None
        self._delay = single_shot(self.native, lambda: self.attempt(self._refresh))
        self.previewer = Preview(self, "Segment the frame on the screen, and follow the controls")
        self.preview = self.previewer.switch

        self.finder = DeclaredChoice(Finder, "Find", [])
        self.finder.choice.offer([(kind.title, name) for name, kind in Finder.registry.items()])
        self._purpose = text()
        self.channel = Choice([], label="Channel", tooltip="The one to segment (channel)")
        tip = "A Labels or Shapes layer. Nothing outside it is labelled (mask)"
        self.mask = LayerChoice(self, DRAWN, "Within", tip, "Everywhere")
        self.table = TableForm(self)
        self.folders = FolderForm(self, f"A folder for the labels, and for {_TABLE}")
        self.folder_button = self.button("Segment the folder", "", self._start_folder)
        self.legend = legend(self, self._pick_level)
        self.body.extend([self.finder, self._purpose, Form([self.channel, self.mask])])
        self.body.extend([row(self.preview, self.keep), self.table])
        self.add_axes_section()
        note = text(
            "Each file is labelled everywhere. If a file states the same axes as this image's, "
            "your corrections to them apply to it too."
        )
        folder = note, self.folders, self.folders.overwrite, self.folder_button
        self.body.append(Section("A whole folder", *folder))
        self.footer.append(self.legend)

        for setting in (self.finder, self.channel, self.preview):
            setting.changed.connect(self._settings_changed, max_args=0)
        self.mask.edited.connect(self._layer_edited)
        self.follow_view(self._moved)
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
        self.source()  # which checks the controls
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
        self, layer: Image, made: dict[str, LayerData], table: Table, used: Finder, words: str
    ) -> None:
        shelf = self._shelves[used.name]
        mask = self.mask.value
        is_needed = mask is not None and shelf.source_of(mask) is layer
        labels = shelf.put(layer, made, self.keep.value or is_needed)["labels"]
        labels.visible = True
        self.table.labels_choice.value = labels
        self.table.show_table(table)
        self.finder.suggest(used)
        self.say(words)

    def _start_folder(self) -> None:
        finder = self._chosen()
        channel = self._channel_in_file()
        overwrite = self.folders.overwrite.value
        correction = None if self.layer.value is None else correction_of(self.layer.value)

        def run(images: str, results: Path, log: JobLog) -> list[str]:
            pairs = pairs_of(images, results, None, is_labels=True)[0]
            batch = Segmenting(log, channel=channel, overwrite=overwrite, correction=correction)
            return batch.run(pairs, finder, results / _TABLE)

        self.folders.start(run)

    def _refresh(self) -> None:
        """Bring the preview up to date, if it is on."""
        if not self.preview.value:
            return
        source = self._masked_source()
        finder = self._chosen()
        if finder.needs_whole:
            self.say("Preview: there is none, since this needs the whole head. Press Run.")
            return
        if (seen := view.visible_box(self.viewer, self.layer.value, source)) is None:
            self.say("Preview: the layer is out of view.")
            return
        box = segments.preview_box(source, self.channel.value, seen)
        subject = self._subject(source, box)
        # The restoration is a job of its own, so that typing meanwhile doesn't start it again.
        wanted = subject, finder if subject.is_restored or not finder.restores else None
        if wanted == self._previewed:
            return
        self._previewed = wanted
        self.previewer.hide()
        self.say("Preview: working…")
        if wanted[1] is None:
            self.previewer.worker.start(lambda _: subject.frames(), self._moved)
            return
        is_whole = box == segments.whole_box(source, self.channel.value)
        what = "Preview." if is_whole else "Preview of a part, whose automatic values may differ."

        def work(job: Job) -> tuple[LayerData, Finder, str]:
            labels, used, _ = finder.find(subject)
            made = segments.labels_layer(source, labels, "preview", box)
            return made, used, self.with_warnings(f"{what} {describe(labels, used)}", job.warnings)

        self.previewer.worker.start(work, lambda result: self._show_preview(*result))

    def _show_preview(self, made: LayerData, used: Finder, words: str) -> None:
        self.previewer.show(made)
        self.finder.suggest(used)
        self.say(words)

    def _moved(self, *_: object) -> None:
        if self.preview.value:
            self._delay.start(_DELAY_MS)

    def _settings_changed(self) -> None:
        self._purpose.value = Finder.registry[self.finder.choice.value].__doc__
        self.finder.suggest(None)
        for name in {"size", "diameter"} & self.finder.fields.keys():
            self.finder.fields[name].visible = name == self._size_field()
        self.previewer.hide()
        is_restoring = self.previewer.worker.busy and self._previewed and self._previewed[1] is None
        if not (self.preview.value and is_restoring):
            self.previewer.drop()
            self._previewed = None
            self.retract("⚠")
        self._delay.start(_DELAY_MS)

    def _pick_level(self, height: str) -> None:
        self.finder.choice.value = Level.name
        self.finder.fields["level"].value = height
        self.preview.value = True

    def _meant_by(self, layer: Image) -> Image | None:
        """A bias field stands for its scan."""
        return source_of(layer, BIAS_FIELD) or super()._meant_by(layer)

    def _layer_edited(self) -> None:
        super()._layer_edited()
        count = 1 if self.layer.value is None else axes_of(self.layer.value).num_channels
        self.channel.offer([(str(number), number) for number in range(count)])
        self.channel.visible = count > 1
        self._kept = self._previewed = None
        self._settings_changed()

    def _undocked(self) -> None:
        super()._undocked()
        self.preview.value = False
        self._kept = None
        self._delay.stop()
