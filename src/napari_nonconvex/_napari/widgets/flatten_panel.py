"""The widget of Coll, Duran and Sbert, which flattens unless it is asked to denoise."""

from collections.abc import Sequence

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image

from ..._io.channel_recipes import Parameters
from ..._pipeline.flattening import DEFAULT_SIZE, DEFAULT_TOL
from ..methods import METHODS, Method
from ..outputs import sample_of
from ..provenance import provenance_of
from ..runs import Run
from .controls import Choice, Form
from .panel import Panel
from .restore_panel import RestorePanel
from .settings import Settings

_AIMS = [("Flatten into regions", "flatten"), ("Remove the noise", "denoise")]
_SIZE_TIP = "The width of the smallest feature to keep, in voxels (size)"
_MISSED = 0.01  # the share of voxels that napari's guess at an image's range may leave out


class FlattenSettings(Settings):
    """The weight of `flatten` is proportional to its size, so Smoothing is that one control."""

    def __init__(self, panel: Panel, method: Method | None) -> None:
        super().__init__(panel, method)
        self._denoising_tip = self.smoothing.tooltip
        self.aim = Choice(_AIMS, label="Aim", tooltip="Flattening removes fine detail too")
        tip = "If you have narrowed the contrast limits, clip the image to them first (window)"
        self.windowed = CheckBox(value=True, text="Only within the contrast limits", tooltip=tip)
        for control in (self.aim, self.windowed):
            control.changed.connect(self._forget, max_args=0)
        panel.watch(panel.layer, ["contrast_limits"], self._limits_changed)

    @property
    def flattens(self) -> bool:
        return self.aim.value == "flatten" and not self.recipe

    def _read(self) -> Parameters:
        options = super()._read()
        if not self.flattens:
            return options
        weight = "auto" if options["weight"] == "discrepancy" else options["weight"]
        own = {"size": DEFAULT_SIZE, "tol": options["tol"] or DEFAULT_TOL}
        return options | own | {"weight": weight, "noise": "auto"}

    def _window(self, layer: Image) -> tuple[float, float] | None:
        if not (self.flattens and self.windowed.value and _has_window(layer)):
            return None
        low, high = map(float, layer.contrast_limits)
        return low, high

    def _limits_changed(self) -> None:
        if self.flattens and self.windowed.value:
            self._update()

    def _update(self) -> None:
        self.aim.enabled = not self.recipe
        self.windowed.visible = self.flattens
        self.model.noise.visible = self.model.discrepancy.visible = not self.flattens
        self.smoothing.tooltip = _SIZE_TIP if self.flattens else self._denoising_tip
        self.smoothing.show_as_pixels(DEFAULT_SIZE if self.flattens else None)
        super()._update()


def _has_window(layer: Image) -> bool:
    """Whether the user or the file chose its contrast limits.

    napari's own are a guess at the range. In a recipe, they would clip every brighter image.
    """
    if list(layer.contrast_limits) != list(layer.contrast_limits_range):
        return True
    if not isinstance(layer.data, np.ndarray):
        return bool((kept := provenance_of(layer)) and kept.header.window)
    low, high = layer.contrast_limits
    values = sample_of(layer.data)
    return bool(np.mean((values < low) | (values > high)) > _MISSED)


class FlattenPanel(RestorePanel):
    method = METHODS["coll_duran_sbert"]
    settings: FlattenSettings

    def _new_settings(self) -> Settings:
        return FlattenSettings(self, self.method)

    def _arrange(self) -> None:
        super()._arrange()
        self._leading.insert(0, self.settings.aim)
        windowed = Form([self.settings.windowed], labels=False)
        self.body.insert(self.body.index(self._leading) + 1, windowed)

    def _hidden(self) -> Sequence[str]:
        return () if self.settings.flattens else super()._hidden()

    def _finish(self, layers: list[Image], runs: list[Run]) -> None:
        super()._finish(layers, runs)
        if window := runs[0].source.window:
            whose = f" of {runs[0].source.name}" * (len(runs) > 1)
            limits = f"{window[0]:.4g} and {window[1]:.4g}"
            self.message.value += f"\nThe intensities{whose} were clipped to the limits {limits}."
