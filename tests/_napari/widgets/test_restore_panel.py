import gc
import threading
import weakref

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import _io, layers, maps, psfs, restore, restore_layer
from napari_nonconvex._base.declarations import declared_parameters
from napari_nonconvex._io import recipes
from napari_nonconvex._napari.methods import METHODS
from napari_nonconvex._regularisers import PLAIN
from napari_nonconvex._regularisers.solvers import suitable_solvers
from napari_nonconvex.potentials import Potential, Quadratic

TITLES = ("Chartrand", "Coll-Duran-Sbert", "Antropov", "Wei-Xu", "Liu-Gao", "TV and baselines")


@pytest.fixture
def tv(viewer, open_widget, blocks):
    """The TV widget on a layer "a", with a weight typed in."""
    viewer.add_image(blocks(32, 32), name="a")
    widget = open_widget("TV and baselines")
    widget.settings.model.weight.value = "8"
    return widget


def parameters(layer):
    return recipes.from_recipe(layer.metadata["recipe"])


def test_run_adds_three_layers_on_the_source(viewer, open_widget, run, blocks, awkward_geometry):
    source = viewer.add_image(blocks(6, 32, 32), name="a", colormap="magenta", **awkward_geometry)
    widget = open_widget("Restore")
    assert not widget.advanced.is_open
    message = run(widget)
    assert "noise" in message
    is_flat = parameters(viewer.layers["a restored"])["order"] == 1  # a close call at this size
    assert ("flat regions" if is_flat else "the learned model") in message
    for layer, (expected, _, _) in zip(viewer.layers[1:], restore_layer(source), strict=True):
        assert_array_equal(layer.data, expected)
        assert_allclose(layer.data_to_world((5, 9, 30)), source.data_to_world((5, 9, 30)))
    assert viewer.layers["a restored"].colormap.name == "magenta"
    assert [layer.visible for layer in viewer.layers] == [True, True, False, False]
    assert widget.layer.value is source
    assert_array_equal(widget.last_run.energy.points[:, 1], viewer.layers[1].metadata["history"])


@pytest.mark.parametrize(("title", "name"), [*zip(TITLES, METHODS, strict=True)], ids=TITLES)
def test_each_methods_widget_equals_its_function(viewer, open_widget, run, blocks, title, name):
    method = METHODS[name]
    source = viewer.add_image(blocks(24, 24), name="a", scale=(2, 1), translate=(3, 4))
    widget = open_widget(title)
    if name == "coll_duran_sbert":
        widget.settings.aim.value = "denoise"
    declared = declared_parameters(Potential.registry[method.choices[0]])
    assert set(widget.settings.model.potential.fields) == set(declared)
    assert widget.settings.model.citation.value == f"{method.citation(method.choices[0])}."
    run(widget)
    restored = viewer.layers["a restored"]
    assert_array_equal(restored.data, getattr(layers, name)(source)[0][0])
    assert_allclose(restored.data_to_world((1, 1)), (5, 5))
    used = parameters(restored)
    assert f"{used['weight']:.3g}" in widget.settings.model.weight.native.placeholderText()
    t, phi = widget.settings.model.plot.points.T
    assert_allclose(phi, Potential.parse(used["potential"], "")(t))


def test_only_the_solvers_that_suit_the_potential_are_offered(tv):
    assert "half_linear" in tv.settings.model.solver.choice.choices
    tv.settings.model.solver.choice.value = "half_linear"
    tv.settings.model.potential.choice.value = "quadratic"
    assert set(tv.settings.model.solver.choice.choices) == {
        "auto",
        *suitable_solvers(PLAIN, Quadratic()),
    }
    assert tv.settings.model.solver.choice.value == "auto"


def test_the_slider_scales_the_automatic_weight(viewer, open_widget, run, blocks):
    viewer.add_image(blocks(32, 32), name="a")
    widget = open_widget("Coll-Duran-Sbert")
    run(widget)
    before = parameters(viewer.layers["a restored"])
    widget.settings.smoothing.value = 4
    run(widget)
    assert parameters(viewer.layers["a restored"]) == before | {"weight": 2 * before["weight"]}


def test_the_slider_scales_the_weight_of_the_discrepancy_principle(viewer, tv, run):
    tv.settings.model.weight.value, tv.settings.model.discrepancy.value = "", True
    tv.settings.model.potential.choice.value = "quadratic"
    tv.settings.smoothing.value = -4
    run(tv)
    expected = restore(viewer.layers["a"].data, "discrepancy", potential="quadratic").weight
    assert parameters(viewer.layers["a restored"])["weight"] == pytest.approx(expected / 2)


