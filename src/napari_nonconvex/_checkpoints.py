"""Places in long work at which the thread that does it can be made to stop."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar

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
