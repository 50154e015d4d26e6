import numpy as np
import pytest
import tifffile
from npe2 import PluginManifest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nonconvex import layers, maps, psfs

WIDGETS = PluginManifest.from_distribution("napari-nonconvex").contributions.widgets


def test_topographic_map_of_any_layer(viewer, open_widget, run, blocks, awkward_geometry):
    source = viewer.add_image(blocks(4, 24, 24), **awkward_geometry)
    widget = open_widget("Topographic map")
    for count in (3, 12):
        widget.fields["levels"].value = str(count)
        run(widget)
        _, lines = viewer.layers
        assert_array_equal(lines.data, maps.level_lines(source.data, count))
        assert_allclose(lines.get_color(1), (0.3, 0.5, 1, 1))
        assert_allclose(lines.get_color(count), (1, 0.95, 0.2, 1))
    assert_allclose(lines.data_to_world((3, 2, 1)), source.data_to_world((3, 2, 1)))


def test_the_paths_of_a_cone_are_exact_circles(viewer, open_widget, wait):
    radius = np.hypot(*np.ogrid[-20:21, -20:21])
    viewer.add_image(np.stack([radius] * 3), scale=(4, 2, 2))
    widget = open_widget("Topographic map")
    widget.paths_button.native.click()
    wait(lambda: not widget.worker.busy)
    paths = viewer.layers[1]
    assert_array_equal(paths.scale, (4, 2, 2))
    for path, level in zip(paths.data, paths.features["level"], strict=True):
        assert_allclose(np.hypot(*(path[:, 1:] - 20).T), level, atol=0.07)
        assert (path[:, 0] == 1).all()


def test_labels_are_copied_onto_the_grid_of_an_image(viewer, open_widget, run):
    viewer.add_image(np.zeros((4, 4)), translate=(-0.5, -0.5))
    labels = viewer.add_labels(np.array([[1, 2], [3, 4]], "u1"), scale=(2, 2))
    run(open_widget("Resample"))
    assert_array_equal(viewer.layers[2].data, np.kron(labels.data, np.ones((2, 2))))
    assert not labels.visible


def test_a_second_widget_is_a_tab_beside_the_first(viewer, open_widget, qtbot):
    first, second = (open_widget(name).native.parent() for name in ("PSF", "Restore"))
    qtbot.waitUntil(lambda: first.window().tabifiedDockWidgets(first) == [second])
    qtbot.waitUntil(lambda: not second.visibleRegion().isEmpty())


def test_a_psf_from_a_typed_voxel_size_suits_restore(viewer, open_widget, run, blocks):
    viewer.add_image(blocks(32, 32))
    widget = open_widget("PSF")
    assert "no voxel size" in run(widget)
    for size in widget.axes_form.sizes:
        size.value = "0.1"
    widget.fields["numerical_aperture"].value = "1.2"
    assert "Give the emission in nm" in run(widget)
    widget.fields["wavelength"].value = "520"
    assert "Assumed the model 'widefield' and the immersion 'water'" in run(widget)
    optics = {"numerical_aperture": 1.2, "wavelength": 520, "refractive_index": 1.333}
    expected = psfs.widefield(**optics, spacing=(0.1, 0.1))
    assert_allclose(viewer.layers[1].data, expected)
    restorer = open_widget("TV and baselines")
    restorer.layer.value, restorer.settings.psf.value = viewer.layers
    restorer.settings.model.weight.value = restorer.settings.max_num_iter.value = "1"
    run(restorer)
    used = np.array(viewer.layers[2].metadata["recipe"]["psf"])
    assert used.max() == pytest.approx(expected.max(), rel=0.05)
    info = viewer.layers[2].metadata["recipe"]["psf_info"]
    assert info == {"name": viewer.layers[1].name, "optics": viewer.layers[1].metadata["optics"]}
    assert (info["optics"]["numerical_aperture"], info["optics"]["wavelength"]) == (1.2, 520)


def test_typed_optics_are_offered_again_but_never_assumed(viewer, open_widget, run):
    viewer.add_image(np.zeros((4, 16, 16)), scale=(0.3, 0.1, 0.1), units="um")
    widget = open_widget("PSF")
    typed = {"model": "confocal", "numerical_aperture": "1.15", "wavelength": "617"}
    for name, value in (typed | {"extent": "11", "extent_z": "5"}).items():
        widget.fields[name].value = value
    assert "5 × 11 × 11" in run(widget)
    later = type(widget)(viewer)
    assert "Please give: NA, Emission (nm)" in later.remark.value
    assert later.microscope.native.itemText(1) == "confocal, NA 1.15, emission at 617 nm"
    later.microscope.native.setCurrentIndex(1)
    assert {name: later.fields[name].value for name in typed} == typed
    later._close()


