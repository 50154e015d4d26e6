"""The widget that restores: Restore itself, and each method's."""

import threading
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, Label, Slider
from napari import Viewer
from napari.layers import Labels, Layer
from napari.utils.events import Event
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QSlider

from ..._base import Parameter
from ..._batch.series import time_axis
from ..._pipeline.arguments import HOT_PIXELS
from ..masks import mask_on, mask_signature
from ..methods import Method
from ..pending import PendingRecipe
from ..provenance import channel_like, channels_beside, provenance_of
from ..recipes import for_layer
from ..report import with_warnings
from ..runs import Run, resolve_all, run_all
from ..source import Source
from . import alternatives
from .alternatives import STEPS
from .assessment_form import AssessmentForm
from .compare import Alternative, Comparison
from .controls import AUTO, Choice, Form, NoWheel, Number, Section, button, control, row, text
from .jobs import Job, Worker
from .legend import legend
from .model_form import ModelForm
from .outputs_form import OutputsForm
from .panel import EDITS, Panel
from .preview import LOOK, Preview
from .raw import raw_button
from .recipe_form import RecipeForm
from .region_choice import DrawnNoise
from .results import describe_runs, show_run
from .series_form import SeriesForm
from .shelf import drawn_layers, psf_of, source_of

_END = 3 * STEPS
_TYPING_MS = 250
_PANNING_MS = 60

_MAX_NUM_ITER = Parameter("Most steps", "The limit on outer steps", integer=True)
_TOL = Parameter("Tolerance", "Smaller is more exact, and slower", maximum=1)


