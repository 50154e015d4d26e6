"""The widget that restores a folder, on the code of the command line."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, LineEdit
from qtpy.QtWidgets import QFileDialog

from ... import _io
from ..._base.warnings import redirected
from ..._batch.folder import Batch
from ..._batch.one_file import Settings
from ..._batch.outputs import MAPS
from ..._batch.pairs import pairs_of
from ..._batch.scheduler import scheduler_of
from ..._io.formats import WRITTEN
from ..._report.remedies import BATCH_CONTROLS, reworded
from ..._report.words import title
from .controls import Choice, Form, Section, button, column, row, text
from .frame import Frame
from .jobs import Job


class BatchPanel(Frame):
    def __init__(self) -> None:
        super().__init__()
        folder = QFileDialog.getExistingDirectory
        file = _existing_file
        self.input = LineEdit(tooltip="A folder, or a pattern such as scans/**/*.nii.gz")
        self.output = LineEdit(tooltip="A folder. A run that was cut short resumes in it")
        self.recipe = LineEdit(tooltip="A recipe or a restored image. Use one to compare files")
        self.recipe.native.setPlaceholderText("automatic, for each file")
        formats = [("As the input", None), *((suffix, suffix[1:]) for suffix in WRITTEN)]
        self.format = Choice(formats, label="Format", tooltip="(--format)")
        types = [("Floating point", None), ("The input's", "input")]
        self.dtype = Choice(types, label="Type", tooltip="Integers are rounded (--dtype)")
        self.maps = {
            name: CheckBox(text=title(name), tooltip=f"Also save {what}")
            for name, what in MAPS.items()
        }
        tip = "A page for each image on what was kept and removed, and their index (--report)"
        self.report = CheckBox(text="Write reports", tooltip=tip)
        self.overwrite = CheckBox(text="Replace outputs that exist", tooltip="(--overwrite)")

        paths = [
            browsing(self.input, "Images", folder),
            browsing(self.output, "Results", folder),
            browsing(self.recipe, "Recipe", file),
        ]
        boxes = list(self.maps.values())
        self.body.append(text("Restore each image in a folder. Cancel and Run again to resume."))
        self.body.extend([Form([*paths, self.format, self.dtype]), self.report, self.overwrite])
        self.advanced = Section("Also save", row(column(*boxes[:3]), column(*boxes[3:])))
        self.body.append(self.advanced)

    def _start(self) -> None:
        source, target, recipe = (
            one.value.strip() for one in (self.input, self.output, self.recipe)
        )
        if not (source and target):
            raise ValueError("Choose a folder of images, and one for the results.")
        maps = [name for name, box in self.maps.items() if box.value]
        asked: Any = {"maps": maps, "dtype": self.dtype.value, "overwrite": self.overwrite.value}
        asked["report"] = self.report.value
        folder = Path(target).expanduser()
        suffix = self.format.value

        def work(job: Job) -> list[str]:
            pairs = pairs_of(str(Path(source).expanduser()), folder, suffix)[0]
            inputs = [*(pair.source for pair in pairs), *[Path(recipe).expanduser()] * bool(recipe)]
            model = _io.load_recipe(inputs[-1]) if recipe else {}
            settings = Settings(model, {}, protected={path.resolve() for path in inputs}, **asked)
            log = JobLog(job, self.reporter(job))
            with scheduler_of("threads", None, None, job.cancelled) as cores, redirected(log.warn):
                home = folder.parent if _io.split_suffix(folder)[1] else folder
                failures = Batch(settings, cores, log).restore_all(pairs, home)
            return [
                *log.ending,
                *(f"✗ {reworded(failure, BATCH_CONTROLS)}" for failure in failures),
            ]

        self.start_job(work, lambda lines: setattr(self.message, "value", "\n".join(lines)))


def browsing(field: LineEdit, label: str, ask: Callable[..., str]) -> Form:
    """A path, with a button that asks for it."""

    def choose() -> None:
        field.value = ask(field.native, label, field.value) or field.value

    return row(field, button("…", "Choose it", choose), label=label)


def _existing_file(*arguments: Any) -> str:
    return str(QFileDialog.getOpenFileName(*arguments)[0])


class JobLog:
    """Moves the progress bar. Of what a batch says, it keeps the warnings and the ending."""

    def __init__(self, job: Job, report: Callable[[float, str], None]) -> None:
        self._job = job
        self._report = report
        self._number = 1
        self._total = 1
        self._name = ""
        self.ending: list[str] = []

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
        self._job.warnings.append(f"{self._name}: {reworded(text, BATCH_CONTROLS)}")

    @contextmanager
    def progress(self) -> Iterator[Callable[[float], object]]:
        yield self._show
