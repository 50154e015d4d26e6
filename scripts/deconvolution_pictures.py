"""Follow the walkthroughs of docs/deconvolution.md, and save their pictures in docs/images.

python scripts/deconvolution_pictures.py    (in an environment with napari and the package)
"""

from tempfile import TemporaryDirectory

from demo_viewer import new_viewer, show_side_by_side, wait
from pictures import IMAGES, Scene
from PIL import Image
from qtpy.QtCore import QSettings

_WIDTH = 900  # pixels


def save(viewer, name):
    wait()
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)[..., :3])
    picture.thumbnail((_WIDTH, _WIDTH), Image.Resampling.LANCZOS)
    picture.quantize().save(IMAGES / name, optimize=True)
    print(f"Saved {IMAGES / name}")


def deconvolve(viewer):
    with Scene(viewer, "vesicles", "Restore") as scene:
        scene.widget.settings.psf.value = viewer.layers["vesicles PSF"]
        scene.widget.outputs["edges"].value = scene.widget.outputs["topographic"].value = False
        scene.run()
        print(scene.widget.message.value)
        viewer.layers["vesicles"].visible = True
        for layer in viewer.layers:
            layer.name_overlay.visible = True
        viewer.canvas.grid.enabled = True
        viewer.dims.set_current_step(0, 12)
        viewer.reset_view()
        save(viewer, "deconvolution.png")


def psf_from_optics(viewer):
    with Scene(viewer, "vesicles", "PSF") as scene:
        viewer.layers.remove("vesicles PSF")
        typed = {"model": "confocal", "numerical_aperture": "0.95", "wavelength": "600"}
        for name, value in typed.items():
            scene.widget.fields[name].value = value
        scene.run()
        print(scene.widget.message.value)
        show_side_by_side(viewer)
        save(viewer, "deconvolution-optics.png")


def psf_from_beads(viewer):
    """The sample's PSF stands in for the image of one bead."""
    with Scene(viewer, "vesicles", "PSF") as scene:
        viewer.layers.remove("vesicles")
        viewer.layers.selection.active = viewer.layers["vesicles PSF"]
        scene.widget.fields["model"].value = "beads"
        scene.run()
        print(scene.widget.message.value)
        show_side_by_side(viewer)
        save(viewer, "deconvolution-beads.png")


if __name__ == "__main__":
    window = new_viewer()
    with TemporaryDirectory() as folder:  # so that these optics don't join your own microscopes
        QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, folder)
        for walkthrough in (deconvolve, psf_from_optics, psf_from_beads):
            walkthrough(window)
    window.close()
