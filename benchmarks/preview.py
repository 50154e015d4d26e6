"""How soon the preview follows the Smoothing slider, in a real viewer.

    python benchmarks/preview.py          (on a Linux without a display: xvfb-run -a python …)

Each time runs from a move of the slider until the canvas has been painted with a draft. Median and
Slowest are for ten moves once the preview has come to rest, and At once for moves straight after it
was turned on. The peer is napari alone, given an array that is ready. Error is the last draft's RMS
distance from the final preview, in units of the noise, and Final is when that arrived.
"""

import argparse
import os
import time
from functools import partial

import napari
import numpy as np
from qtpy.QtCore import QEvent, QEventLoop, QObject, QTimer
from qtpy.QtWidgets import QOpenGLWidget
from scipy.ndimage import gaussian_filter, zoom
from skimage import data

from napari_nonconvex._image import phantoms

SIDE = 512
SIGMA = 0.05
MOVES = (2, 3, 5, 10, 6, -1, -3, -9, -5, -2)  # of the slider, which runs from -12 to 12


def flat(side=SIDE):
    return zoom(data.shepp_logan_phantom(), side / 400, order=0)


def smooth():
    return gaussian_filter(data.immunohistochemistry()[..., 2] / 255, 1)


def stack():
    return phantoms.head((24, SIDE, SIDE))


# A name, a widget, the image without its noise, and the layer's keywords.
CASES = (
    ("flat regions, 512²", "Restore", flat, {}),
    ("smooth structures, 512²", "Restore", smooth, {}),
    ("512² of 2048²", "Restore", lambda: flat(2048), {}),
    ("a slice of 24×512×512", "Restore", stack, {"scale": (3, 1, 1)}),
    *(
        ("flat regions, 512²", title, flat, {})
        for title in (
            "Cusps: power potential (Chartrand)",
            "Flat regions: half-linear (Coll-Duran-Sbert)",
            "Thin borders: quasi-duration (Antropov)",
            "Smooth ramps: staircase reduction (Wei-Xu)",
            "Full contrast: graduated nonconvexity (Liu-Gao)",
            "TV and baselines",
        )
    ),
)


class Stopwatch(QObject):
    """Waits in Qt's event loop, as a running viewer does."""

    def __init__(self, canvas):
        super().__init__()
        self._paints = 0
        canvas.installEventFilter(self)

    def eventFilter(self, _, event):
        self._paints += event.type() == QEvent.Type.Paint
        return False

    def until(self, is_done):
        loop, timer = QEventLoop(), QTimer()
        timer.timeout.connect(lambda: is_done() and loop.quit())
        timer.start(1)
        loop.exec()

    def pause(self, seconds):
        end = time.perf_counter() + seconds
        self.until(lambda: time.perf_counter() > end)

    def shown(self, layer, action):
        """The seconds from `action` until the layer's next array is on the canvas."""
        changed = []

        def note(_):
            changed.append(self._paints)

        layer.events.data.connect(note)
        start = time.perf_counter()
        action()
        self.until(lambda: changed and self._paints > changed[0])
        layer.events.data.disconnect(note)
        return time.perf_counter() - start


def measure(viewer, watch, title, truth, keywords):
    noisy = truth + np.random.default_rng(0).normal(0, SIGMA, truth.shape)
    viewer.add_image(noisy.astype(np.float32), **keywords)
    widget = viewer.window.add_plugin_dock_widget("napari-nonconvex", title)[1]
    watch.pause(0.3)
    viewer.scene.camera.zoom = max(viewer.canvas.size) / SIDE if truth.shape[-1] > SIDE else 1

    def is_final():
        if widget.message.value.startswith("⚠"):
            raise SystemExit(widget.message.value)
        return "up to date" in widget.message.value

    def move(step):
        watch.pause(0.05)
        return watch.shown(layer, partial(setattr, widget.settings.smoothing, "value", step))

    widget.preview.value = True
    watch.until(lambda: widget.previewer.layer is not None or is_final())
    layer = widget.previewer.layer
    at_once = [move(step) for step in (1, 2, 3, 2, 1)]
    watch.until(lambda: is_final() and not widget.previewer.worker.busy)
    later = [move(step) for step in MOVES]
    draft, start = layer.data, time.perf_counter()
    watch.until(is_final)
    final = later[-1] + time.perf_counter() - start
    error = np.sqrt(np.mean((draft - layer.data) ** 2)) / SIGMA
    watch.until(lambda: not widget.previewer.worker.busy)
    alone = [watch.shown(layer, partial(setattr, layer, "data", draft)) for _ in MOVES]
    viewer.layers.clear()
    viewer.window.remove_dock_widget(widget.native)
    times = [np.median(later), max(later), np.median(at_once)]
    return (
        " | ".join(f"{1e3 * seconds:.0f} ms" for seconds in times)
        + f" | {np.median(later) / np.median(alone):.1f} | {error:.2f} σ | {final:.1f} s"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", type=int, help="the rows to measure, from 0")
    chosen = parser.parse_args().cases or range(len(CASES))
    viewer = napari.Viewer()
    viewer.window.resize(1280, 800)
    watch = Stopwatch(viewer.window.main_menu.window().findChild(QOpenGLWidget))
    print(f"{os.cpu_count()} cores, napari {napari.__version__}\n")
    print("| Widget | View | Median | Slowest | At once | Over peer | Error | Final |")
    print("|---" * 8 + "|")
    for name, title, image, keywords in (CASES[number] for number in chosen):
        row = measure(viewer, watch, title, image(), keywords)
        print(f"| {title} | {name} | {row} |", flush=True)
    viewer.close()


if __name__ == "__main__":
    main()
