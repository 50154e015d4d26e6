"""Several layers at once, from the selection to a recipe and a script."""

import json

import numpy as np
import pytest
import tifffile
from napari.layers.utils.stack_utils import stack_to_images
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import load_recipe, psfs, restore
from napari_nonconvex._cli import main

PLUGIN = "napari-nonconvex"


@pytest.fixture
def tv(open_widget):
    return open_widget("TV and baselines")


def test_run_takes_the_selection_and_leaves_a_composite(viewer, tv, run, cells, qtbot):
    from qtpy.QtCore import Qt

    sources = viewer.open(cells, plugin=PLUGIN)
    viewer.layers.select_all()
    tv.settings.model.weight.value = "8"
    assert tv.run_button.text == "Run on 3 layers"
    for _ in range(2):
        assert run(tv).startswith("Denoised each with a model of flat regions")
        assert list(viewer.layers)[::2] == sources
        results = list(viewer.layers)[1::2]
        assert set(viewer.layers.selection) == set(results)
    for source, result in zip(sources, results, strict=True):
        expected = restore(source.data, 8, potential="tv", spacing=(3, 1, 1)).image
        assert_array_equal(result.data, expected)
        assert (result.blending, result.colormap) == ("additive", source.colormap)

    def shown():
        return [layer for layer in viewer.layers if layer.visible]

    assert shown() == results
    qtbot.mousePress(tv.raw_button.native, Qt.MouseButton.LeftButton)
    assert shown() == sources
    qtbot.mouseRelease(tv.raw_button.native, Qt.MouseButton.LeftButton)
    assert shown() == results
    canvas = viewer.window._qt_viewer.canvas.native
    qtbot.keyPress(canvas, Qt.Key.Key_H)
    assert shown() == sources
    qtbot.keyRelease(canvas, Qt.Key.Key_H)
    assert shown() == results


def test_a_result_stays_under_the_channels_above_its_source(viewer, tv, run, cells):
    first, *rest = viewer.open(cells, plugin="napari", channel_axis=1)
    viewer.layers.selection.active = first
    tv.settings.model.weight.value = "8"
    run(tv)
    assert list(viewer.layers) == [first, tv.shelf.get(first, "restored"), *rest]
    assert tv.apply_button.visible
    tv.apply_button.native.click()
    assert_allclose([one.scale for one in viewer.layers[:2]], [(0.6, 0.2, 0.2)] * 2)
    assert not tv.apply_button.visible


def test_the_widget_follows_the_selection_of_images_alone(viewer, tv, blocks):
    a, b = (viewer.add_image(blocks(16, 16)) for _ in range(2))
    assert tv.layer.value is b
    viewer.layers.selection.active = a
    viewer.add_labels(np.ones((16, 16), "u1"))
    assert tv.selected == [a]
    tv.settings.psf.value = viewer.add_image(psfs.gaussian(1))
    assert tv.selected == [a]
    viewer.layers.select_all()
    assert tv.selected == [a, b]


def test_a_recipe_is_that_of_the_screen_for_all_channels(viewer, tv, run, wait, cells, tmp_path):
    dapi, gfp, _ = viewer.open(cells, plugin=PLUGIN)
    tv.recipes.save_recipe(first := tmp_path / "first.json")
    wait(lambda: not tv.worker.busy)
    weights = np.array(load_recipe(first)["weight"])
    assert weights[0] < weights[1] / 3 < weights[2] / 9

    viewer.layers.selection.active, tv.settings.smoothing.value = gfp, 4
    run(tv)
    viewer.layers.selection.active, tv.settings.smoothing.value = dapi, -4
    tv.recipes.save_recipe(second := tmp_path / "second.json")
    wait(lambda: not tv.worker.busy)
    assert_allclose(load_recipe(second)["weight"], weights * (0.5, 2, 0.5))

    assert main(["restore", str(cells), str(tmp_path / "b.tif"), "--recipe", str(second)]) == 0
    tv.recipes.load_recipe(second)
    viewer.layers.select_all()
    run(tv)
    results = np.stack([layer.data for layer in viewer.layers[1::2]], 1)
    assert_array_equal(results, tifffile.imread(tmp_path / "b.tif"))


