"""The command: what becomes of errors and interruptions."""

import argparse
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from .._base.memory import share_one_heap
from .._base.warnings import USER_ERRORS
from .._batch.folder import Batch
from .._batch.pairs import pairs_of
from .._batch.scheduler import scheduler_of
from .flags import parse
from .options import settings_of
from .segment import measure, segment
from .terminal import Terminal, complain

_INTERRUPTED = 130  # as shells report Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return 0 if every input was done."""
    flags = parse(sys.argv[1:] if argv is None else argv)
    terminal = Terminal(flags.quiet)
    share_one_heap()
    try:
        with _interruptible() as stop, terminal.showing_warnings():
            commands = {"segment": segment, "measure": measure}
            failures = commands.get(flags.command, partial(_restore, stop))(flags, terminal)
    except KeyboardInterrupt:
        complain("Interrupted. Run the same command again to resume.")
        return _INTERRUPTED
    except USER_ERRORS as error:
        complain(f"error: {error}")
        return 1
    for failure in failures:
        complain(f"failed: {failure}")
    return 1 if failures else 0


@contextmanager
def _interruptible() -> Iterator[threading.Event]:
    """Ctrl-C, and a batch system's SIGTERM, stop the tiles that are running too."""
    stop = threading.Event()

    def interrupt(*_: object) -> None:
        stop.set()
        raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    earlier = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _restore(stop: threading.Event, flags: argparse.Namespace, terminal: Terminal) -> list[str]:
    desc = "flat" if flags.command == "flatten" else "denoised"
    pairs, is_batch = pairs_of(flags.input, flags.output, flags.format, desc=desc)
    if is_batch and flags.save_recipe:
        raise ValueError("--save-recipe takes one input. In a batch, each output holds its recipe.")
    settings = settings_of(flags, [pair.source for pair in pairs])
    with scheduler_of(flags.scheduler, flags.memory, flags.num_workers, stop) as scheduler:
        batch = Batch(settings, scheduler, terminal)
        if not is_batch:
            batch.restore_one(pairs[0], takes_any_values=flags.weight not in (None, "auto"))
            return []
        return batch.restore_all(pairs, flags.output)
