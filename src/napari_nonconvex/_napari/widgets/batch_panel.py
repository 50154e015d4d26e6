"""The widget that restores a folder, on the code of the command line."""

from functools import partial
from pathlib import Path

from magicgui.widgets import CheckBox, LineEdit

from ... import _io
from ..._batch.folder import Batch
from ..._batch.one_file import Settings
from ..._batch.outputs import MAPS
from ..._batch.pairs import pairs_of
from ..._batch.scheduler import scheduler_of
from ..._io.formats import WRITTEN
from ..._report.words import title
from .controls import Choice, Section, column, row, text
from .dialogs import ask_for_file, browsing
from .folder_form import FolderForm, JobLog
from .frame import Frame


class BatchPanel(Frame):
    def __init__(self) -> None:
        super().__init__()
        self.folders = FolderForm(self, "A folder. A run that was cut short resumes in it")
        tip = "A recipe from the Restore widget, or a restored image. It treats all files alike"
        self.recipe = LineEdit(tooltip=tip)
        self.recipe.native.setPlaceholderText("automatic, for each file")
        formats = [("As the input", None), *((suffix, suffix[1:]) for suffix in WRITTEN)]
        self.format = Choice(formats, label="Format", tooltip="(--format)")
        types = [("Floating point", None), ("As the input", "input")]
        self.dtype = Choice(types, label="Type", tooltip="Integers are rounded (--dtype)")
        self.maps = {
            name: CheckBox(text=title(name), tooltip=f"Also save {what}")
            for name, what in MAPS.items()
        }
        tip = "A page for each image on what was kept and removed, and their index (--report)"
        self.report = CheckBox(text="Write reports", tooltip=tip)

        self.folders.extend(
            [browsing(self.recipe, "Recipe", ask_for_file), self.format, self.dtype]
        )
        boxes = list(self.maps.values())
        self.advanced = Section("Also save", row(column(*boxes[:3]), column(*boxes[3:])))
        self.body.append(text("Restore each image in a folder. After a Cancel, Run resumes."))
        self.body.extend([self.folders, self.report, self.folders.overwrite, self.advanced])

    def _start(self) -> None:
        recipe = Path(typed).expanduser() if (typed := self.recipe.value.strip()) else None
        suffix = self.format.value
        settings_of = partial(
            Settings,
            maps=[name for name, box in self.maps.items() if box.value],
            dtype=self.dtype.value,
            overwrite=self.folders.overwrite.value,
            report=self.report.value,
        )

        def run(images: str, results: Path, log: JobLog) -> list[str]:
            pairs = pairs_of(images, results, suffix)[0]
            inputs = filter(None, [recipe, *(pair.source for pair in pairs)])
            model = _io.load_recipe(recipe) if recipe else {}
            settings = settings_of(model, {}, protected={path.resolve() for path in inputs})
            home = results.parent if _io.split_suffix(results)[1] else results
            with scheduler_of("threads", None, None, log.job.cancelled) as scheduler:
                return Batch(settings, scheduler, log).restore_all(pairs, home)

        self.folders.start(run)
