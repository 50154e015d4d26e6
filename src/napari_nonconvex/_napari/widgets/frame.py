"""What every widget has: a scrolling form, Run and Cancel, progress and a message."""

import traceback
from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module

from magicgui.widgets import Container, PushButton, Widget
from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import QDockWidget, QFrame, QMainWindow, QScrollArea, QSizePolicy, QWidget

from ..._base.warnings import USER_ERRORS
from ..._report.remedies import IN_OTHER_WIDGETS, reworded
from .controls import button, column, row, text
from .jobs import Job, Value, Worker, single_shot
from .progress import ProgressBar

# The form gives way to a message of up to this height.
_TALLEST_MESSAGE = 220
_LEAST_FORM = 60


class Frame(Container[Widget]):
    """The frame of a widget. A subclass fills `body` and writes `_start`."""

    _FACE = IN_OTHER_WIDGETS  # the controls that its messages name

    def __init__(self) -> None:
        super().__init__(labels=False)
        self.worker = Worker(self.native, self._failed)

        self.body = column()
        self.footer = column()
        self.message = text()
        self.run_button = button("Run", "Start on the present settings", self.run)
        self.cancel_button = button("Cancel", "Stop, and drop what is unfinished", self.cancel)
        self.buttons = row(self.run_button, self.cancel_button)
        self.progress = ProgressBar(partial(setattr, self.message, "value"))
        self._page = column(self.message)

        self.extend([self.buttons, self.footer])
        self.margins = (6, 4, 6, 6)
        layout = self.native.layout()
        layout.insertWidget(0, _Scroll(self.body.native))
        layout.insertWidget(2, self.progress)
        layout.insertWidget(3, _Scroll(self._page.native, _TALLEST_MESSAGE))
        layout.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.cancel_button.enabled = False
        self.progress.stop()

        self.native.installEventFilter(_Docking(self.native, self._undocked))

    def run(self) -> None:
        """Start on the present settings. A run that is under way gives way to this one."""
        self.attempt(self._start)

    def cancel(self) -> None:
        if self.worker.busy:
            self.worker.cancel()
            self._set_busy(False)
            self.message.value = "Cancelled."

    def _start(self) -> None:
        raise NotImplementedError

    def start_job(self, work: Callable[[Job], Value], done: Callable[[Value], object]) -> None:
        """Run a job with the progress bar and Cancel."""

        def prepared(job: Job) -> Value:
            import_module("pandas")  # or napari would, in the main thread, for its first Labels
            return work(job)

        def finish(result: Value) -> None:
            self._set_busy(False)
            self.attempt(lambda: done(result))
            self.message.value = self.with_warnings(self.message.value, warnings)

        warnings = self.worker.start(prepared, finish).warnings
        self._set_busy(True)

    def reporter(self, job: Job) -> Callable[[float, str], None]:
        """What moves the progress bar from a job's thread."""
        return partial(job.post, self.progress.report)

    def _set_busy(self, busy: bool) -> None:
        self.cancel_button.enabled = busy
        if busy:
            self.progress.start()
        else:
            self.progress.stop()

    def attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except USER_ERRORS as error:
            self.complain(error)

    def _failed(self, error: Exception) -> None:
        self._set_busy(False)
        self.complain(error)

    def button(self, label: str, tooltip: str, action: Callable[[], object]) -> PushButton:
        """One whose errors are shown as this widget's message."""
        return button(label, tooltip, partial(self.attempt, action))

    def say(self, message: str) -> None:
        """Show a message, unless the progress of a run is there."""
        if not self.worker.busy:
            self.message.value = message

    def retract(self, start: str) -> None:
        """Clear the message, if it starts so."""
        if self.message.value.startswith(start):
            self.say("")

    def complain(self, error: Exception) -> None:
        if isinstance(error, USER_ERRORS):
            self.message.value = self.with_warnings("", [str(error)])
        else:
            traceback.print_exception(error)
            self.message.value = f"⚠ {type(error).__name__}: {error}. Please report this."

    def with_warnings(self, message: str, warnings: Iterable[str]) -> str:
        """The message, and then each warning once."""
        lines = (f"⚠ {self.reworded(warning)}" for warning in dict.fromkeys(warnings))
        return "\n".join([message, *lines]).strip()

    def reworded(self, message: str) -> str:
        return reworded(message, self._FACE)

    def _undocked(self) -> None:
        self.cancel()


class _Scroll(QScrollArea):
    """Scrolls down only, so that Run stays in sight. It keeps the room for `firm` pixels."""

    def __init__(self, content: QWidget, firm: int = 0) -> None:
        super().__init__()
        self._firm = firm
        self.setStyleSheet("QScrollArea { padding: 0 }")  # or a bar shows with nothing to scroll
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.setWidgetResizable(True)
        content.layout().setContentsMargins(0, 0, 4, 0)
        self.setWidget(content)
        self.setMinimumWidth(320)
        if firm:  # warnings come last
            bar = self.verticalScrollBar()
            bar.rangeChanged.connect(lambda _, end: bar.setValue(end))

    def sizeHint(self) -> QSize:
        content = self.widget()
        return QSize(320, content.heightForWidth(self.viewport().width()))

    def minimumSizeHint(self) -> QSize:
        least = min(self.sizeHint().height(), self._firm or _LEAST_FORM)
        return QSize(320, least)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
            self.updateGeometry()  # the area is as tall as its content, while there is room
        return bool(super().eventFilter(watched, event))


class _Docking(QObject):
    """Follows a widget into its dock and out. Closing a dock does not delete its widget."""

    def __init__(self, widget: QWidget, on_leaving: Callable[[], None]) -> None:
        super().__init__(widget)
        self._on_leaving = on_leaving
        # napari places the dock after it has filled it.
        self._soon = single_shot(widget, self._tabify)

    def eventFilter(self, widget: QWidget, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange:
            if widget.parent() is None:
                self._on_leaving()
            else:
                self._soon.start(0)
        return False

    def _tabify(self) -> None:
        """One above the other, two of our widgets would leave no room for their controls."""
        dock = self.parent().parent()
        if not (isinstance(dock, QDockWidget) and isinstance(window := dock.parent(), QMainWindow)):
            return
        for other in window.findChildren(QDockWidget):
            is_ours = other is not dock and other.findChild(_Docking) is not None
            is_docked = other.isVisible() and not other.isFloating()
            is_beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            if is_ours and is_docked and is_beside:
                window.tabifyDockWidget(other, dock)
                dock.show()
                dock.raise_()
                return
