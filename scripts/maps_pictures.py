"""Follow the walkthroughs on segmentation, flattening and MRI, and save their pictures.

python scripts/maps_pictures.py [T1.nii.gz]    (in an environment with napari and the package)

The pictures of a head need a T1 scan. The manual's is filestore/db/S1/anatomicals/raw.nii.gz, from
the source distribution of pycortex.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel
import numpy as np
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


def heads(viewer, path):
    head = nibabel.as_closest_canonical(nibabel.load(path))
    middle = head.shape[2] // 2 + 12
    slab = head.slicer[:, :, middle - 3 : middle + 4]
    clean = slab.get_fdata()
    real, imaginary = np.random.default_rng(0).normal(0, 0.04 * clean.max(), (2, *clean.shape))
    noisy = nibabel.Nifti1Image(np.hypot(clean + real, imaginary), slab.affine, slab.header)
    with TemporaryDirectory() as folder:

        def show(scan):
            scan.to_filename(file := Path(folder) / "t1.nii.gz")
            viewer.open(file, plugin=PLUGIN)

        show(noisy)
        picture(viewer, "Restore", "mri-restore", outputs={"edges": False, "topographic": False})
        show(slab)
        picture(viewer, FLATTEN, "mri-flatten")
        show(head.slicer[::2, ::2, ::2])
        picture(viewer, "Segment", "mri-tissues", find="tissues")


if __name__ == "__main__":
    window = new_viewer()
    coins(window)
    if sys.argv[1:]:
        heads(window, sys.argv[1])
    window.close()
