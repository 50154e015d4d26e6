import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_nonconvex import restore


@pytest.fixture
def settle(wait, qtbot):
    """Wait for the final preview, and compare it with the same voxels of a full run."""

    def check(widget):
        qtbot.wait(100)
        wait(lambda: "up to date" in widget.message.value and not widget.previewer.worker.busy)
        preview, source, plan = (
            widget.previewer.layer,
            widget.layer.value,
            widget.settings.pending(),
        )
        whole = restore(source.data, **plan.recipe.scaled(widget.settings.factor).to_dict()).image
        corner = source.world_to_data(preview.data_to_world(np.zeros(source.ndim)))
        assert_allclose(corner, np.round(corner), atol=1e-6)
        box = tuple(
            slice(round(a), round(a) + n) for a, n in zip(corner, preview.data.shape, strict=True)
        )
        assert np.sqrt(np.mean((preview.data - whole[box]) ** 2)) < 0.1 * 5  # of the noise
        assert preview.visible
        return box

    return check


def test_it_follows_the_slider_the_slice_and_the_camera(viewer, open_widget, blocks, settle, wait):
    source = viewer.add_image(blocks(10, 96, 96), scale=(2, -1, 1), translate=(0, 7, 9))
    widget = open_widget("Coll-Duran-Sbert")
    widget.settings.tol.value = "1e-3"
    viewer.scene.camera.zoom *= 4
    widget.preview.value = True
    first = settle(widget)
    assert first[1].stop - first[1].start < 48
    assert list(viewer.layers.selection) == [source]
    assert widget.layer.choices == (source,)
    widget.settings.smoothing.value = -8
    assert settle(widget) == first
    viewer.dims.set_current_step(0, 8)
    assert settle(widget)[0] == slice(8, 9)
    viewer.scene.camera.center = (0, -70, 20)
    box = settle(widget)
    assert box[1].start < 77 < box[1].stop
    assert box[2].start < 11 < box[2].stop
    viewer.dims.order = (2, 0, 1)
    viewer.reset_view()
    assert settle(widget)[0] == slice(0, 10)
    widget.preview.value = False
    wait(lambda: list(viewer.layers) == [source])


def test_each_channel_is_previewed_with_its_own_weight(viewer, open_widget, blocks, settle):
    viewer.add_image(np.stack([blocks(32, 32) / 20, blocks(32, 32)]), axis_labels=tuple("cyx"))
    viewer.dims.set_current_step(0, 1)
    widget = open_widget("TV and baselines")
    widget.preview.value = True
    assert settle(widget)[0] == slice(1, 2)


def test_a_stale_result_never_shows(viewer, open_widget, blocks, settle, gate, wait):
    source = viewer.add_image(blocks(32, 32))
    widget = open_widget("TV and baselines")
    gate.opened.set()
    widget.preview.value = True
    settle(widget)
    preview, shown = widget.previewer.layer, []
    preview.events.data.connect(lambda event: shown.append(event.value))
    gate.opened.clear()
    widget.settings.model.weight.value = "0.5"
    assert not preview.visible
    gate.reached.clear()
    wait(gate.reached.is_set)
    widget.settings.model.weight.value = "12"
    gate.opened.set()
    settle(widget)
    assert max(image[:6].std() for image in shown) < 1.5  # the weak smoothing would leave 4

    source.data = source.data[::-1].copy()
    assert not preview.visible
    assert not widget.message.value
    settle(widget)


def test_at_rest_the_slider_needs_no_solve(viewer, open_widget, blocks, settle):
    viewer.add_image(blocks(32, 32))
    widget = open_widget("TV and baselines")
    widget.preview.value = True
    settle(widget)
    first = widget.previewer.layer.data
    widget.settings.smoothing.value = -9
    assert widget.previewer.layer.data[:6].std() > 3 * first[:6].std()
    assert "draft" in widget.message.value
    widget.settings.smoothing.value = 0
    assert (widget.previewer.layer.data == first).all()
    assert "up to date" in widget.message.value


def test_compare_follows_the_slice_and_fits_the_window(viewer, open_widget, blocks, wait):
    viewer.add_image(
        blocks(2, 32, 32) + np.array([0, 1000])[:, None, None], axis_labels=tuple("tyx")
    )
    viewer.dims.set_current_step(0, 0)
    widget = open_widget("TV and baselines")
    widget.compare_weights()
    tile = widget.comparison.buttons[-1]

    def grey():
        return tile.icon().pixmap(tile.iconSize()).toImage().pixelColor(8, 8).red()

    wait(tile.isEnabled)
    assert grey() < 50
    viewer.dims.set_current_step(0, 1)
    wait(lambda: tile.isEnabled() and grey() > 200)
    assert widget.native.window().height() <= 800


