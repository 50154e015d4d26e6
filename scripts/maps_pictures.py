"""Follow the walkthroughs on segmentation, flattening and MRI, and save their pictures.

python scripts/maps_pictures.py    (in an environment with napari and the package)

The heads are made only if NAPARI_NONCONVEX_DATA names the folder of real images.
"""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel
import tifffile
from deconvolution_pictures import save
from demo_viewer import PLUGIN, new_viewer, show_side_by_side, wait

FLATTEN = "Flat regions: half-linear (Coll-Duran-Sbert)"


def picture(viewer, title, name, *, find=None, outputs=None):
    """Run a widget on the open layer, show all layers side by side, and then clear the viewer."""
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, title)[1]
    if find:
        widget.finder.choice.value = find
    for output, is_ticked in (outputs or {}).items():
        widget.outputs[output].value = is_ticked
    wait()
    widget.run()
    wait(lambda: not widget.worker.busy)
    print(widget.message.value)
    for layer in viewer.layers:
        layer.opacity = 1
    viewer.canvas.grid.shape = (2, 2) if len(viewer.layers) > 2 else (1, 2)
    show_side_by_side(viewer)
    save(viewer, f"{name}.png")
    viewer.canvas.grid.enabled = False
    viewer.layers.clear()
    viewer.window.remove_dock_widget(widget.native)


def coins(viewer):
    for title, name in (("Segment", "segmentation-objects"), (FLATTEN, "flattening")):
        viewer.open_sample(PLUGIN, "coins")
        picture(viewer, title, name)


def heads(viewer, data):
    with TemporaryDirectory() as folder:
        slab = Path(folder) / "t1.nii.gz"
        nibabel.load(data / "real/mri/raw_t1w.nii.gz").slicer[30:226, :, 25:30].to_filename(slab)
        viewer.open(slab, plugin=PLUGIN)
        picture(viewer, "Restore", "mri-restore", outputs={"edges": False, "topographic": False})
        viewer.open(slab, plugin=PLUGIN)
        picture(viewer, FLATTEN, "mri-flatten")
    head = tifffile.imread(data / "training/mri_t1_forrest.tif")
    viewer.add_image(head, name="t1", scale=(1.33, 1.33, 1.4), units="mm", axis_labels=tuple("zyx"))
    viewer.dims.set_current_step(0, 52)
    picture(viewer, "Segment", "mri-tissues", find="tissues")


if __name__ == "__main__":
    window = new_viewer()
    coins(window)
    if setting := os.environ.get("NAPARI_NONCONVEX_DATA"):
        heads(window, Path(setting))
    window.close()
