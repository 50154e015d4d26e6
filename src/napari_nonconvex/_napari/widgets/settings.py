"""The controls that say how to restore, and the recipe that they give each layer."""

from contextlib import suppress
from dataclasses import replace

from magicgui.widgets import CheckBox
from napari.layers import Image
from napari.utils.events import Event
from psygnal import Signal

from ..._base import Parameter
from ..._batch.series import time_axis
from ..._io.channel_recipes import Parameters
from ..._pipeline.arguments import HOT_PIXELS
from ..drafts import warm_up
from ..masks import mask_on, mask_signature
from ..methods import Method
from ..pending import PendingRecipe
from ..recipes import for_layer
from ..source import Source
from .controls import AUTO, Choice, FactorSlider, Form, Number, control
from .jobs import Job, Worker
from .layer_choice import DRAWN, LayerChoice
from .model_form import ModelForm
from .panel import EDITS, Panel
from .psf_choice import PsfChoice
from .region_choice import DrawnNoise
from .series_form import SeriesForm

_MAX_NUM_ITER = Parameter("Most steps", "The limit on outer steps", integer=True)
_TOL = Parameter("Tolerance", "Smaller is more exact, and slower", maximum=1)


class Settings:
    """With a `method`, the controls offer only its potentials. The panel places them."""

    changed = Signal()  # anything but Smoothing, which needs no new estimate
    estimated = Signal()

    def __init__(self, panel: Panel, method: Method | None) -> None:
        self._panel = panel
        self._method = method
        self._pendings: dict[Image, tuple[object, PendingRecipe]] = {}  # each with what it is for
        self.recipe: Parameters | None = None  # one that was loaded
        self.estimator = Worker(panel.native, panel.complain)

        tip = "The middle is the automatic choice; the ends are 1/8 and 8 times its weight"
        self.smoothing = FactorSlider("Smoothing", tip, octaves=3, steps=4)
        self.level = Choice([], label="Resolution", tooltip="A level of the pyramid (level)")
        self.psf = PsfChoice(panel)
        tip = "A Labels or Shapes layer. The rest of the image stays as it is (mask)"
        self.mask = LayerChoice(panel, DRAWN, "Within", tip, "Everywhere")
        self.series = SeriesForm()
        self.model = ModelForm(panel, method)
        self.nonnegative = CheckBox(text="No negative values", tooltip="(nonnegative)")
        self.hot_pixels = control("hot_pixels", HOT_PIXELS, AUTO)
        self.max_num_iter = Number("max_num_iter", _MAX_NUM_ITER)
        self.tol = Number("tol", _TOL)
        self.limits = Form([self.hot_pixels, self.max_num_iter, self.tol])

        for typed in (self.model, self.level, self.nonnegative, self.limits):
            typed.changed.connect(self._forget, max_args=0)
        for followed in (self.series, self.psf, self.mask, self.model.noise_region):
            followed.edited.connect(self._forget)
        panel.link(panel.viewer.layers.events, self._forget_layer)

    @property
    def factor(self) -> float:
        """By which the slider multiplies the automatic weight."""
        return self.smoothing.factor

    def pending(self, layer: Image | None = None) -> PendingRecipe:
        """A layer's recipe, by default the shown one's. It keeps its estimate until an edit."""
        panel = self._panel
        source = panel.source(level := self.level.value or 0)
        if layer is None or layer is panel.layer.value:
            layer = panel.layer.value
        else:
            source = Source.of(layer, min(level, len(layer.level_shapes) - 1))
        source = replace(source, window=self._window(layer))
        options = for_layer(self.recipe, layer, panel.channels()) if self.recipe else self._read()
        psf = None if self.recipe else self.psf.for_layer(layer)
        blur = {} if psf is None else {"psf": Source.of(psf)}
        mask = self.mask.value
        signatures = [one.signature() for one in (source, *blur.values())]
        key = options, signatures, id(layer.data), psf, mask_signature(mask), source.window
        if layer not in self._pendings or key != self._pendings[layer][0]:
            layers = panel.viewer.layers
            given = options | blur
            if mask is not None:
                source = replace(source, mask=mask_on(mask, layer, source, layers))
            if isinstance(noise := given.get("noise"), DrawnNoise):
                given["noise"] = noise.on(layer, source, layers)
            self._pendings[layer] = key, PendingRecipe(source, given)
        return self._pendings[layer][1]

    def estimate(self) -> PendingRecipe:
        """The shown layer's recipe, which is chosen in the background if it isn't known yet."""
        pending = self.pending()

        def prepare(job: Job) -> None:
            recipe = pending.resolve()
            job.post(self.estimated.emit)
            warm_up(pending.source, recipe)

        if pending.recipe is None and not self.estimator.busy:
            # The image may change meanwhile, and then needs another estimate.
            self.estimator.start(prepare, lambda _: self.estimated.emit())
        self.suggest(pending)
        return pending

    def suggest(self, pending: PendingRecipe) -> None:
        """Show the automatic values in the fields that are empty."""
        self.model.suggest(pending.recipe.scaled(self.factor) if pending.recipe else None)

    def use_recipe(self, recipe: Parameters | None) -> None:
        self.recipe = recipe
        self._forget()
        self.smoothing.value = 0

    def show_layer(self) -> None:
        """Suit the controls to the layer that the panel shows."""
        layer = self._panel.layer.value
        shapes = [] if layer is None else layer.level_shapes
        self.level.offer([(" × ".join(map(str, shape)), n) for n, shape in enumerate(shapes)])
        self.level.visible = len(shapes) > 1
        self._update()

    def _read(self) -> Parameters:
        limits = {one.name: one.read() for one in (self.hot_pixels, self.max_num_iter, self.tol)}
        series = self.series.read() if self.psf.value is None else {}
        return self.model.read() | limits | series | {"nonnegative": self.nonnegative.value}

    def _window(self, layer: Image) -> tuple[float, float] | None:
        """The intensities of a layer that count, if not all do."""
        return None

    def _forget(self) -> None:
        self._pendings = {}
        self._update()

    def _forget_layer(self, event: Event) -> None:
        if event.type == "removed":
            self._pendings.pop(event.value, None)
        elif event.type in EDITS:
            self._pendings.pop(event.sources[0], None)

    def _update(self) -> None:
        for setting in (self.model, self.psf, self.nonnegative, self.limits, self.series):
            setting.enabled = not self.recipe
        self.smoothing.enabled = bool(self.recipe) or not self.model.weight.value.strip()
        self._show_series()
        self.model.suggest(None)
        self.estimator.cancel()
        self.changed.emit()

    def _show_series(self) -> None:
        """Only Restore joins frames, and not under a PSF."""
        layer = self._panel.layer.value
        has_time = is_joined = False
        if layer is not None and not self._method and self.psf.value is None:
            with suppress(ValueError):  # half typed, which Run reports
                source = Source.of(layer)
                has_time = time_axis(source.axes, {}) is not None
                is_joined = bool(source.series_options(self.model.read()).get("series_weight"))
        self.series.show_default(has_time, is_joined)
