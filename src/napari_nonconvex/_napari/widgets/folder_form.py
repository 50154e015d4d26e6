"""A run through a folder, as the Batch and the Segment widget start it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from magicgui.widgets import CheckBox, LineEdit

from ..._base.warnings import redirected
from .controls import Form
from .dialogs import ask_for_folder, browsing
from .frame import Frame
from .jobs import Job


class JobLog:
    """Moves the progress bar. Of what a batch says, it keeps the warnings and the ending."""

    def __init__(self, job: Job, report: Callable[[float, str], None]) -> None:
        self.job = job
        self.ending: list[str] = []
        self._report = report
        self._number = 1
        self._total = 1
        self._name = ""

    def begin(self, number: int, total: int, source: Path) -> None:
        self._number = number
        self._total = total
        self._name = source.name
        self._show(0.0)

    def _show(self, fraction: float) -> None:
        stage = f"File {self._number} of {self._total}, {self._name}"
        self._report((self._number - 1 + fraction) / self._total, stage)

    def chosen(self, *_: object) -> None:
        """Each output holds its recipe."""

    def say(self, text: str) -> None:
        if not text.startswith(" "):  # which is about one file
            self.ending.append(text)

    def fail(self, text: str) -> None:
        """The batch returns its failures."""

    def warn(self, text: str) -> None:
        self.job.warnings.append(f"{self._name}: {text}" if self._name else text)

    @contextmanager
    def progress(self) -> Iterator[Callable[[float], object]]:
        yield self._show


class FolderForm(Form):
    """Where the images are, and where the results go. Its owner places `overwrite`."""

    def __init__(self, frame: Frame, output_tip: str) -> None:
        self._frame = frame
        self.input = LineEdit(tooltip="A folder, or a pattern such as scans/**/*.nii.gz")
        self.output = LineEdit(tooltip=output_tip)
        self.overwrite = CheckBox(text="Replace outputs that exist", tooltip="(--overwrite)")
        images = browsing(self.input, "Images", ask_for_folder)
        super().__init__([images, browsing(self.output, "Results", ask_for_folder)])

    def start(self, run: Callable[[str, Path, JobLog], list[str]]) -> None:
        """`run` takes the images, the results' folder and a log, and returns the failures."""
        frame = self._frame
        typed = [field.value.strip() for field in (self.input, self.output)]
        if not all(typed):
            raise ValueError("Choose a folder of images, and one for the results.")
        images, results = (Path(path).expanduser() for path in typed)

        def work(job: Job) -> str:
            log = JobLog(job, frame.reporter(job))
            with redirected(log.warn):
                failures = run(str(images), results, log)
            return "\n".join([*log.ending, *(f"✗ {frame.reworded(one)}" for one in failures)])

        frame.start_job(work, frame.say)
