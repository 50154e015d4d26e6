"""Warnings about doubtful data, which a thread can take for itself."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from pathlib import Path

# Errors whose message is written for the user. Any other is a fault of ours.
USER_ERRORS = (ValueError, TypeError, OSError, MemoryError, ImportError)
_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_handler: ContextVar[Callable[[str], object] | None] = ContextVar("handler", default=None)


def warn(message: str) -> None:
    """Give a `UserWarning` that points at the first caller outside this package."""
    if handler := _handler.get():
        handler(message)
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


@contextmanager
def redirected(handler: Callable[[str], object]) -> Iterator[None]:
    """Hand this thread's warnings to `handler`. `warnings.catch_warnings` acts on all threads."""
    token = _handler.set(handler)
    try:
        yield
    finally:
        _handler.reset(token)


@contextmanager
def noted() -> Iterator[list[str]]:
    """Keep a list of this thread's warnings, which are given all the same."""
    messages: list[str] = []
    outer = copy_context()

    def note(message: str) -> None:
        messages.append(message)
        outer.run(warn, message)

    with redirected(note):
        yield messages
