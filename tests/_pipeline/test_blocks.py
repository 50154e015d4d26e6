import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nonconvex import restore
from napari_nonconvex._pipeline import blocks, recipe

SHAPE = (12, 120, 136)


@pytest.fixture
def stack(rng):
    truth = 100 + 300 * ndimage.gaussian_filter(rng.normal(size=SHAPE), 3)
    return rng.normal(truth, 5).astype(np.float32)


@pytest.fixture
def cut(monkeypatch):
    """From then on, the stack is solved in four blocks."""
    return lambda: monkeypatch.setattr(recipe, "_BLOCK", 70_000)


def test_blocks_give_the_image_of_the_whole_on_any_number_of_threads(stack, cut):
    whole = restore(stack, order="learned")
    cut()
    one, two = (restore(stack, **whole.parameters, num_workers=count) for count in (1, 2))
    assert_array_equal(one.image, two.image)
    assert 0 < np.std(one.image - whole.image) < 0.01 * 5
    assert np.abs(one.edge_weights - whole.edge_weights).mean() < 0.01
    assert one.image.mean() == pytest.approx(stack.mean(), rel=1e-4)
    assert one.status == "converged"
    assert one.history[-1] == pytest.approx(whole.history[-1], rel=0.03)


def test_the_callback_gets_the_last_step(stack, cut):
    cut()
    seen = []
    result = restore(stack, order="learned", callback=lambda step: seen.append(step.image))
    assert_array_equal(seen[-1], result.image)


def test_a_hot_pixel_in_an_overlap_is_counted_once(stack, cut):
    cut()
    stack[5, 61, 70] = 5000
    with pytest.warns(UserWarning, match="removed: 1\\."):
        assert restore(stack, order="learned").image.max() < 200


@pytest.mark.filterwarnings("ignore:.*NaN")
@pytest.mark.parametrize("blank", [np.nan, np.inf, 0])
def test_a_whole_block_may_be_missing_or_padding(stack, cut, blank):
    stack[:, :80, :90] = blank
    whole = restore(stack, order="learned")
    cut()
    image = restore(stack, **whole.parameters).image
    assert_array_equal(image[:, :80, :90], 0 if blank == 0 else np.nan)
    assert_allclose(image, whole.image, atol=0.5 * 5)


def test_a_noise_map_reaches_each_block(stack, cut):
    cut()
    levels = np.where(np.arange(SHAPE[-1]) < 100, 5.0, 0.0)
    removed = stack - restore(stack, order="learned", noise=levels).image
    assert removed[..., :96].std() > 4
    assert removed[..., 104:].std() < 0.1


def test_a_cancel_keeps_the_finished_blocks_and_leaves_the_rest(stack, cut):
    chosen = restore(stack, order="learned").parameters
    cut()
    finished = restore(stack, **chosen).image
    result = restore(stack, **chosen, num_workers=1, callback=lambda step: step.fraction > 0.2)
    assert result.status == "cancelled"
    assert result.image[5, 0, 0] == finished[5, 0, 0]
    assert ((result.image == stack) | (result.image == finished)).all()


def test_an_error_in_a_block_reaches_the_caller(stack, cut, monkeypatch):
    def fail(*_, **__):
        raise MemoryError("No room.")

    cut()
    monkeypatch.setattr(blocks, "solve", fail)
    with pytest.raises(MemoryError, match="No room"):
        restore(stack, order="learned")
