"""The controls for a time axis, and the plot of the trace under the cursor."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Label, Slider
from napari import Viewer
from napari.layers import Layer
from psygnal import Signal

from ..axes import axes_of
from ..view import voxel_at
from .controls import Form, column, row
from .plot import Plot

_STEPS = 2  # of the slider, for each doubling


class SeriesForm(Form):
    """Until the user touches them, the controls show the default, and pass nothing on."""

    edited = Signal()

    def __init__(self) -> None:
        super().__init__(labels=False)
        tip = "Let the frames inform each other. Leave it off for fMRI (series_axis)"
        self.switch = CheckBox(text="Use the time axis", tooltip=tip)
        tip = "More suppresses changes from frame to frame more, brief events too (series_weight)"
        self.strength = Slider(value=0, min=-2 * _STEPS, max=2 * _STEPS, readout=False, tooltip=tip)
        self._factor = Label(value="auto")
        self._factor.native.setFixedSize(46, 22)
        tip = "Plot the voxel under the cursor over time: raw in grey, restored in orange"
        self.tracing = CheckBox(text="Plot the trace", tooltip=tip)
        self.plot = Plot("value", "frame")
        self._frame = column()
        self._frame.native.layout().addWidget(self.plot)
        slider = Form([row(self.strength, self._factor, label="Along time")])
        self.extend([row(self.switch, self.tracing), slider, self._frame])
        self._is_touched = self._frame.visible = False
        self.switch.changed.connect(self._touched)
        self.strength.changed.connect(self._touched)
        self.tracing.changed.connect(lambda on: setattr(self._frame, "visible", on))

    def read(self) -> dict[str, Any]:
        """The keywords for `restore`."""
        weight = self.switch.value * 2 ** (self.strength.value / _STEPS)
        return {"series_weight": weight} if self._is_touched else {}

    def forget(self) -> None:
        """Another image may be an fMRI run."""
        self._is_touched = False
        with self.strength.changed.blocked():
            self.strength.value = 0
            self._factor.value = "auto"

    def show_default(self, has_time: bool, is_joined: bool) -> None:
        self.visible = has_time
        if not self._is_touched:
            with self.switch.changed.blocked():
                self.switch.value = self.strength.enabled = is_joined

    def trace(self, raw: Layer, restored: Layer, viewer: Viewer) -> None:
        """Plot both layers at the cursor. Lazy data would take too long to read."""
        if not (self.tracing.value and raw is not None and isinstance(raw.data, np.ndarray)):
            return
        at: list[Any] = np.rint(voxel_at(viewer, raw, viewer.cursor.position)).astype(int).tolist()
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
        steps = self.strength.value
        self._factor.value = f"× {2 ** (steps / _STEPS):.2g}" if steps else "auto"
        self.edited.emit()
