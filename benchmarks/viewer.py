"""How soon results arrive in a real viewer, whether it stays responsive, and whether it leaks.

    python benchmarks/viewer.py [first] [prepared] [final] [maps] [cancel] [memory]

On a Linux without a display, put `xvfb-run -a` before it. Each part has a process of its own. A
stall is the longest gap between two turns of Qt's event loop.
"""

import gc
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager

import napari
import numpy as np
import psutil
from preview import SIGMA, Stopwatch, flat, smooth, stack
from qtpy.QtWidgets import QOpenGLWidget


def noisy(truth):
    noise = np.random.default_rng(0).standard_normal(truth.shape, np.float32)
    return truth.astype(np.float32) + SIGMA * noise


def open_widget(title, image, pause=0.5, **keywords):
    viewer.add_image(image, **keywords)
    widget = viewer.window.add_plugin_dock_widget("napari-nonconvex", title)[1]
    watch.pause(pause)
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


@contextmanager
def timed(what):
    wall = time.perf_counter()
    cpu = time.process_time()
    yield
    print(f"{what}: {time.perf_counter() - wall:.1f} s, {time.process_time() - cpu:.1f} s of CPU")


def first():
    widget = open_widget("Restore", noisy(smooth()), pause=0)
    with timed("The first result, with nothing compiled and Run pressed at once"):
        stall = run(widget)[1]
    print(f"Its longest stall: {stall:.2f} s")


def prepared():
    """The user looks over the widget, while that measures the image and compiles the solver."""
    widget = open_widget("Restore", noisy(smooth()), pause=0)
    pending = widget.settings.pending()
    with timed("Measuring the image in the background, with nothing compiled"):
        watch.until(lambda: pending.recipe and not widget.settings.estimator.busy)
    with timed("The first result, from pressing Run after that"):
        run(widget)


def final():
    widget = open_widget("Restore", noisy(stack()), scale=(3, 1, 1))
    widget.preview.value = True
    actions = {
        "another slice": lambda: viewer.dims.set_current_step(0, 14),
        "a move of the slider": lambda: setattr(widget.settings.smoothing, "value", -2),
    }
    for name, action in actions.items():
        watch.until(lambda: "up to date" in widget.message.value)
        watch.until(lambda: not widget.previewer.worker.busy)
        widget.message.value = ""
        with timed(f"The final preview of a slice of 24×512×512, after {name}"):
            action()
            watch.until(lambda: "up to date" in widget.message.value)


def maps():
    for shape in ((2048, 2048), (100, 512, 512)):
        widget = open_widget("Topographic map", noisy(np.broadcast_to(flat(shape[-1]), shape)))
        print("Topographic map of {}: {:.1f} s, stall {:.2f} s".format(shape, *run(widget)))
        close(widget)


def cancel():
    volume = noisy(np.broadcast_to(flat(), (100, 512, 512)))
    for title in ("Restore", "Segment"):
        widget, waits = open_widget(title, volume), []
        for delay in (0.1, 0.5, 1, 2, 3):
            widget.run()
            watch.pause(delay)
            start = time.perf_counter()
            widget.cancel()
            watch.until(lambda: all(t.name != "napari-nonconvex" for t in threading.enumerate()))
            waits.append(time.perf_counter() - start)
        print(f"Cancel of {title} on {volume.shape}: the thread ends within {max(waits):.2f} s")
        close(widget)


def memory():
    widget = open_widget("Restore", noisy(flat()))
    sizes = []
    for number in range(220):
        widget.settings.smoothing.value = number % 5 - 2
        run(widget)
        if number in (19, 119, 219):
            gc.collect()
            sizes.append(f"{psutil.Process().memory_info().rss / 1e6:.0f} MB")
    print(f"Memory after 20, 120 and 220 runs on 512²: {', '.join(sizes)}")
    close(widget)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (first, prepared, final, maps, cancel, memory)}
    if len(names := sys.argv[1:] or list(parts)) > 1:
        for name in names:
            subprocess.run([sys.executable, __file__, name], check=True)
        sys.exit()
    part = parts[names[0]]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        if part in (first, prepared):
            os.environ["NUMBA_CACHE_DIR"] = cache
        viewer = napari.Viewer()
        viewer.window.resize(1280, 800)
        watch = Stopwatch(viewer.window.main_menu.window().findChild(QOpenGLWidget))
        part()
        viewer.close()
