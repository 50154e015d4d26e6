"""Whether the viewer stays responsive, and whether its memory grows, in a real viewer.

    python benchmarks/viewer.py [compilation] [maps] [cancel] [memory]

A stall is the longest gap between two turns of Qt's event loop.
"""

import gc
import os
import sys
import tempfile
import threading
import time

import napari
import numpy as np
import psutil
from preview import SIGMA, Stopwatch, flat, smooth
from qtpy.QtWidgets import QOpenGLWidget


def noisy(truth):
    noise = np.random.default_rng(0).standard_normal(truth.shape, np.float32)
    return truth.astype(np.float32) + SIGMA * noise


def open_widget(title, image):
    viewer.add_image(image)
    widget = viewer.window.add_plugin_dock_widget("napari-nonconvex", title)[1]
    watch.pause(0.5)
    return widget


def close(widget):
    viewer.layers.clear()
    viewer.window.remove_dock_widget(widget.native)


def run(widget):
    """Press Run. Returns the seconds that it took, and the longest stall."""
    turns = [time.perf_counter()]

    def is_done():
        turns.append(time.perf_counter())
        return not widget.worker.busy

    widget.run()
    watch.until(is_done)
    if widget.message.value.startswith("⚠"):
        raise SystemExit(widget.message.value)
    return turns[-1] - turns[0], np.diff(turns).max()


def compilation():
    widget = open_widget("Restore", noisy(smooth()))
    print("A first run, with nothing compiled: {:.1f} s, stall {:.2f} s".format(*run(widget)))
    close(widget)


def maps():
    for shape in ((2048, 2048), (100, 512, 512)):
        widget = open_widget("Topographic map", noisy(np.broadcast_to(flat(shape[-1]), shape)))
        print("Topographic map of {}: {:.1f} s, stall {:.2f} s".format(shape, *run(widget)))
        close(widget)


def cancel():
    stack = noisy(np.broadcast_to(flat(), (100, 512, 512)))
    for title in ("Restore", "Regions"):
        widget, waits = open_widget(title, stack), []
        for delay in (0.1, 0.5, 1, 2, 3):
            widget.run()
            watch.pause(delay)
            start = time.perf_counter()
            widget.cancel()
            watch.until(lambda: all(t.name != "napari-nonconvex" for t in threading.enumerate()))
            waits.append(time.perf_counter() - start)
        print(f"Cancel of {title} on {stack.shape}: the thread ends within {max(waits):.2f} s")
        close(widget)


def memory():
    widget = open_widget("Restore", noisy(flat()))
    sizes = []
    for number in range(220):
        widget.smoothing.value = number % 5 - 2
        run(widget)
        if number in (19, 119, 219):
            gc.collect()
            sizes.append(f"{psutil.Process().memory_info().rss / 1e6:.0f} MB")
    print(f"Memory after 20, 120 and 220 runs on 512²: {', '.join(sizes)}")
    close(widget)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (compilation, maps, cancel, memory)}
    chosen = [part for name, part in parts.items() if name in (sys.argv[1:] or parts)]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        if compilation in chosen:
            os.environ["NUMBA_CACHE_DIR"] = cache
        viewer = napari.Viewer()
        viewer.window.resize(1280, 800)
        watch = Stopwatch(viewer.window.main_menu.window().findChild(QOpenGLWidget))
        for part in chosen:
            part()
        viewer.close()
