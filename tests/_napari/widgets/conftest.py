"""Fixtures for tests in a real viewer, which `scripts/test.py` gives a display."""

import gc
import os
import sys
import threading
import time

import pytest
from npe2 import PluginManifest

from napari_nonconvex._base.cancelling import Watcher
from napari_nonconvex._pipeline.run import run as run_recipe


@pytest.fixture(scope="session")
def application(request):
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        pytest.skip("needs a display: run python scripts/test.py")
    return request.getfixturevalue("qapp")


@pytest.fixture(scope="session")
def new_viewer(application):
    def make():
        import napari

        viewer = napari.Viewer()
        viewer.window.resize(1280, 800)
        return viewer

    return make


@pytest.fixture(scope="session")
def shared_viewer(new_viewer):
    """One window for all tests, since opening one takes seconds."""
    viewer = new_viewer()
    gc.collect()
    gc.freeze()  # or napari, which collects when a layer goes, would walk every imported module
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture(autouse=True)
def own_settings(application, tmp_path_factory):
    """So that no test reads or changes the microscopes that its user has had remembered."""
    from qtpy.QtCore import QSettings

    folder = str(tmp_path_factory.mktemp("settings"))
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, folder)


@pytest.fixture
def viewer(shared_viewer, qtbot, wait, workers):
    yield shared_viewer
    for widget in list(shared_viewer.window.dock_widgets.values()):
        native = getattr(widget, "native", widget)
        if native.parent():
            shared_viewer.window.remove_dock_widget(native)
        native.deleteLater()
    shared_viewer.layers.clear()
    qtbot.wait(1)
    shared_viewer.dims.ndisplay = 2
    wait(lambda: not workers())


@pytest.fixture
def workers():
    """List the plugin's threads."""
    return lambda: [one for one in threading.enumerate() if one.name == "napari-nonconvex"]


@pytest.fixture
def wait(qtbot):
    # The limit leaves time for the first compilation on a slow machine.
    return lambda is_done: qtbot.waitUntil(lambda: bool(is_done()), timeout=90_000)


@pytest.fixture
def open_widget(viewer):
    """By its name, or by the authors at the end of that."""
    widgets = PluginManifest.from_distribution("napari-nonconvex").contributions.widgets
    names = {one.display_name.split("(")[-1].rstrip(")"): one.display_name for one in widgets}
    add = viewer.window.add_plugin_dock_widget
    return lambda name: add("napari-nonconvex", names.get(name, name))[1]


@pytest.fixture
def run(wait):
    """Press Run, and wait for the end."""

    def press(widget):
        widget.run_button.native.click()
        wait(lambda: not widget.worker.busy)
        return widget.message.value

    return press


@pytest.fixture
def gate(monkeypatch):
    """Hold each solve at its first report until `opened` is set. `reached` tells that one waits."""

    class Gate:
        reached, opened = threading.Event(), threading.Event()

    def held(image, recipe, callback):
        def hold(progress):
            Gate.reached.set()
            while not Gate.opened.is_set():
                if callback(progress):
                    return True
                time.sleep(0.005)
            return callback(progress)

        return run_recipe(image, recipe, Watcher(hold))

    for module in ("_napari.restoring", "_pipeline.tiles.region"):
        monkeypatch.setattr(f"napari_nonconvex.{module}.run", held)
    yield Gate
    Gate.opened.set()
