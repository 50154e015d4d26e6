"""Make the screenshots of the README and the manual, in docs/images.

python scripts/pictures.py [NAME …]         (in an environment with napari and the package)
python scripts/pictures.py --all FOLDER     (every widget in both themes, to look them over)
"""

import argparse
from pathlib import Path

from demo_viewer import PLUGIN, flatten_and_segment, new_viewer, show_side_by_side, wait
from npe2 import PluginManifest
from PIL import Image
from qtpy.QtWidgets import QDockWidget

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"


class Scene:
    """A sample and a widget in the viewer, until the `with` block ends."""

    def __init__(self, viewer, sample, title):
        self._viewer = viewer
        viewer.open_sample(PLUGIN, sample)
        self.widget = viewer.window.add_plugin_dock_widget(PLUGIN, title)[1]
        wait()
        viewer.reset_view()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._viewer.canvas.grid.enabled = False
        self._viewer.layers.clear()
        self._viewer.window.remove_dock_widget(self.widget.native)

    def run(self):
        self.widget.run()
        wait(lambda: not self.widget.worker.busy)
        print(self.widget.message.value)

    def restore(self):
        """Run, and add no maps."""
        self.widget.outputs["edges"].value = self.widget.outputs["topographic"].value = False
        self.run()

    def save(self, name, shape=None):
        """With a `shape`, the layers fill a grid."""
        if shape:
            self._viewer.canvas.grid.shape = shape
            show_side_by_side(self._viewer)
        save(self._viewer, IMAGES / f"{name}.png")


def stack(viewer):
    with Scene(viewer, "two_channels", "Restore") as scene:
        viewer.layers.select_all()
        scene.run()
        scene.save("stack", (2, 2))


def time_lapse(viewer):
    with Scene(viewer, "time_lapse", "Restore") as scene:
        scene.restore()
        scene.widget.settings.series.tracing.value = True
        viewer.dims.set_current_step(0, 9)
        viewer.cursor.position = (9, 48, 48)
        scene.save("time-lapse", (1, 2))


def assessment(viewer):
    with Scene(viewer, "cell", "Restore") as scene:
        scene.widget.outputs["removed"].value = True
        scene.restore()
        scene.widget.assessment.toggle.native.click()
        wait(lambda: scene.widget.assessment.save_button.enabled)
        scene.save("assessment", (2, 2))


def compare(viewer):
    with Scene(viewer, "cell", "Restore") as scene:
        scene.widget.compare_methods()
        wait()
        viewer.reset_view()  # in what the comparison leaves of the canvas
        wait()
        scene.widget.preview.value = True
        wait(lambda: not scene.widget.comparison.worker.busy)
        wait(lambda: "up to date" in scene.widget.message.value)
        scene.save("viewer-compare")


def method(viewer):
    with Scene(viewer, "zia", "Cusps: power potential (Chartrand)") as scene:
        scene.restore()
        scene.save("viewer-method", (1, 2))


def front_page(viewer):
    viewer.open_sample(PLUGIN, "coins")
    flatten_and_segment(viewer)
    show_side_by_side(viewer)
    save(viewer, IMAGES / "segmentation.png")


PICTURES = {
    draw.__name__: draw for draw in (stack, time_lapse, assessment, compare, method, front_page)
}


def set_small(viewer, is_small):
    """A small window has only the canvas and the widget."""
    window = viewer.window.main_menu.window()
    for dock in window.findChildren(QDockWidget):
        if dock.objectName() in ("layer controls", "layer list"):
            dock.setVisible(not is_small)
    wait()
    viewer.window.resize(*((900, 600) if is_small else (1280, 800)))


def save(viewer, path):
    wait()
    pixels = viewer.screenshot(canvas_only=False, flash=False)
    Image.fromarray(pixels[..., :3]).save(path, optimize=True)
    print(f"Saved {path}", flush=True)


def every_widget(viewer, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for entry in PluginManifest.from_distribution(PLUGIN).contributions.widgets:
        with Scene(viewer, "astroid", entry.display_name) as scene:
            scene.run()
            for theme in ("light", "dark"):
                viewer.theme = theme
                save(viewer, folder / f"{entry.command} {theme}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--all", type=Path, metavar="FOLDER", help="every widget, in both themes")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"among {', '.join(PICTURES)}")
    arguments = parser.parse_args()
    window = new_viewer()
    if arguments.all:
        every_widget(window, arguments.all)
    else:
        for name in arguments.names or PICTURES:
            set_small(window, name != "front_page")
            PICTURES[name](window)
    window.close()
