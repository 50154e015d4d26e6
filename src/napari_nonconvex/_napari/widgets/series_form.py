"""The controls for a time axis, and the plot of the trace under the cursor."""

import numpy as np
from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Layer
from psygnal import Signal

from ..axes import axes_of
from ..view import voxel_at
from .controls import FactorSlider, Form, row
from .plot import Plot


class SeriesForm(Form):
    """Until the user touches them, the controls show the default, and pass nothing on."""

    edited = Signal()

    def __init__(self) -> None:
        super().__init__(labels=False)
        tip = "Let the frames inform each other. Leave it off for fMRI (series_axis)"
        self.switch = CheckBox(text="Use the time axis", tooltip=tip)
        tip = "More smooths more from frame to frame, and flattens brief events (series_weight)"
        self.strength = FactorSlider("Along time", tip, octaves=2, steps=2)
        tip = "Plot the voxel under the cursor over time: raw in grey, restored in orange"
        self.tracing = CheckBox(text="Plot the trace", tooltip=tip)
        self.plot = Plot("value", "frame")
        self.extend([row(self.switch, self.tracing), Form([self.strength.row]), self.plot.frame])
        self._is_touched = self.plot.frame.visible = False
        self.switch.changed.connect(self._touched)
        self.strength.changed.connect(self._touched)
        self.tracing.changed.connect(lambda on: setattr(self.plot.frame, "visible", on))

    def read(self) -> dict[str, float]:
        """The keywords for `restore`."""
        weight = self.strength.factor if self.switch.value else 0.0
        return {"series_weight": weight} if self._is_touched else {}

    def forget(self) -> None:
        """Another image may be an fMRI run."""
        self.strength.value = 0
        self._is_touched = False

    def show_default(self, has_time: bool, is_joined: bool) -> None:
        self.visible = has_time
        if not self._is_touched:
            with self.switch.changed.blocked():
                self.switch.value = self.strength.enabled = is_joined

    def trace(self, raw: Layer, restored: Layer | None, viewer: Viewer) -> None:
        """Plot both layers at the cursor. Lazy data would take too long to read."""
        if not (self.tracing.value and isinstance(raw.data, np.ndarray)):
            return
        at = np.rint(voxel_at(viewer, raw, viewer.cursor.position)).astype(int).tolist()
        time = axes_of(raw).having("T")
        if not time or not all(0 <= i < n for i, n in zip(at, raw.data.shape, strict=False)):
            return
        at[time[0]] = slice(None)
        arrays = [one.data for one in (raw, restored) if one is not None]
        arrays = [a for a in arrays if isinstance(a, np.ndarray) and a.shape == raw.data.shape]
        traces = [a[tuple(at)].reshape(a.shape[time[0]], -1).mean(axis=1) for a in arrays]
        self.plot.draw(np.arange(len(traces[0])), traces[-1], traces[0] if traces[1:] else ())

    def _touched(self) -> None:
        self._is_touched = True
        self.strength.enabled = self.switch.value
        self.edited.emit()
