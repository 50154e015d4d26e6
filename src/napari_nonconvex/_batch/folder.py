"""The run through the inputs, which goes on after a failure and resumes after an interruption."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from .._base.warnings import USER_ERRORS, noted, warn
from .._image import Axes
from .._pipeline.recipe import Recipe
from .._report.pages import check_installed
from . import reports
from .contents import NotIntensitiesError
from .one_file import FileRestoration, Settings
from .options import Options
from .pairs import Pair
from .scheduler import Scheduler


class BatchLog(Protocol):
    """Where a run says what it does."""

    def begin(self, number: int, total: int, source: Path) -> None: ...
    def chosen(self, recipe: Recipe, axes: Axes, asked: Options) -> None: ...
    def say(self, text: str) -> None: ...
    def fail(self, text: str) -> None: ...
    def progress(self) -> AbstractContextManager[Callable[[float], object]]: ...


def for_each(
    pairs: Sequence[Pair], work: Callable[[Pair], bool], log: BatchLog, done: str
) -> list[str]:
    """Work on each input, and return the failures. `work` is false if an earlier run did it."""
    failures: list[str] = []
    skipped = left_out = 0
    for number, pair in enumerate(pairs, 1):
        log.begin(number, len(pairs), pair.source)
        try:
            if not work(pair):
                log.say("  done by an earlier run")
                skipped += 1
        except NotIntensitiesError as reason:
            warn(f"Left out: {reason}")
            left_out += 1
        except CancelledError:
            raise
        except Exception as error:  # whatever one file does, the night's batch goes on
            text = str(error) if isinstance(error, USER_ERRORS) else repr(error)
            failures.append(text if pair.source.name in text else f"{pair.source}: {text}")
            log.fail(failures[-1])
    count = len(pairs) - skipped - left_out - len(failures)
    others = f", {left_out} left out" if left_out else ""
    log.say(f"{count} {done}, {skipped} done earlier, {len(failures)} failed{others}.")
    return failures


@dataclass(frozen=True)
class Batch:
    """One run, on one input or on many."""

    settings: Settings
    scheduler: Scheduler
    log: BatchLog

    def __post_init__(self) -> None:
        if self.settings.report:
            check_installed()

    def restore_one(self, pair: Pair, takes_any_values: bool) -> None:
        """Restore a single input, whose output must not exist unless it may be overwritten."""
        with noted() as warnings:
            file = FileRestoration(pair, self.settings, self.scheduler)
            if not takes_any_values:
                file.check_intensities()
            if not (self.settings.overwrite or pair.target.exists()):
                file.skip_finished()  # maps, of a run that was killed just before its end
            elif not self.settings.overwrite:
                file.tidy_finished()
            self._restore(file, warnings)

    def restore_all(self, pairs: Sequence[Pair], folder: Path) -> list[str]:
        """Restore what an earlier run into this folder has not, and return the failures."""
        if derivative := pairs[0].derivative:
            derivative.describe()
        if self.settings.report:
            reports.check_index(folder, self.settings.overwrite)
        targets = {pair.target for pair in pairs}
        done: list[Pair] = []
        with self._resuming(folder) as resuming:

            def restore(pair: Pair) -> bool:
                with noted() as warnings:
                    file = FileRestoration(pair, self.settings, self.scheduler)
                    file.check_intensities()
                    if taken := targets & {*file.paths.values()} - {pair.target}:
                        raise ValueError(
                            f"{min(taken)} is another input's output too. Rename that."
                        )
                    is_finished = resuming and file.skip_finished()
                    if not is_finished or file.lacks_report():
                        self._restore(file, warnings)
                done.append(pair)
                return not is_finished

            failures = for_each(pairs, restore, self.log, "restored")
        if self.settings.report:
            self.log.say(f"The index of the reports is {reports.index_of(folder, done, failures)}")
        return failures

    def _restore(self, file: FileRestoration, warnings: Sequence[str]) -> None:
        """Write the outputs that are left, and then the report with the `warnings` so far."""
        restoration = file.choose()
        self.log.chosen(restoration.recipe, file.header, file.options)
        result = None
        if file.paths:
            for remark in restoration.remarks:
                self.log.say(f"  {remark}")
            with self.log.progress() as show:
                result = file.write(restoration, show)
            self.log.say(f"  wrote {', '.join(map(str, file.paths.values()))}")
        if file.report:
            file.write_report(restoration, result, warnings)
            self.log.say(f"  wrote {file.report}")

    @contextmanager
    def _resuming(self, folder: Path) -> Iterator[bool]:
        """Whether to skip finished work. Overwriting redoes it, unless it was interrupted too."""
        if not self.settings.overwrite:
            yield True
            return
        marker = folder / ".napari-nonconvex.partial"
        was_interrupted = marker.exists()
        folder.mkdir(parents=True, exist_ok=True)
        marker.touch()
        yield was_interrupted
        marker.unlink(missing_ok=True)
