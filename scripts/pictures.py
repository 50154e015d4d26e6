"""Make the screenshots of the README and the manual, in docs/images.

python scripts/pictures.py                  (in an environment with napari and the package)
python scripts/pictures.py --all FOLDER     (every widget in both themes, to look them over)
"""

import argparse
from pathlib import Path

from demo_viewer import PLUGIN, flatten_and_segment, new_viewer, show_side_by_side, wait
from npe2 import PluginManifest
from PIL import Image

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

    def save(self, path):
        save(self._viewer, path)


def manual(viewer):
    with Scene(viewer, "head", "Restore") as scene:
        viewer.layers[0].name, viewer.layers[0].contrast_limits = "head", (0, 0.6)
        scene.run()
        viewer.dims.set_current_step(0, 20)
        show_side_by_side(viewer)
        scene.save(IMAGES / "screenshot.png")

    with Scene(viewer, "cell", "Restore") as scene:
        scene.widget.preview.value = True
        scene.widget.compare_methods()
        wait(lambda: not scene.widget.comparison.worker.busy)
        wait(lambda: "up to date" in scene.widget.message.value)
        scene.save(IMAGES / "viewer-compare.png")

    with Scene(viewer, "zia", "Cusps: power potential (Chartrand)") as scene:
        scene.widget.outputs["edges"].value = scene.widget.outputs["topographic"].value = False
        scene.run()
        viewer.canvas.grid.shape = (2, 1)
        show_side_by_side(viewer)
        scene.save(IMAGES / "viewer-method.png")


def front_page(viewer):
    viewer.open_sample(PLUGIN, "coins")
    flatten_and_segment(viewer)
    show_side_by_side(viewer)
    save(viewer, IMAGES / "segmentation.png")


def save(viewer, path):
    wait()
    pixels = viewer.screenshot(canvas_only=False, flash=False)
    Image.fromarray(pixels[..., :3]).save(path, optimize=True)
    print(f"Saved {path}")


def every_widget(viewer, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for entry in PluginManifest.from_distribution(PLUGIN).contributions.widgets:
        with Scene(viewer, "astroid", entry.display_name) as scene:
            scene.run()
            for theme in ("light", "dark"):
                viewer.theme = theme
                scene.save(folder / f"{entry.command} {theme}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--all", type=Path, metavar="FOLDER", help="every widget, in both themes")
    folder, window = parser.parse_args().all, new_viewer()
    IMAGES.mkdir(exist_ok=True)
    if folder:
        every_widget(window, folder)
    else:
        manual(window)
        front_page(window)
    window.close()
