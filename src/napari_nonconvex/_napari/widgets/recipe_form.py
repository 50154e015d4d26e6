"""Recipes and scripts of the present settings, and the energy and the file of the last run."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from napari.layers import Image
from psygnal import Signal
from qtpy.QtWidgets import QApplication, QFileDialog

from ... import _io
from ..._io import recipes
from ..._pipeline.recipe import Recipe
from ..pending import PendingRecipe
from ..recipes import for_file
from ..runs import Run, resolve_all
from ..saving import describe, write_zarr
from ..script import script
from .controls import Choice, Form, button, column, row, text
from .jobs import Job
from .panel import Panel
from .plot import Plot


class _Lazy(NamedTuple):
    """A run whose result is still to be computed."""

    layer: Image
    run: Run


class RecipeForm(Form):
    """The present settings are a layer's `pending` recipe, a `factor` on its weight, and a `mask`.

    `notice` and `zarr_button` are for the panel to place where they are always seen.
    """

    loaded = Signal()

    def __init__(
        self,
        panel: Panel,
        pending: Callable[[Image], PendingRecipe],
        factor: Callable[[], float],
        mask: Choice,
    ) -> None:
        super().__init__(labels=False)
        self._panel = panel
        self._pending = pending
        self._factor = factor
        self._mask = mask
        self._lazy: _Lazy | None = None
        self.keywords: dict[str, Any] | None = None  # of a recipe that was loaded

        self.energy = Plot("energy", "outer step")
        self._frame = column()
        self._frame.native.layout().addWidget(self.energy)
        tip = "A script that restores this layer with the present settings"
        self.copy_button = button("Copy as Python", tip, lambda: panel.attempt(self.copy_script))
        save = button("Save recipe…", "The present settings, for all channels", self._ask_save)
        load = button("Load recipe…", "From a recipe file or a restored image", self._ask_load)
        self.extend([self._frame, self.copy_button, row(save, load)])

        self._name = text()
        self.notice = column(self._name, button("Stop using the recipe", "", self.clear_recipe))
        self.notice.visible = False
        self.zarr_button = button("Save as OME-Zarr…", "Restore it all, to disk", self._ask_zarr)
        self.zarr_button.visible = self._frame.visible = False

    def show_run(self, layer: Image, run: Run) -> None:
        history = run.record["history"]
        self._lazy = _Lazy(layer, run) if run.chunks else None
        self.zarr_button.visible = bool(self._lazy)
        self._frame.visible = bool(history)
        self.energy.draw(range(1, len(history) + 1), history)

    def forget(self, layer: Image) -> None:
        """Let go of a layer that was removed, and of its memory."""
        if self._lazy and self._lazy.layer is layer:
            self._lazy = None
            self.zarr_button.visible = False

    def copy_script(self) -> None:
        panel = self._panel
        layer = panel.layer.value
        source = self._pending(layer).source
        mask = self._mask.value

        def copy(chosen: list[Recipe]) -> None:
            code = script(layer, source.level, chosen[0], mask, source.window)
            QApplication.clipboard().setText(code)
            panel.message.value = "The script is on the clipboard."

        self._with_recipes([layer], copy)

    def save_recipe(self, path: Path, overwrite: bool = False) -> None:
        """A channel that is not selected, and has been restored, keeps the recipe of its result."""
        panel = self._panel
        each = {}
        channels = panel.channels()
        for layer in (one for one in channels if one not in panel.selected):
            if (restored := panel.shelf.get(layer, "restored")) is not None:
                each[layer] = recipes.from_recipe(restored.metadata["recipe"])
        rest = [layer for layer in channels if layer not in each]

        def save(chosen: list[Recipe]) -> None:
            each.update((one, recipe.to_dict()) for one, recipe in zip(rest, chosen, strict=True))
            recipes.save(path, for_file([each[one] for one in channels], channels), overwrite)
            count = f", for {len(channels)} channels" * (len(channels) > 1)
            panel.message.value = f"Saved {path.name}{count}."

        self._with_recipes(rest, save)

    def _with_recipes(self, layers: Sequence[Image], done: Callable[[list[Recipe]], None]) -> None:
        """Call `done` with the present settings' recipes: at once, if all are known."""
        panel = self._panel
        pendings = [self._pending(layer) for layer in layers]
        factor = self._factor()

        def finish(known: list[Recipe]) -> None:
            done([recipe.scaled(factor) for recipe in known])

        if len(known := [one.recipe for one in pendings if one.recipe]) == len(pendings):
            finish(known)
        elif panel.worker.busy:
            raise ValueError("The image must be measured first. Try again when the run has ended.")
        else:
            panel.start_job(
                lambda job: resolve_all(pendings, panel.reporter(job))[0], finish, *layers
            )

    def load_recipe(self, path: Path) -> None:
        self.keywords = {"weight": "auto"} | _io.load_recipe(path)
        self._name.value = f"The recipe {path.name} sets all but Smoothing and the voxel size."
        self.notice.visible = True
        self.loaded.emit()

    def clear_recipe(self) -> None:
        self.keywords = None
        self.notice.visible = False
        self.loaded.emit()

    def save_zarr(self, path: Path) -> None:
        """Write the last run, and then show its layer from the file."""
        panel = self._panel
        lazy = self._lazy
        if lazy is None or (restored := panel.shelf.get(lazy.layer, "restored")) is None:
            raise ValueError("There is no result to save. Press Run first.")
        header = describe([restored])
        run = lazy.run

        def work(job: Job) -> Any:
            def progress(fraction: float) -> bool:
                job.post(panel.progress.report, fraction, f"Writing {path.name}")
                return False

            what = run.source, run.recipe, run.chunks
            return write_zarr(path, header, *what, progress, job.is_cancelled)

        def done(saved: Any) -> None:
            restored.data = saved
            restored.visible = True
            panel.message.value = f"Saved {path.name}. The restored layer now reads from it."

        panel.start_job(work, done, lazy.layer)

    def _ask_save(self) -> None:
        chosen = QFileDialog.getSaveFileName(self.native, "Save recipe", "recipe.json", "*.json")[0]
        if chosen:  # the dialog has asked before replacing a file
            self._panel.attempt(lambda: self.save_recipe(Path(chosen), overwrite=True))

    def _ask_load(self) -> None:
        if chosen := QFileDialog.getOpenFileName(self.native, "Load recipe")[0]:
            self._panel.attempt(lambda: self.load_recipe(Path(chosen)))

    def _ask_zarr(self) -> None:
        name = "restored.ome.zarr"
        if chosen := QFileDialog.getSaveFileName(self.native, "Save as OME-Zarr", name)[0]:
            path = Path(chosen if chosen.lower().endswith(".zarr") else f"{chosen}.ome.zarr")
            self._panel.attempt(lambda: self.save_zarr(path))
