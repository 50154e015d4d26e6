"""Widgets whose controls come from a function's signature."""

import inspect
from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Layer

from .. import functions, outputs, view
from ..outputs import LayerData
from ..source import Source
from .controls import Choice, Form, Number, Section, button, control, text
from .jobs import Job
from .legend import legend
from .panel import Panel
from .plane_follower import PlaneFollower
from .shelf import source_of


class ToolPanel(Panel):
    """Runs a function of `functions` on the chosen layer, and shelves its one `output`."""

    def __init__(self, viewer: Viewer, function: Callable[..., Any], output: str) -> None:
        super().__init__(viewer)
        self._function = function
        self._output = output
        self.fields: dict[str, Number | Choice] = {
            name: control(name, note, argument.default)
            for name, argument in inspect.signature(function).parameters.items()
            for note in getattr(argument.annotation, "__metadata__", ())
        }
        self.form = Form(list(self.fields.values()))
        self.keep = CheckBox(text="Keep earlier runs", tooltip="Add a new layer at each run")
        self.body.insert(0, text((function.__doc__ or "").splitlines()[0]))
        self.body.extend([self.form, self.keep])
        self._add_controls()
        self.axes_section = Section("Axes and voxel size", self.axes_form)
        self.body.append(self.axes_section)
        self.reset_choices()

    def _add_controls(self) -> None:
        """A place for a subclass's own."""

    def _arguments(self) -> dict[str, Any]:
        return {name: field.read() for name, field in self.fields.items()}

    def _start(self) -> None:
        layer = self.layer.value
        source = self._source()
        arguments = self._arguments()

        def done(made: list[LayerData]) -> None:
            self.shelf.put(layer, {self._output: made[0]}, self.keep.value)
            self.message.value = self._finish(source, self.shelf.get(layer, self._output))

        self.start_job(lambda _: self._function(source, **arguments), done, layer)

    def _finish(self, source: Source, added: Layer) -> str:
        """The message."""
        return ""


class TopographicPanel(ToolPanel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, functions.topographic_map, "topographic")

    def _add_controls(self) -> None:
        tip = "Add the lines in view as a Shapes layer, exact to a fraction of a pixel"
        self.paths_button = button(
            "Export the view as paths", tip, lambda: self.attempt(self._trace)
        )
        self.body.append(self.paths_button)
        self.legend = legend(self)
        self.footer.append(self.legend)

    def _arguments(self) -> dict[str, Any]:
        """A result's lines are judged by the noise of the layer that it was made from."""
        layer = self.layer.value
        raw = source_of(layer, "restored")
        is_alike = raw is not None and raw.data.shape == layer.data.shape
        return super()._arguments() | {"original": Source.of(raw) if is_alike else None}

    def _finish(self, source: Source, added: Layer) -> str:
        PlaneFollower(self.viewer, added, source.data, source, source.layout)
        added.visible = True  # the lines of a lazy layer cost no more than showing it
        return f"Drew {len(added.metadata['levels'])} levels."

    def _trace(self) -> None:
        layer = self.layer.value
        source = self._source()
        arguments = self._arguments()
        box = view.visible_box(self.viewer, layer, source)
        if box is None or self.viewer.dims.ndisplay != 2:
            raise ValueError("Paths need a 2-D view with the layer in it.")
        shown = sorted(view.displayed_axes(self.viewer, layer))

        def work(_: Job) -> Any:
            levels = functions.map_levels(source, **arguments)
            # Making the layer triangulates it, which the first time takes seconds to compile.
            return Layer.create(*outputs.paths(source, box, shown, levels))

        def done(paths: Any) -> None:
            self.viewer.add_layer(paths)
            self.message.value = f"Added {paths.nshapes} paths."

        self.start_job(work, done, layer)
