"""A progress bar, with the stage and the time in words."""

import time
from collections.abc import Callable

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QProgressBar

# Without a graphics card, each painting of the window takes the cores from the solver for 10 ms.
_PAINT_MS = 250
_STEPS = 200


class ProgressBar(QProgressBar):
    """Takes any number of reports, and shows the latest four times a second."""

    def __init__(self, say: Callable[[str], object]) -> None:
        super().__init__()
        self.setTextVisible(False)
        self.setFixedHeight(6)
        self.setRange(0, _STEPS)
        self._say = say
        self._fraction, self._stage, self._started = 0.0, "", 0.0
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._paint)

    def start(self) -> None:
        self._started = time.monotonic()
        self.report(0.0, "Working")
        self._paint()
        self.show()
        self._timer.start(_PAINT_MS)

    def report(self, fraction: float, stage: str) -> None:
        self._fraction, self._stage = fraction, stage

    def stop(self) -> None:
        self._timer.stop()
        self.hide()

    def _paint(self) -> None:
        self.setValue(round(_STEPS * self._fraction))
        seconds = int(time.monotonic() - self._started)
        elapsed = f" {seconds // 60}:{seconds % 60:02}" if seconds else ""
        self._say(f"{self._stage[:1].upper()}{self._stage[1:]}…{elapsed}")
