import math

import dask
import dask.array as da
import numpy as np
import pytest

from napari_nonconvex import potentials, restore
from napari_nonconvex._pipeline.arguments import Arguments

IMAGE = np.arange(20.0).reshape(4, 5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weight": -1}, "weight.*at least 0"),
        ({"weight": np.nan}, "weight.*finite"),
        ({"weight": np.inf}, "weight.*finite"),
        ({"weight": "strong"}, "weight.*'auto'"),
        ({"weight": True}, "weight.*number"),
        ({"weight": [1, 2]}, "weight has 2 entries"),
        ({"potential": "cauchy"}, "Unknown potential 'cauchy'.*'fractional'"),
        ({"potential": potentials.TV}, "potential must be a name"),
        ({"potential": {"name": "tv", "scale": 1}}, "no parameter 'scale'"),
        ({"potential": {"name": "power", "p": 2.5}}, "p of power.*at most 2"),
        ({"potential": {"name": "log", "scale": 0}}, "scale of log.*above 0"),
        ({"order": 7}, "order"),
        ({"noise": "pink"}, "Unknown noise 'pink'.*'poisson'"),
        ({"solver": "newton"}, "Unknown solver 'newton'.*'half_linear'"),
        ({"spacing": (1, 0)}, "spacing.*above 0"),
        ({"spacing": (1, -1)}, "spacing.*above 0"),
        ({"spacing": (1e300, 1e-300)}, "spacing.*in one unit"),
        ({"spacing": (1, np.nan)}, "spacing.*finite"),
        ({"spacing": (1, 1, 1)}, "spacing has 3 entries, but 2 axes"),
        ({"spacing": "1,1"}, "spacing.*not text"),
        ({"axes": (0, 2)}, "axes names axis 2.*Use 0 to 1"),
        ({"axes": (0, -2)}, "axes names an axis twice"),
        ({"axes": ()}, "axes must name 1 to 3"),
        ({"axes": (0.0, 1)}, "axes takes whole"),
        ({"axes": (0, 1), "channel_axis": 1}, "both the channel_axis and in axes"),
        ({"channel_axis": 5}, "channel_axis names axis 5"),
        ({"separate_axes": 0}, "separate_axes.*batch axes"),
        ({"nonnegative": "yes"}, "nonnegative must be one of"),
        ({"max_num_iter": 0}, "max_num_iter.*at least 1"),
        ({"max_num_iter": 2.5}, "max_num_iter.*whole"),
        ({"tol": -1}, "tol.*at least 0"),
        ({"num_workers": 0}, "num_workers.*at least 1"),
        ({"callback": 3}, "callback must be a function"),
    ],
    ids=str,
)
def test_a_bad_argument_is_named_with_what_it_accepts(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        restore(IMAGE, **options)


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (np.full((4, 4), np.nan), "all NaN"),
        (np.ma.masked_all((4, 4)), "all NaN, infinite or masked"),
        (np.zeros((0, 4)), "empty"),
        (IMAGE + 1j, "complex"),
        (np.array(["a", "b"]), "strings"),
        ("cells.tif", "Read the file"),
        (None, "real numbers"),
        (3.0, "single number"),
        ([[1, 2], [3]], "rectangular"),
        (np.array([-1.7e308, 1.7e308]), "Divide it"),
        (np.zeros((2, 5, 6, 7)), r"4 axes.*axes=\(1, 2, 3\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_image_is_refused_with_the_cause(image, words):
    with pytest.raises((ValueError, TypeError), match=words):
        restore(image)


def test_a_job_too_large_is_refused_before_anything_is_read():
    def unreadable():
        raise AssertionError("the image was read")

    huge = da.from_delayed(dask.delayed(unreadable)(), (10_000,) * 3, np.uint16)
    with pytest.raises(MemoryError, match=r"takes about [\d,.]+ GB.*restore_tiled"):
        restore(huge)


@pytest.mark.parametrize("shape", [(10**5,) * 3, (2, 10**7, 10**7), (3, 10**12)], ids=str)
def test_the_memory_of_any_shape_is_known_without_listing_its_blocks(shape):
    """Listing them would take more memory than any machine has."""
    assert Arguments.parse(shape).required_bytes(max) > 12 * math.prod(shape)


def test_a_last_axis_of_three_looks_like_colour(rng):
    with pytest.warns(UserWarning, match="looks like colour.*channel_axis=-1") as record:
        restore(rng.random((8, 8, 3)), 0.1, potential="tv")
    assert record[0].filename == __file__


def test_a_number_for_the_weight_makes_the_rest_plain(rng):
    chosen = restore(rng.poisson(5, (32, 32)), 2).parameters
    assert chosen["weight"] == 2
    assert chosen["order"] == 1
    assert [chosen[key]["name"] for key in ("potential", "noise")] == ["fractional", "gaussian"]


def test_a_weight_of_zero_returns_a_copy():
    u = restore(IMAGE, 0).image
    assert np.array_equal(u, IMAGE)
    assert not np.shares_memory(u, IMAGE)
