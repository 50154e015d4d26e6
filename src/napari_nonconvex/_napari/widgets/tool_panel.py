"""The widgets for maps and PSFs, whose controls come from a function's signature."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Layer

from ..._io.optics import Optics
from .. import functions, optics, outputs, view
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

    def __init__(self, viewer: Any, function: Callable[..., Any], output: str) -> None:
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

    def _finish(self, source: Source, added: Any) -> str:
        """The message."""
        return ""


class TopographicPanel(ToolPanel):
    def __init__(self, napari_viewer: Any) -> None:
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

    def _finish(self, source: Source, added: Any) -> str:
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


class PsfPanel(ToolPanel):
    """It makes a PSF for each selected layer. What is left automatic comes from that one's file."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, optics.psf, "psf")
        self.fields["model"].changed.connect(self._show_fields)
        self.axes_section.set_open(True)

    def _add_controls(self) -> None:
        self.remark = text()
        self.body.append(self.remark)

    def _layer_edited(self, *_: object) -> None:
        super()._layer_edited()
        self._show_fields()

    def _stated(self) -> Optics:
        layer = self.layer.value
        return Optics() if layer is None else optics.optics_of(Source.of(layer))[0]

    def _used(self) -> list[str]:
        model = self.fields["model"].value or self._stated().model or optics.USUAL.model
        return ["model", *optics.PSF_MODELS[str(model)]]

    def _show_fields(self) -> None:
        stated = self._stated()
        used = self._used()
        known = optics.merged(stated, optics.USUAL)._asdict()
        for name, field in self.fields.items():
            field.visible = name in used
            field.suggest(known.get(name))
        parts: dict[str, list[str]] = {"From the file": [], "Assumed, unless you say": []}
        for name in (name for name in used if known.get(name) and "immersion" in used):
            heading = "From the file" if getattr(stated, name) else "Assumed, unless you say"
            value = known[name]
            label = value if isinstance(value, str) else f"{self.fields[name].label} {value:g}"
            parts[heading].append(label)
        self.remark.value = "\n".join(f"{k}: {', '.join(v)}." for k, v in parts.items() if v)

    def _arguments(self) -> dict[str, Any]:
        return {name: self.fields[name].read() for name in self._used()}

    def _start(self) -> None:
        self._source()
        layers = self.selected
        arguments = self._arguments()
        sources = list(map(Source.of, layers))

        def done(made: list[LayerData]) -> None:
            with self._not_following():
                for layer, one in zip(layers, made, strict=True):
                    self.shelf.put(layer, {"psf": one}, self.keep.value)
                self.viewer.layers.selection = layers
            shown = self.shelf.get(layers[0], "psf")
            self._show_focus(shown)
            shape = " × ".join(map(str, shown.data.shape))
            self.message.value = f"Made a PSF of {shape} voxels. Restore now uses it."

        self.start_job(lambda _: [optics.psf(s, **arguments)[0] for s in sources], done, *layers)

    def _show_focus(self, psf: Any) -> None:
        """Go to its brightest slice, since the others are nearly black."""
        dims = self.viewer.dims
        peak = np.unravel_index(psf.data.argmax(), psf.data.shape)
        places = psf.data_to_world(peak) * view.world_factors(self.viewer, psf)
        for axis, place in enumerate(places, dims.ndim - psf.ndim):
            if axis in dims.not_displayed:
                dims.set_point(axis, place)
