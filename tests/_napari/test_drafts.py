from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest
from napari.layers import Image
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter

from napari_nonconvex import restore
from napari_nonconvex._base.cancelling import cancellable, checkpoint
from napari_nonconvex._energy.noise import MEASURED
from napari_nonconvex._napari import drafts as module
from napari_nonconvex._napari.drafts import Drafts
from napari_nonconvex._napari.pending import PendingRecipe
from napari_nonconvex._napari.source import Source
from napari_nonconvex._pipeline.run import noise_map_of


def test_a_choice_that_was_cancelled_is_not_kept(blocks):
    image, stopped = blocks(32, 32), []
    pending = PendingRecipe(Source.of(Image(image)), {})

    def stop(_):
        stopped.append(True)
        checkpoint()

    with cancellable(lambda: bool(stopped)), pytest.raises(CancelledError):
        pending.resolve(stop)
    assert pending.resolve().to_dict() == restore(image).parameters


def test_a_blend_of_two_octaves_is_near_the_true_result(blocks, recipe_of):
    image = blocks(48, 48)
    recipe = recipe_of(image, 4, potential="tv")
    drafts = Drafts(Source.of(Image(image)), recipe, (slice(8, 40), slice(0, 48)))
    drafts.anticipate([1, 4])
    assert drafts.blend(1.5) is None
    drafts.anticipate([2])
    expected = restore(image, 6, potential="tv").image[8:40]
    errors = [np.std(drafts.blend(factor) - expected) for factor in (1, 1.5, 2)]
    assert errors[1] == min(errors) < 0.1 * 5
    assert drafts.blend(0.9) is None
    assert drafts.blend(4.1) is None


def test_a_colour_image_is_previewed_in_all_its_colours(blocks):
    source = Source.of(Image(np.moveaxis(blocks(3, 24, 24), 0, -1), rgb=True))
    recipe = PendingRecipe(source, {"weight": 8, "potential": "tv"}).resolve()
    final = Drafts(source, recipe, (slice(0, 24), slice(0, 24))).final(1)
    assert_array_equal(final, restore(source.data, **recipe.to_dict()).image)


def test_a_slice_needs_few_neighbours_and_one_reading_of_the_noise(recipe_of, rng, monkeypatch):
    truth = 100 + 400 * gaussian_filter(rng.normal(size=(32, 48, 48)), 3)
    image = rng.normal(truth, np.linspace(4, 6, 48)).astype("f4")
    recipe = recipe_of(image, order="learned", spacing=(3, 1, 1))
    (model,) = recipe.models
    recipe = replace(recipe, models=(replace(model, noise=model.noise.replace(map=MEASURED)),))
    blocks_read = []

    def reading(block, recipe):
        blocks_read.append(block)
        return noise_map_of(block, recipe)

    monkeypatch.setattr(module, "noise_map_of", reading)
    drafts = Drafts(Source.of(Image(image)), recipe, (slice(16, 17), slice(0, 48), slice(0, 48)))
    final = drafts.final(1)
    drafts.anticipate([0.5, 0.25])
    (block,) = blocks_read
    assert len(block) < len(image) / 2
    assert np.std(final - restore(image, **recipe.to_dict()).image[16]) < 0.1 * 5
