"""The half of demo.py that runs in `.venv`: demo_viewer.py FILE FOLDER, where each may be empty."""

import sys
import time
from pathlib import Path

import napari
import numpy as np
from qtpy.QtCore import QEvent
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
        viewer.open_sample(PLUGIN, "coins")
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


def run_widget(viewer, title, *outputs):
    """Dock a widget, and run it with these outputs ticked."""
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, title, tabify=True)[1]
    for name in outputs:
        widget.outputs[name].value = True
    before = len(viewer.layers)
    widget.run()
    wait(lambda: not widget.worker.busy)
    print(widget.message.value, flush=True)
    return len(viewer.layers) > before


def flatten_and_segment(viewer):
    viewer.canvas.grid.shape = (3, 2)
    has_run = run_widget(viewer, "Flat regions: half-linear (Coll-Duran-Sbert)", "regions")
    viewer.layers.selection.active = viewer.layers[0]  # objects are best found in the raw image
    has_run = has_run and run_widget(viewer, "Segment")
    viewer.layers[-1].opacity = 1  # it has a cell of the grid to itself
    return has_run


def save(viewer, folder):
    folder.mkdir(exist_ok=True)
    wait()
    viewer.screenshot(folder / "screenshot.png", canvas_only=False, flash=False)
    print(f"Saved {folder / 'screenshot.png'}")
    for name in ("restored", "edges", "topographic", "regions", "objects"):
        made = [one for one in viewer.layers[1:] if one.name.removesuffix(" map").endswith(name)]
        if made and isinstance(made[-1].data, np.ndarray):
            print(f"Saved {made[-1].save(str(folder / f'{name}.tif'))[0]}")
        elif made:
            print(f"{made[-1].name} is too large for the demo: use the napari-nonconvex command.")


def main(file, folder):
    try:
        viewer = open_viewer(file)
    except Exception as error:  # napari's readers raise many kinds
        sys.exit(f"Could not open {file}: {error}")
    print("Working. The first run also compiles the solver.", flush=True)
    if file:
        has_run = run_widget(viewer, "Restore", "edges", "topographic")
    else:
        has_run = flatten_and_segment(viewer)
    if has_run:
        show_side_by_side(viewer)
    if not folder:
        napari.run()
    elif has_run:
        save(viewer, Path(folder))
        viewer.close()
    else:
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
