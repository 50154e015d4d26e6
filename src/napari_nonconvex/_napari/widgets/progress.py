"""A progress bar, with the stage and the time left in words."""

import time
from collections.abc import Callable

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QProgressBar
from tqdm import tqdm

# Without a graphics card, each painting of the window takes the cores from the solver for 10 ms.
_PAINT_MS = 250
_STEPS = 200
_EARLIEST = 3.0  # seconds of progress, before which a forecast would be wild


class ProgressBar(QProgressBar):
    """Takes any number of reports, and shows the latest four times a second."""

    def __init__(self, say: Callable[[str], object]) -> None:
        super().__init__()
        self.setTextVisible(False)
        self.setFixedHeight(6)
        self.setRange(0, _STEPS)
        self._say = say
        self._fraction = 0.0
        self._stage = ""
        self._started = 0.0
        self._first: tuple[float, float] | None = None  # the time and fraction of the first advance
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._paint)

    def start(self) -> None:
        self._started = time.monotonic()
        self._first = None
        self.report(0.0, "Working")
        self._paint()
        self.show()
        self._timer.start(_PAINT_MS)

    def report(self, fraction: float, stage: str) -> None:
        self._fraction = fraction
        self._stage = stage
        if fraction and not self._first:  # what comes before, such as compiling, sets no pace
            self._first = time.monotonic(), fraction

    def forget_pace(self) -> None:
        """Work of another kind begins."""
        self._first = None

    def stop(self) -> None:
        self._timer.stop()
        self.hide()

    def _paint(self) -> None:
        self.setValue(round(_STEPS * self._fraction))
        now = time.monotonic()
        words = f" {tqdm.format_interval(now - self._started)}" if now - self._started >= 1 else ""
        if self._first:
            words += time_left(now - self._first[0], self._first[1], self._fraction)
        self._say(f"{self._stage[:1].upper()}{self._stage[1:]}…{words}")


def time_left(seconds: float, start: float, fraction: float) -> str:
    """At the pace that led from one fraction of the work to another in so many seconds."""
    if seconds < _EARLIEST or fraction <= start:
        return ""
    left = seconds * (1 - fraction) / (fraction - start)
    return f", about {tqdm.format_interval(left + 1)} left"
