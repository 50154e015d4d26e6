import csv
import io
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nonconvex import maps


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0), (1,)])
def test_each_row_is_that_of_plain_numpy(rng, axes):
    labels = rng.choice([0, 3, 7, 2**40], (3, 4, 5))
    image, spacing = rng.integers(200, 256, (3, 2, 4, 5), np.uint8), (0.5, 2, 3)[: len(axes)]
    images = {"raw": image[:, 1], "dyes": image}
    table = maps.measure(labels, images, axes=axes, spacing=spacing, channel_axis=1)
    batch, at = [axis for axis in range(3) if axis not in axes], np.indices(labels.shape)
    assert table["voxels"].sum() == np.count_nonzero(labels)
    for values in zip(*table.values(), strict=True):
        row = dict(zip(table, values, strict=True))
        inside = labels == row["label"]
        for axis in batch:
            inside &= at[axis] == row["frame" if len(batch) == 1 else f"frame_{axis}"]
        assert_allclose(row["size"], inside.sum() * np.prod(spacing))
        for axis, step in zip(axes, spacing, strict=True):
            assert_allclose(row[f"centroid_{axis}"], step * at[axis][inside].mean())
        assert_allclose(row["mean_dyes_0"], image[:, 0][inside].mean())
        assert row["total_raw"] == row["total_dyes_1"] == image[:, 1][inside].sum()
        assert row["max_raw"] == image[:, 1][inside].max()
        assert_allclose(row["std_raw"], image[:, 1][inside].std(), atol=1e-12)
        ends = [np.isin(at[axis][inside], (0, labels.shape[axis] - 1)).any() for axis in axes]
        assert row["touches_border"] == any(ends)


def test_the_shape_of_a_turned_ellipse_in_oblong_pixels():
    y, x = np.ogrid[-60:61:2, -60:61]
    table = maps.measure(np.hypot((x + y) / 50, (x - y) / 20) < 2**0.5, spacing=(2, 1))
    found = [table[name][0] for name in ("major_axis", "minor_axis", "elongation")]
    assert_allclose(found, [100, 40, 2.5], rtol=0.02)
    assert not table["touches_border"][0]


def test_the_background_is_local_and_leaves_out_the_glow_and_the_neighbours():
    labels = np.zeros((30, 90), int)
    labels[10:20, 10:20], labels[10:20, 23:33], labels[10:20, 65:75] = 1, 2, 3
    image = np.where(np.arange(90) < 45, 10.0, 30.0) + 50 * ndimage.maximum_filter(labels, 5)
    assert_array_equal(maps.measure(labels, image)["background"], [10, 10, 30])


def test_missing_voxels_count_in_the_size_but_not_in_the_intensity():
    with pytest.warns(UserWarning, match="missing"):
        table = maps.measure([1.0, 1, 1, 2], [2, np.inf, 4, np.nan])
    assert_array_equal(table["voxels"], [3, 1])
    assert_array_equal([table["mean"], table["total"]], [[3, np.nan], [6, np.nan]])
    assert maps.to_csv(table).splitlines()[2].startswith("2,0,3.0,1,1.0,,,,,,")


def test_labels_with_far_apart_parts_take_memory_only_for_their_voxels():
    labels = np.tile(np.arange(1, 2501).reshape(50, 50), (4, 4))
    tracemalloc.start()
    table = maps.measure(labels, labels)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * labels.size
    assert_array_equal(table["centroid_1"], 75 + np.arange(2500) % 50)


def test_no_labels_give_a_table_without_rows():
    table = maps.measure(np.zeros((4, 5), bool), np.ones((4, 5)))
    assert maps.to_csv(table) == (
        "label,frame,centroid_0,centroid_1,voxels,size,mean,total,max,std,background,"
        "major_axis,minor_axis,elongation,touches_border\n"
    )


@pytest.mark.parametrize("name", ["=1+1", "+1", "-A1", "@SUM(A1)", "\t=1", " =1", '=a,"b"\r=c'])
def test_a_formula_stays_text(name):
    text = maps.to_csv({name: [name], "µm": [-0.1]})
    rows = list(csv.reader(io.StringIO(text, newline="")))
    assert rows == [[f"'{name}", "µm"], [f"'{name}", "-0.1"]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: maps.measure([0.5, 1]), "whole numbers"),
        (lambda: maps.measure([-1, 1]), "whole numbers"),
        (lambda: maps.measure([0, 1], {"dye": [[1, 2]]}), "dye has shape"),
        (lambda: maps.measure([1], {"a": [[1]], "a_0": [1]}, channel_axis=0), "Rename"),
        (lambda: maps.to_csv({"a": [1], "b": [1, 2]}), "one length"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
