import numpy as np
import pytest

from napari_nonconvex._image.boxes import boxes, size_of


@pytest.mark.parametrize("shape", [(60, 512, 512), (197, 233, 189), (3, 2001, 777), (5, 6, 7)])
def test_the_cores_cover_the_array_once_and_have_their_margins(shape):
    counts = np.zeros(shape, np.uint8)
    for box in boxes(shape, 1 << 20, [8] * 3, [4] * 3):
        counts[box.outer][box.inner] += 1
        assert size_of(box.outer) < 1.1 * (1 << 20)
        for core, outer, n in zip(box.core, box.outer, shape, strict=True):
            assert outer.start % 4 == 0
            assert (outer.start, outer.stop) == (max(core.start - 8, 0), min(core.stop + 8, n))
    assert (counts == 1).all()


def test_a_wide_margin_makes_larger_boxes():
    assert len(boxes((200, 200, 200), 1 << 20, [32] * 3, [4] * 3)) == 1
