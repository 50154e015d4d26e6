"""The run through the inputs: what becomes of errors, warnings and interruptions."""

import argparse
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .arguments import parse
from .batch import Pair, pairs_of
from .job import Job, Settings
from .scheduler import Scheduler, scheduler_of
from .terminal import complain, say

_INTERRUPTED = 130  # as shells report Ctrl-C
_EXPECTED = (ValueError, TypeError, OSError, MemoryError, ImportError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return 0 if every input was restored."""
    flags = parse(sys.argv[1:] if argv is None else argv)
    try:
        with _interruptible() as stop, _warnings_as_lines():
            return _restore_all(flags, stop)
    except KeyboardInterrupt:
        complain("Interrupted. Run the same command again to resume.")
        return _INTERRUPTED
    except _EXPECTED as error:
        complain(f"error: {error}")
        return 1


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


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Show each warning once, without its place in the source."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            complain(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


def _restore_all(flags: argparse.Namespace, stop: threading.Event) -> int:
    settings = Settings.of(flags)
    pairs, is_batch = pairs_of(flags.input, flags.output, flags.format)
    if is_batch and flags.save_recipe:
        raise ValueError("--save-recipe takes one input. In a batch, each output holds its recipe.")
    inputs = [pair.source for pair in pairs] + [flags.psf, flags.recipe]
    protected = {path.resolve() for path in inputs if path}
    with scheduler_of(flags, stop) as scheduler:
        if is_batch:
            return _restore_batch(pairs, settings, scheduler, protected)
        job = Job(pairs[0], settings, protected)
        if not (flags.overwrite or pairs[0].target.exists()):
            job.skip_finished()  # maps, of a run that was killed just before its end
        job.run(scheduler)
        return 0


def _restore_batch(
    pairs: list[Pair], settings: Settings, scheduler: Scheduler, protected: set[Path]
) -> int:
    failures: list[str] = []
    skipped = 0
    with _resuming(settings.flags) as resuming:
        for number, pair in enumerate(pairs, 1):
            say(f"[{number}/{len(pairs)}] {pair.source}")
            try:
                with _warnings_as_lines():  # so that each file gives its warnings afresh
                    job = Job(pair, settings, protected)
                    if resuming and job.skip_finished():
                        say("  done by an earlier run")
                        skipped += 1
                    else:
                        job.run(scheduler)
            except Exception as error:  # whatever one file does, the night's batch goes on
                text = str(error) if isinstance(error, _EXPECTED) else repr(error)
                failures.append(text if pair.source.name in text else f"{pair.source}: {text}")
                complain(f"error: {failures[-1]}")
    restored = len(pairs) - skipped - len(failures)
    say(f"{restored} restored, {skipped} done earlier, {len(failures)} failed.")
    for failure in failures:
        complain(f"failed: {failure}")
    return 1 if failures else 0


@contextmanager
def _resuming(flags: argparse.Namespace) -> Iterator[bool]:
    """Whether to skip finished work. --overwrite redoes it, unless it was interrupted itself."""
    if not flags.overwrite:
        yield True
        return
    marker = flags.output / ".napari-nonconvex.partial"
    was_interrupted = marker.exists()
    flags.output.mkdir(parents=True, exist_ok=True)
    marker.touch()
    yield was_interrupted
    marker.unlink(missing_ok=True)
