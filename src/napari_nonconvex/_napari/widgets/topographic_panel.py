"""The widget that draws the topographic map of any image."""

from napari import Viewer
from napari.layers import Layer

from .. import functions, outputs, view
from ..outputs import LayerData
from ..source import Source
from .controls import Form, fields_of, text
from .jobs import Job
from .legend import legend
from .panel import Panel
from .plane_follower import PlaneFollower
from .shelf import source_of

_PURPOSE = "Draw the level lines that noise can't explain. They are cleanest on a restored image."


class TopographicPanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.fields = fields_of(functions.topographic_map)
        tip = "Add the lines in view as a Shapes layer, exact to a fraction of a pixel"
        self.paths_button = self.button("Export the view as paths", tip, self._trace)
        self.legend = legend(self)
        self.body.insert(0, text(_PURPOSE))
        self.body.extend([Form(list(self.fields.values())), self.keep, self.paths_button])
        self.add_axes_section()
        self.footer.append(self.legend)
        self.reset_choices()

    def _arguments(self) -> tuple[int, float, Source | None]:
        """A result's lines are judged by the noise of the layer that it was made from."""
        layer = self.layer.value
        raw = source_of(layer, "restored")
        is_alike = raw is not None and raw.data.shape == layer.data.shape
        original = Source.of(raw) if is_alike else None
        levels, significance = (
            self.fields[name].read() or 0 for name in ("levels", "significance")
        )
        return int(levels), significance, original

    def _start(self) -> None:
        layer = self.layer.value
        source = self.source()
        arguments = self._arguments()

        def done(made: list[LayerData]) -> None:
            lines = self.shelf.put(layer, {"topographic": made[0]}, self.keep.value)["topographic"]
            PlaneFollower(self.viewer, lines, source.data, source, source.layout)
            lines.visible = True  # the lines of a lazy layer cost no more than showing it
            self.say(f"Drew {len(lines.metadata['levels'])} levels.")

        self.start_job(lambda _: functions.topographic_map(source, *arguments), done, layer)

    def _trace(self) -> None:
        layer = self.layer.value
        source = self.source()
        arguments = self._arguments()
        box = view.visible_box(self.viewer, layer, source)
        if box is None or self.viewer.dims.ndisplay != 2:
            raise ValueError("Paths need a 2-D view with the layer in it.")
        shown = sorted(view.displayed_axes(self.viewer, layer))

        def work(_: Job) -> Layer:
            levels = functions.map_levels(source, *arguments)
            # Making the layer triangulates it, which the first time takes seconds to compile.
            return Layer.create(*outputs.paths(source, box, shown, levels))

        def done(paths: Layer) -> None:
            self.viewer.add_layer(paths)
            self.say(f"Added {paths.nshapes} paths.")

        self.start_job(work, done, layer)
