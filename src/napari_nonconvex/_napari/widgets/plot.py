"""A small line plot, in the colours of napari's theme."""

import numpy as np
from numpy.typing import ArrayLike
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..._report.words import rounded
from .controls import framed

_CURVE = QColor(240, 130, 40)
_ALIGN = Qt.AlignmentFlag


class Plot(QWidget):
    """A curve, perhaps over a grey one, with a title and the ends of both axes.

    A form holds its `frame`.
    """

    def __init__(
        self,
        title: str,
        x_label: str,
        *,
        is_logarithmic: bool = False,
        span: tuple[float, float] | None = None,
        mark: float | None = None,
    ) -> None:
        """x may be logarithmic. y may have a fixed `span`, and a dotted line at a `mark`."""
        super().__init__()
        self.setFixedHeight(96)
        self._title = title
        self._x_label = x_label
        self._is_logarithmic = is_logarithmic
        self._span = span
        self._mark = mark
        self.points = self.behind = np.empty((0, 2))
        self.frame = framed(self)

    def draw(self, x: ArrayLike, y: ArrayLike, behind: ArrayLike = ()) -> None:
        curves = (np.column_stack([np.asarray(x)[: np.size(v)], v]) * 1.0 for v in (y, behind))
        self.points, self.behind = (points[np.isfinite(points).all(1)] for points in curves)
        self.update()

    def paintEvent(self, _: object) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(self.palette().color(self.foregroundRole()))
        line = painter.fontMetrics().height()
        frame = QRectF(self.rect()).adjusted(4 * line, 3, -3, -line - 2)
        left = QRectF(0, 0, frame.left() - 5, frame.bottom())
        below = QRectF(frame.left(), frame.bottom() + 1, frame.width(), line)
        painter.drawLine(frame.topLeft(), frame.bottomLeft())
        painter.drawLine(frame.bottomLeft(), frame.bottomRight())
        painter.drawText(left, _ALIGN.AlignRight | _ALIGN.AlignVCenter, self._title)
        painter.drawText(below, _ALIGN.AlignHCenter, self._x_label)
        if len(both := np.concatenate([self.behind, self.points])):
            low = both.min(0)
            high = both.max(0)
            if self._span:
                low[1], high[1] = self._span
            painter.drawText(below, _ALIGN.AlignLeft, rounded(low[0]))
            painter.drawText(below, _ALIGN.AlignRight, rounded(high[0]))
            painter.drawText(left, _ALIGN.AlignRight | _ALIGN.AlignBottom, f"{low[1]:.3g}")
            painter.drawText(left, _ALIGN.AlignRight | _ALIGN.AlignTop, f"{high[1]:.3g}")
            shares = np.clip((both - low) / np.where(high > low, high - low, 1), 0, 1)
            if self._is_logarithmic:
                shares[:, 0] = np.log(both[:, 0] / low[0]) / (np.log(high[0] / low[0]) or 1)
            if self._mark is not None:
                y = frame.bottom() - frame.height() * (self._mark - low[1]) / (high[1] - low[1])
                painter.setPen(QPen(Qt.GlobalColor.gray, 1, Qt.PenStyle.DotLine))
                painter.drawLine(QPointF(frame.left(), y), QPointF(frame.right(), y))
            spots = (frame.left(), frame.bottom()) + shares * (frame.width(), -frame.height())
            pens = QPen(Qt.GlobalColor.gray, 1), QPen(_CURVE, 2)
            for pen, curve in zip(pens, np.split(spots, [len(self.behind)]), strict=True):
                painter.setPen(pen)
                painter.drawPolyline(QPolygonF([QPointF(x, y) for x, y in curve]))
            painter.drawEllipse(QPointF(*spots[-1]), 1.5, 1.5)
        painter.end()
