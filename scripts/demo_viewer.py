"""The half of demo.py that runs in `.venv`: demo_viewer.py FILE FOLDER, where each may be empty."""

import sys
import time
from pathlib import Path

import napari
import numpy as np
from qtpy.QtCore import QEvent, QTimer
from qtpy.QtWidgets import QApplication

from napari_nonconvex import _io

PLUGIN = "napari-nonconvex"


def new_viewer():
    viewer = napari.Viewer(title=PLUGIN)
    viewer.window.resize(1280, 800)
    return viewer


def open_viewer(file):
    """A viewer with the file, or with the sample."""
    viewer = new_viewer()
    if not file:
        viewer.open_sample(PLUGIN, "cell")
    elif (kind := _io.format_of(file)) and not kind.is_left_to_napari:
        viewer.open(file, plugin=PLUGIN)
    else:
        viewer.open(file)
    return viewer


def wait(is_done=lambda: True):
    """Keep the window alive until something is done, and has been drawn."""
    settled = 0
    while settled < 30:
        settled = settled + 1 if is_done() else 0
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.01)


def show_side_by_side(viewer):
    """Give each layer a cell of the grid. A lazy one stays hidden, as showing it takes long."""
    for layer in viewer.layers:
        layer.visible = layer.visible or isinstance(layer.data, np.ndarray)
        layer.name_overlay.visible = True
    viewer.canvas.grid.enabled = True
    viewer.reset_view()


def save(viewer, folder):
    folder.mkdir(exist_ok=True)
    wait()
    viewer.screenshot(folder / "screenshot.png", canvas_only=False, flash=False)
    print(f"Saved {folder / 'screenshot.png'}")
    for layer, name in zip(viewer.layers[-3:], ("restored", "edges", "topographic"), strict=True):
        if isinstance(layer.data, np.ndarray):
            print(f"Saved {layer.save(str(folder / f'{name}.tif'))[0]}")
        else:
            print(f"{layer.name} is too large for the demo: use the napari-nonconvex command.")


def main(file, folder):
    try:
        viewer = open_viewer(file)
    except Exception as error:  # napari's readers raise many kinds
        sys.exit(f"Could not open {file}: {error}")
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Restore")[1]
    print("Restoring. The first run also compiles the solver.", flush=True)
    widget.outputs["edges"].value = widget.outputs["topographic"].value = True
    before = len(viewer.layers)

    def arrange():
        viewer.layers.events.inserted.disconnect(arrange)
        QTimer.singleShot(0, lambda: show_side_by_side(viewer))  # once all layers are there

    viewer.layers.events.inserted.connect(arrange)
    widget.run()
    if not folder:
        napari.run()
        return
    wait(lambda: not widget.worker.busy)
    if len(viewer.layers) == before:
        sys.exit(widget.message.value)
    print(widget.message.value)
    save(viewer, Path(folder))
    viewer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
