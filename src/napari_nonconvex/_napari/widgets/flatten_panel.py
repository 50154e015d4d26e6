"""The widget of Coll, Duran and Sbert, which flattens unless it is asked to denoise."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Layer

from ..._pipeline.flattening import DEFAULT_SIZE, DEFAULT_TOL
from ..methods import Method
from ..runs import Run
from .controls import Choice, Form
from .restore_panel import RestorePanel

_AIMS = [("Flatten into regions", "flatten"), ("Remove the noise", "denoise")]
_SIZE_TIP = "The width of the smallest feature to keep, in voxels (size)"


class FlattenPanel(RestorePanel):
    """The weight of `flatten` is proportional to its size, so Smoothing is that one control."""

    def __init__(self, viewer: Viewer, method: Method) -> None:
        self.aim = Choice(_AIMS, label="Aim", tooltip="Flattening removes fine detail too")
        tip = "Clip the image to its contrast limits first, as the brain in a CT needs (window)"
        self.windowed = CheckBox(value=True, text="Only within the contrast limits", tooltip=tip)
        super().__init__(viewer, method)
        self._denoising_tip = self.smoothing.tooltip
        self._leading.insert(0, self.aim)
        self.body.insert(self.body.index(self._leading) + 1, Form([self.windowed], labels=False))
        for control in (self.aim.changed, self.windowed.changed, self.recipes.loaded):
            control.connect(self._aim_changed, max_args=0)
        self._aim_changed()

    @property
    def _flattens(self) -> bool:
        return self.aim.value == "flatten" and not self.recipes.keywords

    def _aim_changed(self) -> None:
        self.aim.enabled = not self.recipes.keywords
        self.windowed.visible = self._flattens
        self.model.noise.visible = self.model.discrepancy.visible = not self._flattens
        self.smoothing.tooltip = _SIZE_TIP if self._flattens else self._denoising_tip
        self._settings_changed()
        self._factor_label.value = self._factor_text()

    def _options(self) -> dict[str, Any]:
        options = super()._options()
        if not self._flattens:
            return options
        weight = "auto" if options["weight"] == "discrepancy" else options["weight"]
        own = {"size": DEFAULT_SIZE, "tol": options["tol"] or DEFAULT_TOL}
        return options | own | {"weight": weight, "noise": "auto"}

    def _window(self, layer: Layer) -> tuple[float, float] | None:
        low, high = map(float, layer.contrast_limits)
        return (low, high) if self._flattens and self.windowed.value else None

    def _hidden(self) -> Sequence[str]:
        return () if self._flattens else super()._hidden()

    def _factor_text(self) -> str:
        return f"{DEFAULT_SIZE * self.factor:.2g} px" if self._flattens else super()._factor_text()

    def _restyled(self, *_: object) -> None:
        super()._restyled()
        if self._pending and self._pending.source.window != self._window(self.layer.value):
            self._settings_changed()

    def _finish(self, layers: list[Layer], runs: list[Run]) -> None:
        super()._finish(layers, runs)
        if window := runs[0].source.window:
            whose = f" of {runs[0].source.name}" * (len(runs) > 1)
            limits = f"{window[0]:.4g} and {window[1]:.4g}"
            self.message.value += f"\nThe intensities{whose} were clipped to the limits {limits}."
