import numpy as np
from numpy.testing import assert_array_equal

from napari_nonconvex import flatten, layers


def test_it_opens_on_flattening_within_the_contrast_limits(viewer, open_widget, run, blocks, qapp):
    source = viewer.add_image(blocks(24, 24), name="a", scale=(2, 1), contrast_limits=(-20, 80))
    widget = open_widget("Coll-Duran-Sbert")
    widget.settings.smoothing.value = -4
    assert "clipped to the limits -20 and 80" in run(widget)
    expected = flatten(source.data, 3, window=(-20, 80), spacing=(2, 1))
    assert_array_equal(viewer.layers["a restored"].data, expected.image)
    assert_array_equal(viewer.layers["a edges"].data, expected.edge_weights)
    assert_array_equal(layers.flatten(source, 3, window=(-20, 80))[0][0], expected.image)
    assert [layer.visible for layer in viewer.layers] == [True] * 4

    lines = viewer.layers["a topographic map"]
    assert all(f"{height:.3g}" in widget.legend.value for height in lines.metadata["levels"])
    lines.visible = False
    assert not widget.legend.visible

    widget.recipes.copy_script()
    exec(qapp.clipboard().text(), names := {})
    assert_array_equal(names["restored"], expected.image)


def test_naparis_own_contrast_limits_are_no_window(viewer, open_widget, run, blocks):
    source = viewer.add_image(blocks(24, 24), name="a")
    source.data[3, 3] = 500  # as napari misses, which guesses a large stack's range from a part
    assert "clipped" not in run(open_widget("Coll-Duran-Sbert"))
    restored = viewer.layers["a restored"]
    assert restored.metadata["recipe"]["flattening"]["window"] is None
    assert_array_equal(restored.data, flatten(source.data).image)


def test_the_preview_follows_the_contrast_limits(viewer, open_widget, wait, blocks):
    source = viewer.add_image(blocks(24, 24))
    widget = open_widget("Coll-Duran-Sbert")
    viewer.scene.camera.zoom /= 2
    widget.preview.value = True
    for window in ((-5, 105), (0, 60)):
        source.contrast_limits = window
        wait(lambda: "up to date" in widget.message.value)
        assert_array_equal(widget.previewer.layer.data, flatten(source.data, window=window).image)


def test_a_papers_widget_finds_photon_noise_unless_it_is_pinned(viewer, open_widget, run, rng):
    viewer.add_image(rng.poisson(np.kron([[5, 200], [60, 20]], np.ones((32, 32)))), name="a")
    widget = open_widget("TV and baselines")
    for pinned, used in (("auto", "poisson"), ("gaussian", "gaussian")):
        widget.settings.model.noise.choice.value = pinned
        run(widget)
        assert viewer.layers["a restored"].metadata["recipe"]["noise"]["name"] == used
