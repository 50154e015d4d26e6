"""The Segment widget's settings, on every image of a folder."""

from collections.abc import Callable
from pathlib import Path

from magicgui.widgets import CheckBox, LineEdit
from qtpy.QtWidgets import QFileDialog

from ..._base.warnings import redirected
from ..._batch.finders import Finder
from ..._batch.pairs import pairs_of
from ..._batch.segmenting import Segmenting
from ..recipes import correction_of
from .batch_panel import JobLog, browsing
from .controls import Form, Section, button, text
from .jobs import Job
from .panel import Panel

_TABLE = "table.csv"


class FolderForm(Section):
    """`settings` gives the finder, and the channel if one is chosen."""

    def __init__(self, frame: Panel, settings: Callable[[], tuple[Finder, int | None]]) -> None:
        self._frame = frame
        self._settings = settings
        self.input = LineEdit(tooltip="A folder, or a pattern such as scans/**/*.nii.gz")
        self.output = LineEdit(tooltip=f"A folder for the labels, and for {_TABLE}")
        self.overwrite = CheckBox(text="Replace outputs that exist", tooltip="(--overwrite)")
        self.start_button = button("Segment the folder", "", lambda: frame.attempt(self._start))
        ask = QFileDialog.getExistingDirectory
        paths = Form([browsing(self.input, "Images", ask), browsing(self.output, "Results", ask)])
        note = text("Each file is labelled everywhere. Files like this image's get its axes.")
        super().__init__("A whole folder", note, paths, self.overwrite, self.start_button)

    def _start(self) -> None:
        if not all(paths := [one.value.strip() for one in (self.input, self.output)]):
            raise ValueError("Choose a folder of images, and one for the results.")
        source, folder = (Path(path).expanduser() for path in paths)
        frame = self._frame
        finder, channel = self._settings()
        overwrite = self.overwrite.value
        correction = None if frame.layer.value is None else correction_of(frame.layer.value)

        def work(job: Job) -> list[str]:
            pairs = pairs_of(str(source), folder, None, is_labels=True)[0]
            log = JobLog(job, frame.reporter(job))
            with redirected(log.warn):
                run = Segmenting(log, channel=channel, overwrite=overwrite, correction=correction)
                failures = run.run(pairs, finder, folder / _TABLE)
            return [*log.ending, *(f"✗ {failure}" for failure in failures)]

        frame.start_job(work, lambda lines: setattr(frame.message, "value", "\n".join(lines)))
