"""The table of a Labels layer, on the screen and as CSV."""

from dataclasses import replace
from pathlib import Path

from napari.layers import Image, Labels
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QTableView

from ..._batch.tables import Table, save_table
from ..._image import Axes
from .. import segments
from ..provenance import channels_beside
from ..source import Source
from .controls import Form, framed, row
from .dialogs import ask_to_save
from .jobs import Job
from .layer_choice import LayerChoice
from .panel import Panel
from .shelf import PREVIEW, source_of

_DISPLAY = Qt.ItemDataRole.DisplayRole


class TableForm(Form):
    """Each use measures afresh, so that it counts what the user has painted since."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(labels=False)
        self._panel = panel
        self.labels_choice = LayerChoice(
            panel, (Labels,), "Table of", "Any Labels layer on the image"
        )
        tip = "In the raw image, and in each channel that lies on it"
        self.measure_button = panel.button("Measure", tip, self.measure)
        save = panel.button("Save as CSV…", "Measure, and save the table", self._ask_save)
        self.view = QTableView()
        self._frame = framed(self.view)
        self._model = _Model(self.view)
        self.view.setModel(self._model)
        self.view.setFixedHeight(150)
        self.view.verticalHeader().hide()
        self.view.verticalHeader().setDefaultSectionSize(self.view.fontMetrics().height() + 4)
        self.extend([Form([self.labels_choice]), row(self.measure_button, save), self._frame])
        self.labels_choice.changed.connect(lambda _: self.show_table({}))
        self.show_table({})

    def images(self) -> list[Source]:
        """The layers on the chosen one's grid that are raw, or else the channels of its file."""
        chosen = self._panel.source()
        layer = self._panel.layer.value
        layers = self._panel.viewer.layers
        alike = [
            one
            for one in layers
            if isinstance(one, Image)
            and not (source_of(one) or {PREVIEW, "recipe"} & one.metadata.keys())
            and one.data.shape[: one.ndim] == chosen.shape
            and segments.lie_alike(one, layer)
        ]
        measured = alike or channels_beside(layer, layers) or [layer]
        return [_with_axes_of(chosen, Source.of(one)) for one in measured]

    def measure(self, path: Path | None = None) -> None:
        panel = self._panel
        images = self.images()
        labels = self.labels_choice.value
        if labels is None:
            raise ValueError("There are no labels to measure. Press Run, or add a Labels layer.")
        array = segments.labels_on(labels, panel.layer.value)
        class_names = labels.metadata.get(segments.CLASS_NAMES, ())

        def work(_: Job) -> Table:
            table = segments.measure(array, images, class_names)
            if path:
                save_table(path, table, overwrite=True)
            return table

        def done(table: Table) -> None:
            self.show_table(table)
            panel.say(f"Saved {path.name}." if path else describe_table(images))

        panel.start_job(work, done, labels, panel.layer.value)

    def show_table(self, table: Table) -> None:
        self.table = table
        self._model.fill(table)
        self.view.resizeColumnsToContents()
        self._frame.visible = bool(table)

    def _ask_save(self) -> None:
        ask_to_save(self, "table.csv", {".csv": "Table"}, self.measure)


def _with_axes_of(chosen: Source, other: Source) -> Source:
    """What the user said of the chosen layer's axes holds for all that lie on it."""
    axes = chosen.axes.select(range(len(chosen.shape)))
    colours = (None,) * other.rgb
    sizes = axes.voxel_size + colours
    units = axes.units + colours
    axes = Axes(other.data.shape, axes.roles + "S" * other.rgb, sizes, units)
    return replace(other, axes=axes, directions=chosen.directions, patient=chosen.patient)


def describe_table(images: list[Source]) -> str:
    return f"Intensities were measured in {', '.join(repr(one.name) for one in images)}."


class _Model(QAbstractTableModel):
    """Qt asks only for the cells in sight, so a million rows cost nothing."""

    def __init__(self, view: QTableView) -> None:
        super().__init__(view)
        self.fill({})

    def fill(self, table: Table) -> None:
        self.beginResetModel()
        self._names = dict(enumerate(table))
        self._columns = list(table.values())
        self.endResetModel()

    def rowCount(self, _: QModelIndex | None = None) -> int:
        return len(self._columns[0]) if self._columns else 0

    def columnCount(self, _: QModelIndex | None = None) -> int:
        return len(self._columns)

    def headerData(
        self, number: int, orientation: Qt.Orientation, role: int = _DISPLAY
    ) -> str | None:
        is_name = role == _DISPLAY and orientation == Qt.Orientation.Horizontal
        return self._names.get(number) if is_name else None

    def data(self, index: QModelIndex, role: int = _DISPLAY) -> str | None:
        if role != _DISPLAY:
            return None
        value = self._columns[index.column()][index.row()]
        return f"{value:.6g}" if isinstance(value, float) else str(value)
