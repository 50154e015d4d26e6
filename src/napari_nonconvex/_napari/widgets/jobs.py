"""Work in a thread, whose results reach the viewer only while they are still wanted."""

import atexit
import queue
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial
from typing import TypeVar

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from ..._base.cancelling import cancellable, checkpoint
from ..._base.warnings import redirected

Value = TypeVar("Value")

_POLL_MS = 5
_live: weakref.WeakSet["Job"] = weakref.WeakSet()


def single_shot(owner: QWidget, action: Callable[[], object]) -> QTimer:
    """A timer that acts once, so many milliseconds after its last `start`."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer


class Job:
    """A worker's line to the viewer.

    It is a plain thread and a queue. Qt's shared pool would make a preview wait for other widgets'
    runs, and a signal may outlive its receiver.
    """

    def __init__(self) -> None:
        self.cancelled = threading.Event()
        self.calls: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self.warnings: list[str] = []
        self.thread: threading.Thread | None = None

    def post(self, function: Callable[..., object], *arguments: object) -> None:
        """Have the main thread make a call, unless the job is cancelled first."""
        checkpoint()
        self.calls.put(partial(function, *arguments))

    def is_cancelled(self, *_: object) -> bool:
        return self.cancelled.is_set()

    def pause(self, seconds: float) -> None:
        """Leave the cores to others, and end the work as soon as it is no longer wanted."""
        self.cancelled.wait(seconds)
        checkpoint()


class Worker:
    """Runs one job at a time. A new job cancels the one before, and so does the owner's end."""

    def __init__(self, owner: QWidget, on_error: Callable[[Exception], object]) -> None:
        self._on_error = on_error
        self._job: Job | None = None
        self._thread: threading.Thread | None = None
        self._timer = QTimer(owner)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._deliver)
        owner.destroyed.connect(self.cancel)

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(self, work: Callable[[Job], Value], done: Callable[[Value], object]) -> Job:
        """Run `work` in a thread, then `done` with its result in the main thread."""
        self.cancel()
        job = self._job = Job()
        arguments = (job, work, done, self._thread)
        self._thread = job.thread = threading.Thread(
            target=self._work, args=arguments, name="napari-nonconvex", daemon=True
        )
        _live.add(job)
        self._thread.start()
        self._timer.start()
        return job

    def cancel(self) -> None:
        """Drop the job now. Its thread ends at its next checkpoint. Safe once the owner is gone."""
        if self._job:
            self._job.cancelled.set()
        self._job = None

    def _work(
        self,
        job: Job,
        work: Callable[[Job], Value],
        done: Callable[[Value], object],
        before: threading.Thread | None,
    ) -> None:
        if before:
            before.join()  # until then, it holds the cores and the memory
        try:
            with cancellable(job.is_cancelled), redirected(job.warnings.append):
                checkpoint()
                ending = partial(done, work(job))
        except CancelledError:
            return
        except Exception as error:
            ending = partial(self._on_error, error)
        job.calls.put(partial(self._end, ending))

    def _end(self, ending: Callable[[], object]) -> None:
        self._job = None
        ending()

    def _deliver(self) -> None:
        job = self._job
        while job and job is self._job and not job.calls.empty():
            job.calls.get()()
        if not self._job:
            self._timer.stop()


@atexit.register
def _stop_all() -> None:
    jobs = list(_live)
    for job in jobs:
        job.cancelled.set()
    for job in jobs:
        if job.thread:
            job.thread.join(2)
