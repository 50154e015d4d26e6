"""The layers that one widget has added, so that a rerun updates them."""

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Layer

from ..outputs import LayerData

# The entry of `layer.metadata` that marks a preview.
PREVIEW = "nonconvex_preview"

_UPDATED = ("scale", "translate", "rotate", "shear", "affine", "features", "metadata")


class Shelf:
    """For each source layer, its outputs by name. It keeps no layer alive."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._made: weakref.WeakKeyDictionary[Any, weakref.WeakValueDictionary[str, Any]] = (
            weakref.WeakKeyDictionary()
        )

    def get(self, source: Any, output: str) -> Any:
        layer = self._made[source].get(output) if source in self._made else None
        return layer if layer is not None and layer in self._viewer.layers else None

    def put(self, source: Any, outputs: Mapping[str, LayerData], keep: bool = False) -> None:
        """Show the outputs of a run. Those of the run before are replaced, unless `keep`."""
        before = {} if keep else {key: self.get(source, key) for key in self._made.get(source, {})}
        made = self._made[source] = weakref.WeakValueDictionary()
        for output, (data, keywords, kind) in outputs.items():
            if not isinstance(data, np.ndarray):  # to draw it would restore tiles, in this thread
                keywords = keywords | {"visible": False}
            layer = before.get(output)
            if layer is not None and layer.data.ndim == data.ndim:
                update(before.pop(output), data, keywords)
            else:
                layer = self._viewer.add_layer(Layer.create(data, keywords, kind))
            made[output] = layer
        for layer in before.values():
            if layer is not None:  # it would pass for a part of this run
                self._viewer.layers.remove(layer)


def update(layer: Any, data: Any, keywords: Mapping[str, Any]) -> None:
    """Give a layer new values and geometry, and leave the look that the user gave it."""
    if not keywords.get("visible", True):
        layer.visible = False
    for key in _UPDATED:
        if key in ("features", "metadata"):
            if key in keywords:
                setattr(layer, key, keywords[key])
        elif key in keywords:
            present = layer.affine.affine_matrix if key == "affine" else getattr(layer, key)
            if not np.array_equal(present, keywords[key]):  # each one redraws the viewer
                setattr(layer, key, keywords[key])
    layer.data = data
    if "levels" in layer.metadata:
        layer.colormap = keywords["colormap"]