def test_real_detail_gets_its_own_solvers_and_follows_the_slider(viewer, open_widget, run, blocks):
    source = viewer.add_image(blocks(32, 32), name="a")
    widget = open_widget("Restore")
    widget.settings.model.order.value = "learned"
    widget.settings.smoothing.value = 4
    assert "the learned model" in run(widget)
    chosen = restore(source.data, order="learned", axes=(0, 1)).parameters
    assert parameters(viewer.layers["a restored"]) == chosen | {"weight": 2 * chosen["weight"]}
    widget.settings.model.potential.choice.value = "tv"
    assert "half_linear" not in widget.settings.model.solver.choice.choices


def test_the_advanced_controls_reach_restore(viewer, open_widget, run, blocks):
    source = viewer.add_image(blocks(24, 24), name="a")
    widget = open_widget("Restore")
    widget.settings.psf.value = viewer.add_image(psfs.gaussian(1), name="psf")
    widget.settings.model.potential.choice.value = "power"
    widget.settings.model.potential.fields["p"].value = "0,75"
    widget.settings.model.potential.fields["scale"].value = "2"
    widget.settings.model.solver.choice.value = "half_linear"
    widget.settings.model.weight.value = "4"
    widget.settings.max_num_iter.value = "2"
    widget.settings.nonnegative.value = True
    assert "⚠ The solve stopped before converging" in run(widget)
    expected = restore(
        source.data,
        4,
        potential={"name": "power", "p": 0.75, "scale": 2},
        solver="half_linear",
        psf=psfs.gaussian(1),
        nonnegative=True,
        max_num_iter=2,
    )
    assert_allclose(viewer.layers["a restored"].data, expected.image, atol=1e-3)


def test_a_bad_or_ambiguous_number_is_named_and_adds_nothing(viewer, tv, run):
    complaints = dict.fromkeys(["-1", "nan", "much"], "Weight must be")
    complaints |= {"1,000": "could mean 1000 or", "12,500": "could mean 12500 or"}
    for typed, words in complaints.items():
        tv.settings.model.weight.value = typed
        assert words in run(tv)
    assert len(viewer.layers) == 1
    tv.settings.model.weight.value = "0,125"
    assert tv.settings.model.weight.read() == 0.125


def test_an_error_in_the_worker_is_shown(viewer, tv, run):
    viewer.layers["a"].data = np.full((8, 8), np.nan)
    assert "NaN" in run(tv)
    assert not tv.cancel_button.enabled


def test_a_rerun_updates_its_own_layers_unless_they_are_kept(viewer, tv, run):
    bystander = viewer.add_image(np.eye(4), name="a restored")
    viewer.layers.selection.active = viewer.layers["a"]
    run(tv)
    restored = viewer.layers[1]
    restored.name, restored.colormap = "mine", "red"
    tv.settings.model.weight.value = "20"
    tv.outputs["edges"].value, tv.outputs["regions"].value = False, True
    run(tv)
    assert [layer.name for layer in viewer.layers][1:4] == [
        "mine",
        "a topographic map",
        "a regions",
    ]
    assert_array_equal(restored.data, restore(viewer.layers["a"].data, 20, potential="tv").image)
    assert (parameters(restored)["weight"], restored.colormap.name) == (20, "red")
    tv.keep.value = True
    run(tv)
    assert len(viewer.layers) == 8
    assert_array_equal(bystander.data, np.eye(4))


def test_the_axes_are_said_once_for_all_widgets(viewer, open_widget, run, blocks):
    viewer.add_image(blocks(3, 16, 16), name="a")
    first, second = open_widget("Restore"), open_widget("TV and baselines")
    first.axes_form.roles[0].value = "C"
    first.axes_form.sizes[1].value = "0.5"
    assert "Channel, Y, X; 0.5 × 1" in second.axes_summary.value
    assert "Channel 2:" in run(second)
    used = parameters(viewer.layers["a restored"])
    assert (used["axes"], used["separate_axes"], used["spacing"]) == ([1, 2], [0], [0.5, 1])
    second.layer.value = viewer.layers["a restored"]
    assert "Channel, Y, X; 0.5 × 1" in second.axes_summary.value