def test_deleting_the_preview_or_running_turns_it_off(
    viewer, open_widget, blocks, settle, run, wait
):
    viewer.add_image(blocks(32, 32), name="a")
    widget = open_widget("TV and baselines")
    for end in (lambda: viewer.layers.remove("a preview"), lambda: run(widget)):
        widget.preview.value = True
        settle(widget)
        end()
        assert not widget.preview.value
        wait(lambda: "a preview" not in viewer.layers)


def test_a_click_in_compare_adopts_a_weight_or_a_method(viewer, open_widget, blocks, wait):
    viewer.add_image(blocks(32, 32, sigma=20), contrast_limits=(-100, 155))
    widget = open_widget("Coll-Duran-Sbert")
    widget.settings.aim.value = "denoise"
    widget.compare_weights()
    wait(lambda: not widget.comparison.worker.busy)
    roughness = []
    for tile in widget.comparison.buttons[:4]:
        picture = tile.icon().pixmap(tile.iconSize()).toImage()
        roughness.append(np.std([picture.pixelColor(x, 8).red() for x in range(picture.width())]))
    assert roughness == sorted(set(roughness), reverse=True)
    widget.comparison.buttons[4].click()
    assert widget.settings.factor == 2
    assert "Compare" not in viewer.window.dock_widgets

    widget.compare_methods()
    wait(lambda: not widget.comparison.worker.busy)
    widget.comparison.buttons[2].click()
    assert widget.settings.pending().options["potential"] == {"name": "log"}


def test_compare_fills_its_tiles_and_marks_the_present_choice(viewer, open_widget, blocks, wait):
    viewer.add_image(blocks(16, 64))
    widget = open_widget("Coll-Duran-Sbert")
    widget.settings.smoothing.value = 10
    for compare, label in (
        (widget.compare_weights, "✓ Smoothing × 5.7"),
        (widget.compare_methods, "✓ Fractional"),
    ):
        compare()
        wait(lambda: not widget.comparison.worker.busy)
        (tile,) = (one for one in widget.comparison.buttons if one.isChecked())
        assert tile.text() == label
        picture = tile.icon().pixmap(tile.iconSize()).toImage()
        assert picture.width() > 0.9 * tile.width() > 100
        assert picture.height() > 0.6 * tile.height()
        assert picture.pixelColor(0, 0).alpha() == 255


def test_removing_the_source_ends_its_preview(viewer, open_widget, blocks, settle, wait):
    other, source = viewer.add_image(blocks(16, 16)), viewer.add_image(blocks(32, 32))
    widget = open_widget("TV and baselines")
    widget.preview.value = True
    settle(widget)
    viewer.layers.remove(source)
    assert not widget.preview.value
    wait(lambda: list(viewer.layers) == [other])


def test_the_preview_leaves_what_lies_outside_a_mask(viewer, open_widget, blocks, wait):
    source, widget = viewer.add_image(blocks(32, 32)), open_widget("TV and baselines")
    widget.settings.mask.value = viewer.add_labels(np.tri(32, dtype="u1"))
    viewer.scene.camera.zoom /= 2
    widget.settings.model.weight.value, widget.preview.value = "8", True
    wait(lambda: "up to date" in widget.message.value)
    expected = restore(source.data, 8, potential="tv", mask=np.tri(32)).image
    assert_allclose(widget.previewer.layer.data, expected, atol=1e-3)


def test_a_layer_in_another_unit_does_not_move_the_preview(viewer, open_widget, wait, blocks):
    viewer.add_image(np.zeros((2, 4, 4)), scale=(100, 100, 100), units="nm")
    viewer.add_image(blocks(5, 16, 16), scale=(0.1, 0.1, 0.1), translate=(0, 9, 9), units="um")
    viewer.reset_view(margin=0.7)
    viewer.dims.set_point(0, 300)
    widget = open_widget("TV and baselines")
    widget.preview.value = True
    wait(lambda: "up to date" in widget.message.value or "out of view" in widget.message.value)
    assert widget.previewer.layer.data.shape == (1, 16, 16)
    assert widget.previewer.layer.translate == pytest.approx((0.3, 9, 9))
