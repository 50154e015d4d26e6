"""The layers that one widget has added, so that a rerun updates them."""

import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Labels, Layer, Shapes

from ..outputs import LayerData

# The entry of `layer.metadata` that marks a preview.
PREVIEW = "nonconvex_preview"

_PLACED = ("scale", "translate", "rotate", "shear", "affine")
# The part of an output's look that follows from its values. A rerun leaves the rest to the user.
_FITTED = {
    "edges": ("contrast_limits", "gamma"),
    "edge_steps": ("contrast_limits", "gamma"),
    "residual": ("contrast_limits",),
    "noise_map": ("contrast_limits",),
    "topographic": ("colormap",),
    "psf": ("contrast_limits",),
}

# For each output of any widget, its source and its name among the outputs.
_origins: weakref.WeakKeyDictionary[Any, tuple[Any, str]] = weakref.WeakKeyDictionary()


def source_of(layer: Layer, output: str | None = None) -> Any:
    """The layer that any widget made this one from, as this output or as any."""
    source, name = _origins.get(layer, (None, None))
    return source() if source and output in (None, name) else None


def outputs_of(source: Layer) -> list[Layer]:
    return [layer for layer in _origins if source_of(layer) is source]


def psf_of(source: Layer, layers: Sequence[Layer]) -> Any:
    """The topmost of the layers that is a PSF made for this one, or None."""
    made = (one for one in reversed(layers) if source_of(one, "psf") is source)
    return None if source is None else next(made, None)


def drawn_layers(viewer: Viewer) -> list[tuple[str, Any]]:
    """The Labels and Shapes layers that can be a mask, by name."""
    drawn = (one for one in viewer.layers if isinstance(one, Labels | Shapes))
    kept = (one for one in drawn if not (source_of(one, "topographic") or PREVIEW in one.metadata))
    return [(one.name, one) for one in kept]


def add_unselected(viewer: Viewer, data: Any, keywords: Mapping[str, Any], kind: str) -> Any:
    """Add a layer, such as a preview, and leave the user's selection as it is."""
    selected = list(viewer.layers.selection)
    layer = viewer.add_layer(Layer.create(data, keywords, kind))
    viewer.layers.selection = selected
    return layer


class Shelf:
    """For each source layer, its outputs by name. It keeps no layer alive."""

    def __init__(self, viewer: Viewer) -> None:
        self.viewer = viewer
        self._made: weakref.WeakKeyDictionary[Any, weakref.WeakValueDictionary[str, Any]] = (
            weakref.WeakKeyDictionary()
        )

    def get(self, source: Layer, output: str) -> Any:
        layer = self._made[source].get(output) if source in self._made else None
        return layer if layer is not None and layer in self.viewer.layers else None

    def source_of(self, layer: Layer) -> Any:
        """The source of one of this widget's own outputs."""
        source = source_of(layer)
        is_own = source is not None and layer in self._made.get(source, {}).values()
        return source if is_own else None

    def put(
        self,
        source: Layer,
        outputs: Mapping[str, LayerData],
        keep: bool,
        hidden: Sequence[str] = (),
    ) -> None:
        """Show the outputs of a run. Those of the run before are replaced, unless `keep`.

        New ones go just above the source and its other outputs, and so blend as it does.
        The outputs named in `hidden` start so, and after that are as the user leaves them.
        """
        before = {} if keep else {key: self.get(source, key) for key in self._made.get(source, {})}
        made = self._made[source] = weakref.WeakValueDictionary()
        for output, (data, keywords, kind) in outputs.items():
            if not isinstance(data, np.ndarray):  # to draw it would restore tiles, in this thread
                keywords = keywords | {"visible": False}
            layer = before.get(output)
            if layer is not None and layer.data.ndim == data.ndim:
                update(before.pop(output), data, keywords)
                for key in _FITTED.get(output, ()):
                    setattr(layer, key, keywords[key])
            else:
                keywords = {"visible": output not in hidden} | keywords
                layers = self.viewer.layers
                family = [source, *outputs_of(source)]
                layer = made[output] = Layer.create(data, keywords, kind)
                _origins[layer] = weakref.ref(source), output
                layers.insert(1 + max(layers.index(one) for one in family if one in layers), layer)
            made[output] = layer
        for layer in before.values():
            if layer is not None:  # it would pass for a part of this run
                self.viewer.layers.remove(layer)


def update(layer: Layer, data: Any, keywords: Mapping[str, Any]) -> None:
    """Give a layer new values and geometry, and leave the look that the user gave it."""
    if not keywords.get("visible", True):
        layer.visible = False
    for key in (key for key in _PLACED if key in keywords):
        present = layer.affine.affine_matrix if key == "affine" else getattr(layer, key)
        if not np.array_equal(present, keywords[key]):  # each one redraws the viewer
            setattr(layer, key, keywords[key])
    for key in keywords.keys() & {"features", "metadata"}:
        setattr(layer, key, keywords[key])
    layer.data = data