class RestorePanel(Panel):
    """Turns its controls into arguments, and shows what comes back. It holds no mathematics."""

    def __init__(self, viewer: Viewer, method: Method | None) -> None:
        super().__init__(viewer)
        self._method = method
        self._pendings: dict[Any, tuple[Any, PendingRecipe]] = {}  # by layer, with what it is for
        self._shown: Callable[[], Any] = lambda: None  # weak references to layers
        self._shown_before = self._made_psf = self._shown
        self._stopped = threading.Event()
        self._estimated: PendingRecipe | None = None
        self.estimator = Worker(self.native, self._complain)
        self.previewer = Preview(self.viewer, self.native, self._say_of_preview, self._complain)
        self.comparison = Comparison(self.viewer, self.native, self._complain)
        self._workers += [self.estimator, self.previewer.worker, self.comparison.worker]
        self._delay = QTimer(self.native)
        self._delay.setSingleShot(True)
        self._delay.timeout.connect(self._refresh)

        self._add_controls()
        self._workers.append(self.assessment.worker)
        self._arrange()
        for setting in (self.model, self.level, self.nonnegative, self.limits):
            setting.changed.connect(self._settings_changed, max_args=0)
        self.series.edited.connect(self._settings_changed)
        self._link(self.viewer.cursor.events.position, self._pointed)
        self.psf.changed.connect(self._psf_changed)
        for drawn in (self.mask, self.model.noise_region):
            drawn.changed.connect(self._layer_changed)
        self._link(self.viewer.layers.events.removing, self._layer_removing)
        self.recipes.loaded.connect(self._recipe_changed)
        self.smoothing.changed.connect(self._slid, max_args=0)
        self.preview.changed.connect(self._preview_toggled)
        dims = self.viewer.dims.events
        camera = self.viewer.scene.camera.events
        for event in (dims.point, dims.order, dims.ndisplay):
            self._link(event, self._sliced)
        for event in (camera.center, camera.zoom, self.viewer.canvas.events.size):
            self._link(event, self._panned)
        self.reset_choices()

    def _add_controls(self) -> None:
        tip = "The middle is the automatic choice; the ends are 1/8 and 8 times its weight"
        self.smoothing = Slider(value=0, min=-_END, max=_END, readout=False, tooltip=tip)
        slider = self.smoothing.native.findChild(QSlider)
        slider.setPageStep(STEPS)
        slider.installEventFilter(NoWheel(slider))
        self._factor_label = Label(value="auto")
        # With a free size, each new text would lay the window out and paint it again.
        self._factor_label.native.setFixedSize(46, 22)
        self.psf = Choice(
            [("None", None)], label="PSF", tooltip="A layer with the blur to undo (psf)"
        )
        tip = "A Labels or Shapes layer. The rest of the image stays as it is (mask)"
        self.mask = Choice([("Everywhere", None)], label="Within", tooltip=tip)
        self.level = Choice([], label="Resolution", tooltip="A level of the pyramid (level)")
        self.preview = CheckBox(text="Preview", tooltip="Restore what is on the screen, live")
        self.series = SeriesForm()
        self.model = ModelForm(self._method)
        self.nonnegative = CheckBox(text="No negative values", tooltip="(nonnegative)")
        self.max_num_iter = Number("max_num_iter", _MAX_NUM_ITER)
        self.tol = Number("tol", _TOL)
        self.hot_pixels = control("hot_pixels", HOT_PIXELS, AUTO)
        self.limits = Form([self.hot_pixels, self.max_num_iter, self.tol])
        self._outputs_form = OutputsForm()
        self.outputs = self._outputs_form.boxes
        self.keep = self._outputs_form.keep
        self.raw_button = raw_button(self.viewer)
        tip = "End the run now, and keep the unfinished result"
        self.stop_button = button("Stop and keep", tip, lambda: self._stopped.set())
        self.stop_button.enabled = False
        self.recipes = RecipeForm(self, self.pending, lambda: self.factor, self.mask)
        self.assessment = AssessmentForm(self, self.pending, lambda: self.factor)

    def _arrange(self) -> None:
        if self._method:
            self.body.insert(0, text(self._method.summary))
        slider = row(self.smoothing, self._factor_label, label="Smoothing")
        compare = row(
            button("Weights", "Show five weights side by side", self.compare_weights),
            button("Methods", "Show several methods side by side", self.compare_methods),
            label="Compare",
        )
        self._leading = Form([self.level, slider, self.psf, self.mask, compare])
        self.body.extend([self._leading, self.series])
        self.body.append(row(self.preview, self.raw_button))
        self.buttons.insert(1, self.stop_button)
        first = (self.model, self.axes_form) if self._method else (self.axes_form, self.model)
        rest = self.limits, self.nonnegative, self._outputs_form
        self.advanced = Section("Advanced", *first, *rest, self.recipes)
        self.body.append(self.advanced)
        self.legend = legend(self)
        self.footer.append(self.assessment)
        self.footer.extend([self.legend, self.recipes.notice, self.recipes.zarr_button])

    @property
    def factor(self) -> float:
        """By which the slider multiplies the automatic weight. A typed weight stands as it is."""
        return float(2 ** (self.smoothing.value / STEPS)) if self.smoothing.enabled else 1.0

    def pending(self, layer: Layer | None = None) -> PendingRecipe:
        """A layer's recipe for the present settings. It keeps its estimate until they change."""
        source = self._source(level := self.level.value or 0)
        if layer is None or layer is self.layer.value:
            layer = self.layer.value
        else:
            source = Source.of(layer, min(level, len(layer.level_shapes) - 1))
        psf = self._psf_for(layer)
        mask = self.mask.value
        if self.recipes.keywords:
            options = for_layer(self.recipes.keywords, layer, self.channels())
        else:
            options = self._options()
        source = replace(source, window=self._window(layer))
        sources = [source] if psf is None else [source, Source.of(psf)]
        signatures = [one.signature() for one in sources]
        key = options, signatures, id(layer.data), psf, mask_signature(mask), source.window
        if layer not in self._pendings or key != self._pendings[layer][0]:
            if mask is not None:
                source = replace(source, mask=mask_on(mask, layer, source, self.viewer.layers))
            given = options | {"psf": sources[1]} if sources[1:] else options
            if isinstance(noise := given.get("noise"), DrawnNoise):
                given = given | {"noise": noise.on(layer, source, self.viewer.layers)}
            self._pendings[layer] = key, PendingRecipe(source, given)
        return self._pendings[layer][1]

    def _options(self) -> dict[str, Any]:
        limits = {one.name: one.read() for one in (self.hot_pixels, self.max_num_iter, self.tol)}
        series = self.series.read() if self.psf.value is None else {}
        return self.model.read() | limits | series | {"nonnegative": self.nonnegative.value}

    def _show_series(self) -> None:
        """Only Restore joins frames, and not under a PSF."""
        has_time = is_joined = False
        if self.layer.value is not None and not self._method and self.psf.value is None:
            with suppress(ValueError):  # half typed, which Run reports
                source = Source.of(self.layer.value)
                has_time = time_axis(source.axes, {}) is not None
                is_joined = bool(source.series_options(self.model.read()).get("series_weight"))
        self.series.show_default(has_time, is_joined)

    def _pointed(self, *_: object) -> None:
        if (layer := self.layer.value) is not None:
            self.series.trace(layer, self.shelf.get(layer, "restored"), self.viewer)

    def _window(self, layer: Layer) -> tuple[float, float] | None:
        """The intensities of a layer that count, if not all do."""
        return None

    def _hidden(self) -> Sequence[str]:
        """The outputs that start hidden. The maps of a textured image would cover the result."""
        return "edges", "topographic"

    def _factor_text(self) -> str:
        return f"× {self.factor:.2g}" if self.smoothing.value else AUTO

    @property
    def _pending(self) -> PendingRecipe | None:
        return self._pendings.get(self.layer.value, (None, None))[1]

    def _psf_for(self, layer: Layer) -> Any:
        """Among several channels, each gets its own of a PSF that has as many."""
        if (psf := self.psf.value) is None or self.recipes.keywords:
            return None
        if self.selected == [layer]:
            return psf
        made = psf_of(layer, self.viewer.layers) if source_of(psf, "psf") is not None else None
        return channel_like(layer, psf, self.viewer.layers) if made is None else made

    def _choose_made_psf(self) -> None:
        """Follow the PSF that was made for the image, unless the user has chosen another."""
        made = psf_of(self.layer.value, self.viewer.layers)
        last = self._made_psf()
        if not self._method and made is not last and made in self.psf.choices:
            self._made_psf = (lambda: None) if made is None else weakref.ref(made)
            if self.psf.value is None or self.psf.value is last:
                self.psf.value = made

    def compare_weights(self) -> None:
        self.attempt(partial(self._compare, alternatives.weights))

    def compare_methods(self) -> None:
        self.attempt(partial(self._compare, alternatives.methods))

    def _compare(self, offer: Callable[..., list[Alternative]]) -> None:
        if self.recipes.keywords and offer is alternatives.methods:
            raise ValueError("A recipe fixes the method. Stop using it to compare methods.")
        self.comparison.open(self.layer.value, offer(self.pending(), self.smoothing, self.model))

    def _start(self) -> None:
        self._delay.stop()  # a refresh that is still due would speak over this run's message
        self._source()
        layers = self.selected
        factor = self.factor
        names = self._outputs_form.read()
        pendings = [self.pending(layer) for layer in layers]
        sources = [  # with the names and the looks that they have now
            replace(Source.of(layer, one.level), mask=one.mask, window=one.window)
            for layer, one in zip(layers, (pending.source for pending in pendings), strict=True)
        ]
        self.preview.value = False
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

    def _set_busy(self, busy: bool) -> None:
        super()._set_busy(busy)
        self.stop_button.enabled = False  # until there is something to keep

    def _finish(self, layers: list[Layer], runs: list[Run]) -> None:
        done = list(zip(layers, runs, strict=False))
        how = self.keep.value, self._hidden()
        if (psf := self.psf.value) is not None and psf not in layers:
            for layer in channels_beside(psf, self.viewer.layers) or [psf]:
                layer.visible = False  # or it would cover the result
        with self._not_following():
            self.viewer.layers.selection = [show_run(self.shelf, *one, *how) for one in done]
        self.recipes.show_run(*done[0])
        self._suggest()
        self.message.value = describe_runs(runs, [layer.name for layer in layers[len(runs) :]])

    def _refresh(self) -> None:
        """Bring the automatic values, the preview, the comparison and the plot up to date."""
        self.assessment.follow()
        self.comparison.follow()
        if self.layer.value is not None and (self.preview.value or self._method):
            self.attempt(self._follow)

    def _follow(self) -> None:
        pending = self.pending()
        if pending.recipe is None:
            self.previewer.drop()
            if pending is not self._estimated:
                self._estimated = pending
                self.estimator.start(lambda _: pending.resolve(), self._estimate_done)
                if not self.message.value.startswith("⚠"):
                    self._say("Measuring the image…")
            return
        self._suggest()
        if self.preview.value:
            self.previewer.follow(self.layer.value, pending.source, pending.recipe, self.factor)

    def _estimate_done(self, _: object) -> None:
        if self.message.value == "Measuring the image…":
            self.message.value = ""
        self._refresh()

    def _suggest(self) -> None:
        known = self._pending and self._pending.recipe
        self.model.suggest(known.scaled(self.factor) if known else None)

    def _say(self, message: str) -> None:
        if not self.worker.busy:
            self.message.value = message

    def _say_of_preview(self, message: str) -> None:
        self._say(with_warnings(message, self._pending.warnings if self._pending else ()))

    def _slid(self) -> None:
        self._factor_label.value = self._factor_text()
        self._suggest()
        self._refresh()

    def _sliced(self, *_: object) -> None:
        if self.preview.value or self.comparison.buttons:
            self._delay.start(0)

    def _panned(self, *_: object) -> None:
        if self.preview.value or self.comparison.buttons:
            self._delay.start(_PANNING_MS)

    def _settings_changed(self, *_: object) -> None:
        by_recipe = bool(self.recipes.keywords)
        for setting in (self.model, self.psf, self.nonnegative, self.limits, self.series):
            setting.enabled = not by_recipe
        self._show_series()
        self.smoothing.enabled = by_recipe or not self.model.weight.value.strip()
        self._pendings = {}
        self._estimated = None
        self.estimator.cancel()
        self.previewer.drop()
        self.comparison.close()
        self.assessment.forget()
        self.model.suggest(None)
        if self.message.value.startswith(("⚠", "Measuring", "Preview")):
            self._say("")
        self._delay.start(_TYPING_MS)

    def _recipe_changed(self) -> None:
        self._settings_changed()
        self.smoothing.value = 0

    def _restyled(self, *_: object) -> None:
        self.previewer.match(self.layer.value)

    def _preview_toggled(self, on: bool) -> None:
        if on:
            self._estimated = self._estimated if self.estimator.busy else None
            self.attempt(self._follow)
        else:
            self.previewer.remove()
            self._say("")

    def _offer(self, images: list[tuple[str, Any]]) -> None:
        self.psf.offer([("None", None), *images])
        super()._offer(images)
        self._choose_made_psf()
        self._selection_changed()

    def reset_choices(self, *_: object) -> None:
        super().reset_choices()
        if self._links:
            self.mask.offer([("Everywhere", None), *drawn_layers(self.viewer)])
            self.model.noise_region.offer_drawn(drawn_layers(self.viewer))

    def _meant_by(self, layer: Layer) -> Any:
        """The outputs of all widgets stand for their sources, and the PSF for nothing."""
        return None if layer is self.psf.value else source_of(layer) or layer

    def _selection_changed(self) -> None:
        layers = self.selected
        self.run_button.text = f"Run on {len(layers)} layers" if len(layers) > 1 else "Run"
        parts = filter(None, map(provenance_of, layers))
        is_channel = any(
            part.channel is not None and part.header.num_channels > 1 for part in parts
        )
        self._outputs_form.suit(is_channel or len(layers) > 1)
        self._sliced()  # the layer may now get another channel of the PSF

    def _psf_changed(self) -> None:
        """Opening a PSF selects it, and so has made it the image. Go back."""
        self._followed = [one for one in self._followed if one is not self.psf.value]
        before = next(iter(self._followed), self._shown_before())
        if self.layer.value is self.psf.value and before in self.layer.choices:
            self.layer.value = before
        self._layer_changed()

    def _layer_changed(self) -> None:
        if (layer := self.layer.value) is not None and layer is not self._shown():
            self._shown_before = self._shown
            self._shown = weakref.ref(layer)
            self.series.forget()
        self._choose_made_psf()
        super()._layer_changed()
        self._selection_changed()
        for drawn in {self.mask.value, self.model.noise_region.value}:
            painting = ["paint"] * isinstance(drawn, Labels)
            self._watch(drawn, [*EDITS, *painting], self._settings_changed)
        self._watch(self.layer.value, LOOK, self._restyled)
        self._watch(self.psf.value, EDITS, self._settings_changed)

    def _layer_edited(self, *_: object) -> None:
        super()._layer_edited()
        layer = self.layer.value
        shapes = [] if layer is None else layer.level_shapes
        self.level.offer([(" × ".join(map(str, shape)), n) for n, shape in enumerate(shapes)])
        self.level.visible = len(shapes) > 1
        self._settings_changed()

    def _layer_removing(self, event: Event) -> None:
        if self.preview.value and self.viewer.layers[event.index] is self.layer.value:
            with self.preview.changed.blocked():
                self.preview.value = False
            self.previewer.remove_later()

    def _layer_removed(self, event: Event) -> None:
        super()._layer_removed(event)
        self.recipes.forget(event.value)
        self._pendings.pop(event.value, None)
        if event.value is self.previewer.layer:
            self.preview.value = False

    def _undocked(self) -> None:
        super()._undocked()
        self.preview.value = False
        self._settings_changed()
        self._delay.stop()