def test_a_recipe_from_a_turned_scan_suits_its_file(viewer, tv, run, head, tmp_path):
    viewer.open(path := head("PIR"), plugin=PLUGIN)
    tv.settings.model.weight.value = "8"
    run(tv)
    tv.recipes.save_recipe(recipe := tmp_path / "r.json")
    assert main(["restore", str(path), str(tmp_path / "b.nii"), "--recipe", str(recipe)]) == 0
    tv.recipes.load_recipe(recipe)
    run(tv)
    (by_command,) = viewer.open(tmp_path / "b.nii", plugin=PLUGIN)
    assert_allclose(viewer.layers["PIR restored"].data, by_command.data, atol=0.1)


def test_layers_without_a_file_share_a_recipe_too(viewer, tv, run, wait, blocks, tmp_path):
    image = blocks(2, 16, 16) * np.array([1, 10])[:, None, None]
    viewer.add_image(image, channel_axis=0)
    viewer.layers.select_all()
    tv.recipes.save_recipe(path := tmp_path / "r.json")
    wait(lambda: not tv.worker.busy)
    tv.recipes.load_recipe(path)
    run(tv)
    expected = restore(image, **load_recipe(path)).image
    assert_array_equal([layer.data for layer in viewer.layers[1::2]], expected)
    viewer.layers.selection.active = viewer.layers[0]
    assert "⚠" in run(tv)


def test_each_channel_gets_its_own_of_a_psf_with_as_many(viewer, tv, run, cells, tmp_path):
    each = np.stack([psfs.gaussian(width, (5, 5)) for width in (0.5, 0.6, 0.7)]).astype("f4")
    tifffile.imwrite(tmp_path / "psf.tif", each, imagej=True, metadata={"axes": "CYX"})
    tv.settings.psf.value = viewer.open(tmp_path / "psf.tif", plugin=PLUGIN)[0]
    viewer.layers.selection = viewer.open(cells, plugin=PLUGIN)
    tv.settings.model.weight.value, tv.settings.max_num_iter.value = "8", "1"
    run(tv)
    tv.recipes.save_recipe(path := tmp_path / "r.json")
    assert_allclose(np.squeeze(json.loads(path.read_text())["psf"]), each, atol=1e-3)


@pytest.mark.parametrize("how", ["our reader", "channel_axis", "split"])
def test_the_script_of_one_channel_makes_its_array(viewer, tv, run, qapp, blocks, tmp_path, how):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, blocks(3, 24, 24), imagej=True, resolution=(5, 5))
    options = {"channel_axis": 0} if how == "channel_axis" else {}
    layers = viewer.open(path, plugin=PLUGIN if how == "our reader" else "napari", **options)
    if how == "split":
        tv.apply_button.native.click()
        viewer.layers.extend(layers := stack_to_images(layers[0], 0))
    viewer.layers.selection.active, layers[1].name = layers[1], "renamed"
    tv.settings.model.weight.value = "8"
    run(tv)
    tv.recipes.copy_button.native.click()
    expected, namespace = viewer.layers.selection.active.data, {}
    viewer.layers.clear()
    exec(qapp.clipboard().text(), namespace)
    assert_array_equal(namespace["restored"], expected)


def test_raw_channels_show_again_once_their_results_are_gone(viewer, open_widget, run, blocks):
    raw = viewer.add_image(blocks(2, 16, 16), channel_axis=0)
    viewer.layers.selection = raw
    widget = open_widget("TV and baselines")
    run(widget)
    results = [widget.shelf.get(layer, "restored") for layer in raw]
    viewer.window.remove_dock_widget(widget.native)
    viewer.layers.remove(results[0])
    assert [layer.visible for layer in raw] == [True, False]


def test_a_measured_psf_does_not_cover_the_result(viewer, open_widget, run, blocks):
    image = viewer.add_image(blocks(16, 16))
    psf = viewer.add_image(np.outer([0, 1, 2, 1, 0], [0, 1, 2, 1, 0.0]))
    widget = open_widget("TV and baselines")
    widget.layer.value = image
    widget.settings.psf.value = psf
    widget.settings.model.weight.value = widget.settings.max_num_iter.value = "1"
    run(widget)
    assert [one for one in viewer.layers if one.visible][-1] is widget.shelf.get(image, "restored")
