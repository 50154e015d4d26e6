"""A small line plot, in the colours of napari's theme."""

import numpy as np
from numpy.typing import ArrayLike
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

_CURVE = QColor(240, 130, 40)
_ALIGN = Qt.AlignmentFlag


class Plot(QWidget):
    """A curve, perhaps over a grey one, with a title and the ends of both axes."""

    def __init__(self, title: str, x_label: str) -> None:
        super().__init__()
        self.setFixedHeight(96)
        self._title, self._x_label = title, x_label
        self.points = self.behind = np.empty((0, 2))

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
        if len(self.points):
            both = np.concatenate([self.behind, self.points])
            low, high = both.min(0), both.max(0)
            painter.drawText(below, _ALIGN.AlignLeft, f"{low[0]:.3g}")
            painter.drawText(below, _ALIGN.AlignRight, f"{high[0]:.3g}")
            painter.drawText(left, _ALIGN.AlignRight | _ALIGN.AlignBottom, f"{low[1]:.3g}")
            painter.drawText(left, _ALIGN.AlignRight | _ALIGN.AlignTop, f"{high[1]:.3g}")
            shares = (both - low) / np.where(high > low, high - low, 1)
            spots = (frame.left(), frame.bottom()) + shares * (frame.width(), -frame.height())
            pens = QPen(Qt.GlobalColor.gray, 1), QPen(_CURVE, 2)
            for pen, curve in zip(pens, np.split(spots, [len(self.behind)]), strict=True):
                painter.setPen(pen)
                painter.drawPolyline(QPolygonF([QPointF(x, y) for x, y in curve]))
            painter.drawEllipse(QPointF(*spots[-1]), 1.5, 1.5)
        painter.end()