def test_a_level_of_a_pyramid_can_be_chosen(viewer, tv, run, blocks):
    image = blocks(64, 64)
    tv.layer.value = viewer.add_image([image, image[::2, ::2]], name="b", multiscale=True)
    for level, shape in enumerate([(64, 64), (32, 32)]):
        tv.settings.level.value = level
        run(tv)
        assert viewer.layers["b restored"].data.shape == shape
        assert_array_equal(viewer.layers["b restored"].scale, [level + 1] * 2)


def test_rgb_is_drawn_as_bright_as_its_source(viewer, tv, run):
    tv.layer.value = viewer.add_image(np.full((40, 40, 3), (200, 100, 30), np.uint8), rgb=True)
    run(tv)
    for layer in viewer.layers:
        layer.visible = layer.name.endswith("restored")
    viewer.reset_view()
    picture = viewer.screenshot(flash=False)
    assert_allclose(picture[len(picture) // 2, picture.shape[1] // 2, :3], (200, 100, 30), atol=1)


def test_the_edge_steps_get_an_axis_of_their_own(viewer, open_widget, run, blocks):
    viewer.add_image(blocks(24, 24), name="a")
    widget = open_widget("Coll-Duran-Sbert")
    widget.outputs["edge_steps"].value = widget.outputs["residual"].value = True
    for step in (0, 4):
        widget.settings.smoothing.value = step
        run(widget)
        steps, history = viewer.layers["a edge steps"].data, viewer.layers[1].metadata["history"]
        assert len(steps) == len(history)
        assert_array_equal(steps[-1], viewer.layers["a edges"].data)


def test_the_level_lines_follow_the_plane_on_the_screen(viewer, tv, run, blocks):
    tv.layer.value = viewer.add_image(blocks(8, 24, 24), name="b")
    run(tv)
    viewer.layers["b topographic map"].visible = True
    run(tv)
    assert viewer.layers["b topographic map"].visible
    lines, restored = viewer.layers["b topographic map"], viewer.layers["b restored"].data
    for order in ((1, 0, 2), (0, 1, 2)):
        viewer.dims.order = order
        expected = maps.level_lines(restored, lines.metadata["levels"], axes=order[1:])
        assert_array_equal(lines.data, expected)


@pytest.mark.parametrize("from_file", [False, True])
def test_the_copied_script_makes_the_same_array(viewer, tv, run, blocks, qapp, tmp_path, from_file):
    if from_file:
        tifffile.imwrite(tmp_path / "it's.tif", blocks(24, 24))
        tv.layer.value = viewer.open(tmp_path / "it's.tif")[0]
    tv.layer.value.name = "<b>'''\"=1+1\n"
    run(tv)
    tv.recipes.copy_button.native.click()
    expected, namespace = viewer.layers[-3].data, {}
    if from_file:
        viewer.layers.clear()
    exec(qapp.clipboard().text(), namespace)
    assert_array_equal(namespace["restored"], expected)


def test_a_recipe_warns_of_other_noise_and_its_report_goes_with_the_layer(
    viewer, tv, run, tmp_path
):
    noise = {"name": "gaussian", "sigma": 100, "correlation": 0}
    recipes.save(tmp_path / "r.json", restore(np.eye(8), 8, potential="tv", noise=noise).parameters)
    tv.recipes.load_recipe(tmp_path / "r.json")
    message = run(tv)
    assert message.startswith("Used the Gaussian noise that was given, of ±100.")
    assert "⚠ The recipe was chosen for a noise level of 100" in message
    viewer.layers.remove("a")
    assert tv.message.value == ""


def test_a_saved_recipe_runs_in_another_widget(viewer, tv, open_widget, run, tmp_path):
    run(tv)
    tv.recipes.save_recipe(tmp_path / "r.json")
    other = open_widget("Restore")
    other.layer.value = viewer.layers["a"]
    other.recipes.load_recipe(tmp_path / "r.json")
    assert not other.settings.model.enabled
    run(other)
    assert_array_equal(viewer.layers[-3].data, viewer.layers["a restored"].data)
    other.recipes.clear_recipe()
    assert other.settings.pending().options["weight"] == "auto"


def test_a_layer_too_large_is_lazy_and_can_be_saved(
    viewer, tv, run, wait, blocks, little_memory, tmp_path
):
    image = blocks(6, 2, 40, 40)
    geometry = {"scale": (2, 1, 1, 1), "translate": (8, 0, 3, 3), "axis_labels": tuple("zcyx")}
    tv.layer.value = viewer.add_image(da.from_array(image, 20), name="b", **geometry)
    assert "too large for memory" in run(tv)
    restored = viewer.layers["b restored"]
    assert isinstance(restored.data, da.Array)
    assert not restored.visible
    tv.last_run.save_zarr(tmp_path / "b.ome.zarr")
    wait(lambda: not tv.worker.busy)
    expected = restore(image, **parameters(restored)).image
    saved, header = _io.read_image(tmp_path / "b.ome.zarr")
    assert (header.roles, header.scale, header.origin) == ("CZYX", (1, 2, 1, 1), (0, 8, 3, 3))
    assert header.parameters["weight"] == [8, 8]
    assert_allclose(saved.swapaxes(0, 1), expected, atol=0.2)
    assert_array_equal(restored.data, saved.swapaxes(0, 1))
    assert restored.visible


def test_with_no_layer_run_says_so(open_widget, run):
    widget = open_widget("Restore")
    widget.preview.value = True
    widget.attempt(widget.compare_weights)
    assert "Open an image" in run(widget)


def test_a_name_stays_text(viewer, open_widget, run):
    from qtpy.QtCore import Qt

    viewer.add_image(np.eye(8), name="<b>=1+1")
    widget = open_widget("PSF")
    assert "<b>=1+1" in run(widget)
    assert widget.message.native.textFormat() == Qt.TextFormat.PlainText


@pytest.mark.parametrize("event", ["cancel", "remove the layer", "close the dock"])
def test_a_run_that_is_interrupted_adds_nothing(viewer, tv, gate, wait, workers, qtbot, event):
    tv.run()
    wait(lambda: "Restoring" in tv.message.value)
    if event == "cancel":
        tv.cancel_button.native.click()
    elif event == "remove the layer":
        viewer.layers.clear()
    else:
        tv.native.parent().destroyOnClose()
    assert "Cancelled" in tv.message.value
    wait(lambda: not workers())
    qtbot.wait(20)
    assert len(viewer.layers) == (event != "remove the layer")


@pytest.mark.parametrize("by_script", [True, False])
def test_closing_the_viewer_ends_the_run(new_viewer, blocks, gate, wait, workers, by_script):
    viewer = new_viewer()
    viewer.add_image(blocks(32, 32))
    widget = viewer.window.add_plugin_dock_widget("napari-nonconvex", "TV and baselines")[1]
    widget.run()
    wait(gate.reached.is_set)
    (viewer if by_script else widget.native.window()).close()
    wait(lambda: not workers())
    assert not widget.worker.busy


def test_run_twice_and_two_widgets_at_once(viewer, tv, open_widget, gate, wait, workers):
    other = open_widget("Coll-Duran-Sbert")
    other.settings.aim.value, other.settings.model.weight.value = "denoise", "15"
    for widget in (tv, tv, other):
        widget.run_button.native.click()
    wait(lambda: "Restoring" in tv.message.value and "Restoring" in other.message.value)
    gate.opened.set()
    wait(lambda: not (tv.worker.busy or other.worker.busy))
    source = viewer.layers["a"]
    assert len(viewer.layers) == 7
    assert_array_equal(
        tv.shelf.get(source, "restored").data, restore(source.data, 8, potential="tv").image
    )
    assert_array_equal(other.shelf.get(source, "restored").data, restore(source.data, 15).image)


def test_nothing_is_compiled_or_read_in_the_main_thread(viewer, tv, run, blocks, monkeypatch):
    from numba.core.dispatcher import Dispatcher

    threads, image = set(), blocks(24, 24)
    monkeypatch.setattr(Dispatcher, "compile", recording(Dispatcher.compile, threads))
    lazy = da.from_array(image).map_blocks(lambda block: block, meta=image[:0, :0])
    tv.layer.value = viewer.add_image(lazy, contrast_limits=(0, 1), visible=False)
    monkeypatch.setattr(da.Array, "compute", recording(da.Array.compute, threads))
    tv.outputs["regions"].value = True
    run(tv)
    assert threads
    assert threading.main_thread() not in threads


def recording(function, threads):
    def recorded(*arguments, **keywords):
        threads.add(threading.current_thread())
        return function(*arguments, **keywords)

    return recorded


def test_reruns_and_removed_layers_leave_no_arrays_behind(viewer, tv, run, wait, workers, qtbot):
    arrays = []
    for _ in range(3):
        run(tv)
        arrays += [weakref.ref(layer.data) for layer in viewer.layers]
    gc.collect()
    assert len({id(array()) for array in arrays if array() is not None}) == 4
    viewer.layers.clear()
    wait(lambda: not workers())
    qtbot.wait(20)  # napari's controls hold a layer until Qt has deleted them
    gc.collect()
    assert not [array for array in arrays if array() is not None]


def test_the_mask_hot_pixels_and_the_noise_map(viewer, open_widget, run, blocks, qapp):
    image, widget = blocks(48, 48), open_widget("Restore")
    image[5, 5] = 4000
    viewer.add_image(image, name="a")
    widget.settings.mask.value = mask = viewer.add_labels(np.zeros((48, 48), "u1"))
    widget.settings.model.weight.value, widget.settings.hot_pixels.value = "8", "remove"
    widget.outputs["noise_map"].value = True
    assert "covers none" in run(widget)
    mask.data[:, :40] = 1
    assert "missing" not in run(widget)
    expected = restore(image, 8, mask=mask.data, hot_pixels="remove")
    assert_array_equal(viewer.layers["a restored"].data, expected.image)
    assert_array_equal(viewer.layers["a noise map"].data, expected.noise_map)
    assert expected.image[5, 5] < 20
    widget.recipes.copy_button.native.click()
    exec(qapp.clipboard().text(), namespace := {})
    assert_array_equal(namespace["restored"], expected.image)


def test_stop_keeps_what_there_is(viewer, tv, gate, wait, blocks):
    viewer.add_image(blocks(32, 32), name="b")
    viewer.layers.select_all()
    assert not tv.stop_button.enabled
    tv.run()
    wait(lambda: gate.reached.is_set() and tv.stop_button.enabled)
    tv.stop_button.native.click()
    wait(lambda: not tv.worker.busy)
    assert [layer.name for layer in viewer.layers] == ["a", "a restored", "b"]
    assert viewer.layers["a restored"].metadata["status"] == "cancelled"
    assert "unfinished" in tv.message.value
    assert "b was not started" in tv.message.value


def test_the_time_left_follows_the_pace():
    from napari_nonconvex._napari.widgets.progress import time_left

    assert time_left(30, 0.25, 0.5) == ", about 01:01 left"
    assert time_left(4000, 0, 0.5) == ", about 1:06:41 left"
    assert time_left(1, 0.1, 0.2) == time_left(30, 0.1, 0.1) == ""


def test_two_widgets_are_tabs_and_show_their_warnings_whole(viewer, tv, open_widget, wait):
    widgets = tv, open_widget("Restore")
    first, second = (widget.native.parent() for widget in widgets)
    wait(lambda: second in first.window().tabifiedDockWidgets(first))

    def is_whole(label):
        return label.visibleRegion().boundingRect().height() >= label.heightForWidth(label.width())

    for widget in widgets:
        widget.advanced.set_open(True)
        widget.message.value = "⚠ A warning that needs a few lines to say what it has to say. " * 5
        widget.native.parent().raise_()
        wait(lambda label=widget.message.native: is_whole(label))
    assert tv.native.window().height() <= 800


def test_an_output_that_was_painted_in_outlasts_the_next_run(viewer, tv, run):
    tv.outputs["regions"].value = True
    run(tv)
    regions = viewer.layers["a regions"]
    regions.paint((0, 0), 99)
    for is_wanted in (True, False):
        tv.outputs["regions"].value = is_wanted
        run(tv)
        assert regions in viewer.layers
        assert regions.data[0, 0] == 99


def test_each_layer_is_measured_once_before_run_is_pressed(viewer, open_widget, blocks, wait):
    first, second = (viewer.add_image(blocks(24, 24)) for _ in range(2))
    settings = open_widget("Restore").settings
    wait(lambda: settings.pending().recipe)
    measured = settings.pending()
    viewer.layers.selection.active = first
    assert settings.pending(second) is measured
    second.translate = (5, 5)
    assert settings.pending(second).source.geometry()["translate"] == [5, 5]


def test_a_closed_widget_measures_nothing(viewer, open_widget, blocks, wait):
    closed, shown = open_widget("Restore"), open_widget("TV and baselines")
    viewer.window.remove_dock_widget(closed.native)
    viewer.add_image(blocks(24, 24))
    wait(lambda: shown.settings.pending().recipe)
    assert not closed.settings.estimator.busy
    assert closed.settings.pending().recipe is None
    closed.native.deleteLater()
