"""Several settings side by side on the present view. A click adopts one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QHBoxLayout, QSizePolicy, QToolButton, QWidget

from ..._declarations import Array
from .. import view
from ..plan import Plan, restore_box, scaled
from ..source import Source, load
from .jobs import Job, Worker

_SIDE = 176  # of a picture, in pixels of the screen, and at most as many of the image


@dataclass(frozen=True)
class Candidate:
    label: str
    plan: Plan
    factor: float
    adopt: Callable[[], object]


class Comparison:
    """A dock under the canvas, with the input and a button for each candidate."""

    def __init__(
        self, viewer: Any, owner: QWidget, on_error: Callable[[Exception], object]
    ) -> None:
        self._viewer = viewer
        self.worker = Worker(owner, on_error)
        self.buttons: list[QToolButton] = []
        self._strip: QWidget | None = None

    def open(self, layer: Any, candidates: Sequence[Candidate]) -> None:
        self.close()
        source = candidates[0].plan.source
        seen = view.visible_box(self._viewer, layer, source)
        if seen is None or self._viewer.dims.ndisplay != 2:
            raise ValueError("Compare needs a 2-D view with the layer in it.")
        box, shown = view.middle(seen, _SIDE), view.displayed_axes(self._viewer, layer)
        paint = partial(_picture, layer.colormap, layer.contrast_limits, layer.gamma, source, shown)

        self._strip = strip = QWidget()
        strip.setLayout(QHBoxLayout())
        self.buttons = [self._add_button(strip, "Input", self.close)]
        for candidate in candidates:
            self.buttons.append(self._add_button(strip, candidate.label, candidate.adopt))
        dock = self._viewer.window.add_dock_widget(strip, name="Compare", area="bottom")
        dock.destroyed.connect(partial(self._forget, strip))

        def work(job: Job) -> None:
            job.post(self._fill, 0, paint(load(source.data[box], job.check)))
            for number, candidate in enumerate(candidates, 1):
                try:
                    parameters = scaled(candidate.plan.resolve(job.check), candidate.factor)
                    image = restore_box(source, parameters, box, job.check)
                except ValueError as error:  # the other candidates may still suit the settings
                    job.post(self._refuse, number, str(error))
                else:
                    job.post(self._fill, number, paint(image))

        self.worker.start(work, lambda _: None)

    def close(self) -> None:
        if (strip := self._strip) is not None:
            self._forget(strip)
            if strip.parent() is not None:
                self._viewer.window.remove_dock_widget(strip)
            strip.deleteLater()

    def _forget(self, strip: QWidget, *_: object) -> None:
        if strip is self._strip:
            self.worker.cancel()
            self._strip, self.buttons = None, []

    def _add_button(self, strip: QWidget, label: str, action: Callable[[], object]) -> QToolButton:
        def choose() -> None:
            self.close()
            action()

        tile = QToolButton()
        tile.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
        tile.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        tile.setIconSize(QSize(_SIDE, _SIDE))
        blank = QPixmap(_SIDE, _SIDE)
        blank.fill(Qt.GlobalColor.transparent)
        tile.setIcon(QIcon(blank))
        tile.setText(label)
        tile.setEnabled(False)
        tile.clicked.connect(choose)
        strip.layout().addWidget(tile, 1)
        return tile

    def _fill(self, number: int, picture: QImage) -> None:
        self.buttons[number].setIcon(QIcon(QPixmap.fromImage(picture)))
        self.buttons[number].setEnabled(True)

    def _refuse(self, number: int, reason: str) -> None:
        self.buttons[number].setText(f"{self.buttons[number].text()}: can't")
        self.buttons[number].setToolTip(reason)


def _picture(
    colormap: Any,
    limits: Sequence[float],
    gamma: float,
    source: Source,
    shown: Sequence[int],
    block: Array,
) -> QImage:
    """One plane in the layer's colours, at the true shape of its voxels."""
    plane = np.moveaxis(np.asarray(block, np.float64), shown, (0, 1))
    rows, columns = plane.shape[:2]
    shades = np.clip(np.nan_to_num((plane - limits[0]) / (limits[1] - limits[0])), 0, 1) ** gamma
    colours = shades if source.rgb else colormap.map(shades.ravel())[:, :3]
    pixels = np.ascontiguousarray(255 * colours.reshape(rows, columns, 3) + 0.5, np.uint8)
    picture = QImage(pixels.tobytes(), columns, rows, 3 * columns, QImage.Format.Format_RGB888)
    extent = np.take(source.voxel_size, shown) * (rows, columns)
    height, width = np.maximum(_SIDE * extent / extent.max(), 1).round().astype(int).tolist()
    return picture.scaled(width, height).copy()