def test_a_psf_from_beads(viewer, open_widget, run):
    beads = np.full((64, 64), 100.0)
    beads[10:23, 30:43] += 1e4 * psfs.gaussian(1.5)
    beads[40:53, 10:23] += 1e4 * psfs.gaussian(1.5)
    beads[:7, 50:63] += 1e4 * psfs.gaussian(1.5)[6:]
    viewer.add_image(beads, scale=(0.1, 0.1), units="um")
    widget = open_widget("PSF")
    widget.fields["model"].value = "beads"
    assert not widget.fields["pinhole"].visible
    widget.fields["numerical_aperture"].value = "0.7"
    widget.fields["wavelength"].value = "500"
    message = run(widget)
    assert "Used 2 of 3 beads.\nWidth at half maximum: 0.353 × 0.353 µm." in message
    assert "In theory, widefield: 0.3" in message
    theory = viewer.layers[1].metadata["optics"]["theory"]["widefield"]
    assert_allclose(theory, 0.51 * 0.5 / 0.7, rtol=0.08)
    psf = viewer.layers[1].data
    assert_allclose(psf, psfs.gaussian(1.5, psf.shape), atol=1e-4)


@pytest.mark.parametrize("title", [widget.display_name for widget in WIDGETS])
def test_nothing_is_cut_off_in_a_small_window(viewer, open_widget, qtbot, title):
    from qtpy.QtWidgets import QScrollArea

    viewer.add_image(np.zeros((2, 5, 8, 8)), name="a very long name " * 9)
    widget = open_widget(title)
    getattr(widget, "advanced", getattr(widget, "axes_section", None)).set_open(True)
    qtbot.wait(50)
    area, window = widget.native.findChild(QScrollArea), widget.native.window()
    assert area.widget().width() <= area.viewport().width() < 400
    assert window.minimumSizeHint().height() <= 800
    assert not widget.run_button.native.visibleRegion().isEmpty()


OPTICS = """<Instrument ID="Instrument:0">
<Objective ID="Objective:0" LensNA="1.2" Immersion="Water"/>
</Instrument><Image """


@pytest.fixture
def dyes(tmp_path, blocks):
    """A file of two channels that states its optics."""
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "axes": "CYX"}
    channels = {"EmissionWavelength": [0.45, 650], "EmissionWavelengthUnit": ["µm", "nm"]}
    path, image = tmp_path / "dyes.ome.tif", ndimage.gaussian_filter(blocks(2, 48, 48), (0, 2, 2))
    image = np.random.default_rng(0).normal(image, 1).astype("f4")
    tifffile.imwrite(path, image, metadata=sizes | {"Channel": channels})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("<Image ", OPTICS).encode())
    return path


def test_each_channel_gets_the_psf_of_its_file_and_restore_uses_it(viewer, open_widget, run, dyes):
    channels = viewer.open(dyes, plugin="napari-nonconvex")
    viewer.layers.selection = channels
    restorer, widget = open_widget("Restore"), open_widget("PSF")
    assert "From the file: NA 1.2, water immersion, emission at 450 nm" in widget.remark.value
    run(widget)
    assert restorer.settings.psf.value.visible
    run(restorer)
    for layer, wavelength in zip(channels, (450, 650), strict=True):
        optics = {"numerical_aperture": 1.2, "refractive_index": 1.333, "spacing": (0.1, 0.1)}
        expected = psfs.widefield(**optics, wavelength=wavelength)
        assert_allclose(widget.shelf.get(layer, "psf").data, expected)
        restored = restorer.shelf.get(layer, "restored")
        assert np.max(restored.metadata["recipe"]["psf"]) == pytest.approx(expected.max(), 0.05)
        assert restored.contrast_limits[1] == pytest.approx(restored.data.max(), rel=0.02)
    assert "Richardson-Lucy" in dict(restorer.settings.model.rivals(True))
    assert "Richardson-Lucy" not in dict(restorer.settings.model.rivals(False))
    restorer.layer.value = viewer.add_image(np.ones((8, 8)))
    assert restorer.settings.psf.value is None


def test_a_widefield_psf_is_as_deep_as_the_stack(viewer):
    layer = viewer.add_image(np.zeros((100, 8, 8)), scale=(0.3, 0.2, 0.2), units="um")
    assert len(layers.psf(layer, "widefield", 0.8, 520, "air")[0][0]) == 101
