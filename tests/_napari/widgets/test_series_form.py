import numpy as np
from numpy.testing import assert_allclose


def test_a_time_axis_has_a_switch_a_preview_and_a_trace(viewer, open_widget, run, wait, rng):
    frames = rng.normal(50, 5, (8, 32, 32)).astype("f4")
    layer = viewer.add_image(frames, axis_labels=("t", "y", "x"))
    widget = open_widget("Restore")
    wait(lambda: widget.settings.series.visible)
    assert widget.settings.series.switch.value
    widget.preview.value = True
    wait(lambda: "up to date" in widget.message.value)
    shown, corner = widget.previewer.layer.data.copy(), widget.previewer.layer.translate
    assert "with the help of the others" in run(widget)
    restored = widget.shelf.get(layer, "restored").data
    box = tuple(slice(int(a), int(a) + n) for a, n in zip(corner, shown.shape, strict=True))
    assert_allclose(shown, restored[box], atol=0.01)
    widget.settings.series.tracing.value, viewer.cursor.position = True, (0, 4, 7)
    assert_allclose(widget.settings.series.plot.behind[:, 1], frames[:, 4, 7])
    assert_allclose(widget.settings.series.plot.points[:, 1], restored[:, 4, 7])
    widget.settings.series.switch.value = False
    assert "on its own" in run(widget)
    widget.layer.value = viewer.add_image(np.zeros((8, 8, 8)), axis_labels=("z", "y", "x"))
    assert not widget.settings.series.visible
