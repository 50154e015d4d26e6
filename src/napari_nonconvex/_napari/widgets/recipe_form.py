"""The settings as a recipe or a script, and a recipe in their place."""

from collections.abc import Callable, Sequence
from pathlib import Path

from napari.layers import Image
from qtpy.QtWidgets import QApplication

from ... import _io
from ..._io import recipes
from ..._pipeline.recipe import Recipe
from ..recipes import for_file
from ..runs import resolve_all
from ..script import script
from .controls import Form, button, column, row, text
from .dialogs import ask_for_file, ask_to_save
from .panel import Panel
from .settings import Settings


class RecipeForm(Form):
    """The panel places `notice` where it is always seen."""

    def __init__(self, panel: Panel, settings: Settings) -> None:
        self._panel = panel
        self._settings = settings
        tip = "A script that restores this layer with the present settings"
        self.copy_button = panel.button("Copy as Python", tip, self.copy_script)
        tip = "The present settings, for all channels"
        save = panel.button("Save recipe…", tip, self._ask_save)
        tip = "From a recipe file or a restored image"
        load = panel.button("Load recipe…", tip, self._ask_load)
        super().__init__([self.copy_button, row(save, load)], labels=False)
        self._name = text()
        self.notice = column(self._name, button("Stop using the recipe", "", self.clear_recipe))
        self.notice.visible = False

    def copy_script(self) -> None:
        layer = self._panel.layer.value
        source = self._settings.pending().source
        mask = self._settings.mask.value

        def copy(chosen: list[Recipe]) -> None:
            code = script(layer, source.level, chosen[0], mask, source.window)
            QApplication.clipboard().setText(code)
            self._panel.say("The script is on the clipboard.")

        self._with_recipes([layer], copy)

    def save_recipe(self, path: Path) -> None:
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
            recipes.save(path, for_file([each[one] for one in channels], channels), overwrite=True)
            count = f", for {len(channels)} channels" * (len(channels) > 1)
            panel.say(f"Saved {path.name}{count}.")

        self._with_recipes(rest, save)

    def load_recipe(self, path: Path) -> None:
        self._settings.use_recipe({"weight": "auto"} | _io.load_recipe(path))
        self._name.value = f"The recipe {path.name} sets all but Smoothing and the voxel size."
        self.notice.visible = True

    def clear_recipe(self) -> None:
        self._settings.use_recipe(None)
        self.notice.visible = False

    def _with_recipes(self, layers: Sequence[Image], done: Callable[[list[Recipe]], None]) -> None:
        """Call `done` with the present settings' recipes: at once, if all are known."""
        panel = self._panel
        pendings = [self._settings.pending(layer) for layer in layers]
        factor = self._settings.factor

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

    def _ask_save(self) -> None:
        ask_to_save(self, "recipe.json", {".json": "Recipe"}, self.save_recipe)

    def _ask_load(self) -> None:
        if chosen := ask_for_file(self, "Load recipe"):
            self.load_recipe(Path(chosen))
