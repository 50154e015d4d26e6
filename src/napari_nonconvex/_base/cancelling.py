"""Stopping long work: by a callback's answer, or at the checkpoints of a thread."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

from .result import Progress

Callback = Callable[[Progress], object]

_is_cancelled: ContextVar[Callable[[], bool]] = ContextVar("is_cancelled", default=lambda: False)


def checkpoint(*_: object) -> None:
    """Raise `CancelledError` if this thread's work is no longer wanted. It serves as a callback."""
    if _is_cancelled.get()():
        raise CancelledError


@contextmanager
def cancellable(is_cancelled: Callable[[], bool]) -> Iterator[None]:
    """Have this thread's checkpoints ask `is_cancelled`."""
    token = _is_cancelled.set(is_cancelled)
    try:
        yield
    finally:
        _is_cancelled.reset(token)


class Watcher:
    """A user's callback, which stays in this process. Once it has cancelled, it always does."""

    def __init__(self, callback: Callback | None = None, cancelled: bool = False) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one argument, not {callback!r}.")
        self.callback = callback
        self.cancelled = cancelled
        self.fraction = 0.0

    def __call__(self, progress: Progress) -> bool:
        if not self.cancelled and self.callback and self.callback(progress):
            self.cancelled = True
        return self.cancelled

    def __reduce__(self) -> tuple[Any, ...]:
        return Watcher, (None, self.cancelled)

    def check(self, progress: Progress) -> None:
        """Report, and raise `CancelledError` if the work is no longer wanted."""
        if self(progress):
            raise CancelledError("The restoration was cancelled.")

    def part(self, start: float, share: float) -> "Watcher":
        """A watcher for one part of the work, whose progress counts as that share of the whole."""

        def report(progress: Progress) -> bool:
            self.fraction = min(1.0, max(self.fraction, start + share * progress.fraction))
            return self(replace(progress, fraction=self.fraction))

        return Watcher(report if self.callback else None, self.cancelled)
