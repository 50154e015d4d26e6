import numpy as np
import pytest
from napari.layers import Image, Labels, Shapes
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import restore, restore_layer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def changed(layer, mask):
    return (
        restore_layer(layer, 8, potential="tv", mask=mask, outputs="restored")[0][0] != layer.data
    )


def test_labels_count_as_the_mask_of_restore_does(blocks, little_memory, monkeypatch):
    image, inside = blocks(2, 24, 24), np.zeros((2, 24, 24), "u1")
    inside[1, 4:20, 2:15] = 7
    layer, options = Image(image, axis_labels=tuple("tyx")), {"potential": "tv", "axes": (1, 2)}
    expected = restore(image, 8, mask=inside, **options).image
    lazy = restore_layer(layer, 8, mask=Labels(inside), **options)[0][0]
    assert_allclose(lazy.compute(), expected, atol=1e-3)
    monkeypatch.undo()
    for mask in (Labels(inside), inside):
        outputs = ["restored", "residual", "regions", "topographic"]
        made = restore_layer(layer, 8, mask=mask, outputs=outputs, **options)
        assert_array_equal(made[0][0], expected)
        assert_array_equal(made[1][0], image - expected)
        assert_array_equal(made[2][0] > 0, inside > 0)


def test_a_mask_on_another_grid_counts_where_it_is_drawn(blocks):
    layer = Image(blocks(3, 24, 24), scale=(1, -1, 1), translate=(0, 23, 0), units="um")
    mask = Labels(np.ones((4, 5), "u1"), scale=(2000, 2000), translate=(500, 4500), units="nm")
    expected = np.zeros((3, 24, 24), bool)
    expected[:, 16:, 4:14] = True
    assert_array_equal(changed(layer, mask), expected)


def test_shapes_go_through_all_slices(blocks):
    layer, (y, x) = Image(blocks(3, 32, 32), scale=(1, 2, 2)), np.ogrid[:32, :32]
    box = np.array([[1, 3, 3], [1, 3, 21], [1, 13, 21], [1, 13, 3]])
    around = np.array([[0, 29, 19], [0, 29, 61], [0, 51, 61], [0, 51, 19]])
    shapes = Shapes([box, around, box[::2] + 20], shape_type=["rectangle", "ellipse", "line"])
    ellipse = np.hypot((y - 20) / 5.5, (x - 20) / 10.5) < 1
    expected = ellipse | ((y >= 2) & (y <= 6) & (x >= 2) & (x <= 10))
    assert_array_equal(changed(layer, shapes), [expected] * 3)


def test_a_mask_that_cannot_serve_is_named(blocks):
    for mask, words in (
        (Shapes(), "covers none"),
        (Labels(np.ones((4, 4), "u1"), translate=(99, 0)), "covers none"),
        (Labels(np.ones((2, 8, 8), "u1")), "more axes"),
    ):
        with pytest.raises(ValueError, match=words):
            changed(Image(blocks(8, 8)), mask)
