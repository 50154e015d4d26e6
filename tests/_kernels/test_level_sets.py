import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from napari_nonconvex._kernels import level_sets


def upper_level_sets(levels, slope, spacing):
    """The count of each distinct connected set, and the mean slope over the faces around it."""
    found = {}
    for level in range(1, levels.max() + 1):
        parts, count = ndimage.label(levels >= level)
        for inside in (parts == k + 1 for k in range(count)):
            length = flux = 0
            for axis, step in enumerate(spacing):
                faces = np.diff(np.moveaxis(inside, axis, 0), axis=0)
                along = np.moveaxis(slope, axis, 0)
                length += faces.sum() / step
                flux += (along[1:] + along[:-1])[faces].sum() / 2 / step
            found[inside.tobytes()] = inside.sum(), flux / length
    return sorted(found.values())


@pytest.mark.parametrize("spacing", [(1.0,), (1.0, 2.0), (3.0, 1.0, 1.5)])
def test_the_tree_holds_every_upper_level_set(rng, monkeypatch, spacing):
    monkeypatch.setattr(level_sets, "_SPAN", 7)
    shape = {1: (40,), 2: (9, 7), 3: (2, 5, 6)}[len(spacing)]
    levels, slope = rng.integers(0, 5, shape, np.uint16), rng.random(shape, np.float32)
    tree = level_sets.max_tree(levels, slope, spacing)
    sets = sorted(zip(tree.volume[tree.volume > 0], tree.slope[tree.volume > 0], strict=True))
    assert_allclose(sets, upper_level_sets(levels, slope, spacing), rtol=1e-5)


def test_the_best_sets_are_those_of_an_exhaustive_search(rng):
    parent = np.array([2, 2, 5, 4, 5, 5, 7, 7])
    above = [{2, 5}, {2, 5}, {5}, {4, 5}, {5}, set(), {7}, set()]
    choices = [set(c) for n in range(5) for c in itertools.combinations(range(8), n)]
    disjoint = [choice for choice in choices if not any(above[i] & choice for i in choice)]
    for score in rng.random((20, 8)) * [1, 1, 2, 1, 1, 3, 1, 1]:
        best = max(disjoint, key=lambda choice: score[list(choice)].sum())
        owners = [min((above[i] | {i}) & best, default=-1) for i in range(8)]
        assert level_sets.best_sets(parent, score).tolist() == owners


def test_slices_that_are_infinitely_far_apart_have_their_own_sets():
    levels = np.zeros((2, 3, 4), np.uint16)
    levels[:, 1, 1:3] = 1
    tree = level_sets.max_tree(levels, np.ones(levels.shape), (np.inf, 1.0, 2.0))
    assert tree.volume[tree.volume > 0].tolist() == [2, 2]
    assert tree.length[tree.volume > 0].tolist() == [5, 5]
