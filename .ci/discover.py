"""Find the installed plugin as napari does, and restore one of its samples with it."""

import re
import sys
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from napari.components import ViewerModel
from npe2 import PluginManager

manager = PluginManager.instance()
manager.discover()
manifest = manager.get_manifest("napari-nonconvex")
assert "Restore" in [widget.display_name for widget in manifest.contributions.widgets]

package = import_module(manifest.contributions.commands[0].python_name.partition(".")[0])
folder = Path(package.__file__).parent
assert folder.is_relative_to(sys.prefix), f"{folder} is not the installed copy"
assert (folder / "py.typed").exists()
assert not any(map(find_spec, ["PyQt5", "PyQt6", "PySide6"])), "a Qt binding came with it"
description = metadata.metadata("napari-nonconvex").json["description"]
assert not re.search(r"!\[|\]\((?!https://)", description), "the hub can't show this description"

viewer = ViewerModel()
(noisy,) = viewer.open_sample("napari-nonconvex", "astroid")
layers = package.restore_layer(noisy)
roughness = [np.abs(np.diff(image)).mean() for image in (noisy.data, layers[0][0])]
assert len(layers) == 3
assert roughness[1] < roughness[0] / 4, roughness
print(f"Restored a sample, from a roughness of {roughness[0]:.3f} to {roughness[1]:.3f}")
