"""The widget that restores: Restore itself, and the base of each method's."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from napari import Viewer
from napari.layers import Image

from ..._report.remedies import IN_RESTORE
from ..methods import Method
from ..provenance import provenance_of
from ..runs import Run, resolve_all, run_all
from ..source import Source
from . import alternatives
from .assessment_form import AssessmentForm
from .compare import Alternative, Comparison
from .controls import Form, Section, button, row, text
from .jobs import Job, single_shot
from .last_run import LastRun
from .legend import legend
from .outputs_form import OutputsForm
from .panel import Panel
from .raw import raw_button
from .recipe_form import RecipeForm
from .restored_preview import RestoredPreview
from .results import describe_runs, show_run
from .settings import Settings
from .shelf import source_of

_TYPING_MS = 250
_PANNING_MS = 60


class RestorePanel(Panel):
    """Arranges the settings and what follows them, and runs them. It holds no mathematics."""

    method: Method | None = None
    _FACE = IN_RESTORE

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self._stopped = threading.Event()
        self._delay = single_shot(self.native, self._refresh)
        self.settings = settings = self._new_settings()
        self.previewer = RestoredPreview(self)
        self.preview = self.previewer.switch
        self.comparison = Comparison(self.viewer, self.native, self.complain)
        self.assessment = AssessmentForm(self, settings)
        self.recipes = RecipeForm(self, settings)
        self.last_run = LastRun(self)
        self.legend = legend(self)
        self.raw_button = raw_button(self.viewer)
        self._outputs_form = OutputsForm(self.keep)
        self.outputs = self._outputs_form.boxes
        tip = "End the run now, and keep the unfinished result"
        self.stop_button = button("Stop and keep", tip, lambda: self._stopped.set())
        self.stop_button.enabled = False
        self._arrange()

        settings.changed.connect(self._settings_changed)
        for signal in (settings.estimated, settings.smoothing.changed):
            signal.connect(self._refresh, max_args=0)
        self.preview.changed.connect(self._moved)
        self.follow_view(self._moved)
        self.link(self.viewer.cursor.events.position, self._pointed)
        self.reset_choices()

    def _new_settings(self) -> Settings:
        return Settings(self, self.method)

    def _arrange(self) -> None:
        settings = self.settings
        if self.method:
            self.body.insert(0, text(self.method.summary))
        compare = row(
            self.button("Weights", "Show five weights side by side", self.compare_weights),
            self.button("Methods", "Show several methods side by side", self.compare_methods),
            label="Compare",
        )
        leading = settings.level, settings.smoothing.row, settings.psf, settings.mask, compare
        self._leading = Form(leading)
        model = settings.model
        first = (model, self.axes_form) if self.method else (self.axes_form, model)
        rest = settings.limits, settings.nonnegative, self._outputs_form, self.last_run.energy.frame
        self.advanced = Section("Advanced", *first, *rest, self.recipes)
        self.body.extend([self._leading, settings.series, row(self.preview, self.raw_button)])
        self.body.append(self.advanced)
        self.buttons.insert(1, self.stop_button)
        self.footer.extend([self.assessment, self.legend, self.recipes.notice])
        self.footer.append(self.last_run.zarr_button)

    def compare_weights(self) -> None:
        self._compare(alternatives.weights)

    def compare_methods(self) -> None:
        self._compare(alternatives.methods)

    def _compare(self, offer: Callable[[Settings], list[Alternative]]) -> None:
        self.comparison.open(self.layer.value, offer(self.settings))

    def _start(self) -> None:
        self.source()
        layers = self.selected
        factor = self.settings.factor
        names = self._outputs_form.read()
        pendings = [self.settings.pending(layer) for layer in layers]
        sources = [  # with the names and the looks that they have now
            replace(Source.of(layer, one.level), mask=one.mask, window=one.window)
            for layer, one in zip(layers, (pending.source for pending in pendings), strict=True)
        ]
        self.preview.value = False
        self._delay.stop()  # a refresh that is still due would speak over this run's message
        stopped = self._stopped = threading.Event()

        def work(job: Job) -> list[Run]:
            report = self.reporter(job)
            recipes, start = resolve_all(pendings, report)
            job.post(setattr, self.stop_button, "enabled", True)
            job.post(self.progress.forget_pace)
            scaled = [recipe.scaled(factor) for recipe in recipes]
            asked = [pending.options | {"smoothing": factor} for pending in pendings]
            return run_all(sources, scaled, asked, names, report, start, stopped.is_set)

        self.start_job(work, partial(self._finish, layers), *layers)

    def cancel(self) -> None:
        super().cancel()
        self.settings.estimator.cancel()  # for which the run may have been waiting

    def _set_busy(self, busy: bool) -> None:
        super()._set_busy(busy)
        self.stop_button.enabled = False  # until there is something to keep

    def _hidden(self) -> Sequence[str]:
        """The outputs that start hidden. The maps of a textured image would cover the result."""
        return "edges", "topographic"

    def _finish(self, layers: list[Image], runs: list[Run]) -> None:
        done = list(zip(layers, runs, strict=False))
        how = self.keep.value, self._hidden()
        self.settings.psf.uncover(layers)
        with self.not_following():
            self.viewer.layers.selection = [show_run(self.shelf, *one, *how) for one in done]
        self.last_run.show(*done[0])
        self.attempt(lambda: self.settings.suggest(self.settings.pending()))
        self.say(describe_runs(runs, [layer.name for layer in layers[len(runs) :]]))

    def _refresh(self) -> None:
        """Bring the automatic values, the preview, the comparison and the plot up to date."""
        self.assessment.follow()
        self.comparison.follow()
        is_watched = self.native.isVisible() or self.preview.value  # a closed widget lives on
        if self.layer.value is not None and is_watched:
            settings = self.settings
            self.attempt(lambda: self.previewer.follow(settings.estimate(), settings.factor))

    def _moved(self, *_: object) -> None:
        if self.preview.value or self.comparison.buttons:
            self._delay.start(_PANNING_MS)

    def _pointed(self, *_: object) -> None:
        if (layer := self.layer.value) is not None:
            self.settings.series.trace(layer, self.shelf.get(layer, "restored"), self.viewer)

    def _settings_changed(self) -> None:
        self.previewer.drop()
        self.comparison.close()
        self.assessment.forget()
        self.retract("⚠")
        self._delay.start(_TYPING_MS)

    def _meant_by(self, layer: Image) -> Image | None:
        """The outputs of all widgets stand for their sources, and the PSF for nothing."""
        return None if layer is self.settings.psf.value else source_of(layer) or layer

    def _selection_changed(self) -> None:
        if not self.method:
            self.settings.psf.choose_made()
        layers = self.selected
        self.run_button.text = f"Run on {len(layers)} layers" if len(layers) > 1 else "Run"
        parts = filter(None, map(provenance_of, layers))
        is_channel = any(
            part.channel is not None and part.header.num_channels > 1 for part in parts
        )
        self._outputs_form.suit(is_channel or len(layers) > 1)
        self._moved()  # the layer may now get another channel of the PSF

    def _layer_changed(self) -> None:
        self.settings.series.forget()
        super()._layer_changed()
        self._selection_changed()

    def _layer_edited(self) -> None:
        super()._layer_edited()
        self.settings.show_layer()

    def _undocked(self) -> None:
        super()._undocked()
        self.preview.value = False
        self._settings_changed()
        self._delay.stop()
