from pathlib import Path

import numpy as np
import pytest

from napari_nonconvex import assess

pytestmark = pytest.mark.usefixtures("small_sample")


@pytest.fixture
def image(viewer, rng):
    values = rng.normal(np.kron([[60, 160], [200, 80]], np.ones((32, 32))), 10)
    return viewer.add_image(values, name="<b>cells", scale=(0.2, 0.2), units="um")


@pytest.fixture
def opened(image, open_widget, wait):
    widget = open_widget("Restore")
    widget.assessment.toggle.native.click()
    wait(lambda: widget.assessment.save_button.enabled)
    return widget


def test_the_plot_and_the_limit_are_those_of_assess_and_follow_the_slider(image, opened, wait):
    form = opened.assessment
    for steps, smoothing in [(0, 1), (8, 4)]:
        opened.settings.smoothing.value = steps
        wait(lambda: form.save_button.enabled)
        expected = assess(image.data, spacing=0.2, unit="um", smoothing=smoothing)
        assert form.sentence.value == str(expected)
    form.spot_width.value = "1"
    assert "spots 1 µm wide" in form.sentence.value
    height, percent = form.plot.points[20]
    assert percent == pytest.approx(100 * expected.kept(5, height, where="specimen"))
    form.spot_width.value = "30"
    assert form.sentence.value == "⚠ Spot width must be from 0.2 to 2 µm."


def test_no_figure_outlives_its_settings_or_its_layer(viewer, image, opened):
    form = opened.assessment
    opened.settings.model.weight.value = "50"
    assert (form.sentence.value, len(form.plot.points)) == ("", 0)
    form.follow()
    viewer.layers.remove(image)
    assert not form.worker.busy
    assert not form.save_button.enabled


def test_the_button_saves_the_page(opened, wait, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_nonconvex._report.page.drawn", lambda *_: b"")
    answer = str(tmp_path / "a"), "Page (*.html)"
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getSaveFileName", lambda *_: answer)
    for message in ("Saved a.html.", "a.html exists"):  # of which the dialog has not asked
        opened.assessment.save_button.native.click()
        wait(lambda: not opened.worker.busy)
        assert message in opened.message.value
    assert "Restoration of &lt;b&gt;cells" in Path(tmp_path / "a.html").read_text("utf-8")


def test_the_text_under_run_has_the_cost_and_names_controls(viewer, image, open_widget, run):
    image.data[9, 9] = 9000
    widget = open_widget("Restore")
    widget.settings.hot_pixels.value = "remove"
    assert "set Advanced > Hot pixels to Keep" in run(widget)
    assert widget.settings.hot_pixels.label == "Hot pixels"
    image.data[9, 9] = 60
    widget.outputs["removed"].value = True
    message = run(widget)
    removed = image.data - widget.shelf.get(image, "restored").data
    assert f"took away ±{np.sqrt(np.mean(removed**2)):.3g}" in message
    assert widget.shelf.get(image, "removed").data.std() == pytest.approx(1, abs=0.15)


def test_the_noise_of_a_drawn_region_acts_as_a_typed_sigma(viewer, image, open_widget, run):
    widget = open_widget("Restore")
    corners = np.array([[2, 2], [28, 28]])
    region = viewer.add_shapes([corners], name="even", scale=image.scale, units="um")
    widget.settings.model.noise_region.value = region
    assert "within 'even'" in run(widget)
    drawn = widget.shelf.get(image, "restored")
    sigma = drawn.metadata["recipe"]["noise"]["sigma"]
    assert sigma == pytest.approx(image.data[2:29, 2:29].std(), rel=0.02)
    result = drawn.data

    region.data = [corners + np.array([0, 16])]
    assert "not even within 'even'" in run(widget)

    viewer.layers.remove(region)
    widget.settings.model.noise.choice.value = "gaussian"
    widget.settings.model.noise.fields["sigma"].value = repr(sigma)
    run(widget)
    np.testing.assert_array_equal(widget.shelf.get(image, "restored").data, result)
