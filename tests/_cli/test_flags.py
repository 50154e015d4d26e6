import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_nonconvex import _io, maps, restore
from napari_nonconvex._io import recipes

POISSON = {"name": "poisson", "sigma": 5, "gain": 0.2, "read_noise": 1, "offset": -3}


def test_every_option_of_restore_has_a_flag(command):
    recorded = {"flattening", "psf_info"}  # which only a recipe holds
    names = set(inspect.signature(restore).parameters) - {"image", "callback"} - recorded
    text = command("--help").out
    assert text.isascii()
    assert {name for name in names if f"--{name.replace('_', '-')}" not in text} == set()
    assert not {"--order-turning", "--order-level", "--noise-padding"} & set(text.split())


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--weight 4 --potential-p 0.5", {"weight": 4, "potential": {"name": "power", "p": 0.5}}),
        ("--weight discrepancy --potential tv", {"weight": "discrepancy", "potential": "tv"}),
        ("--weight 4 --order 1.5 --tol 0.01", {"weight": 4, "order": 1.5, "tol": 0.01}),
        ("--weight 4 --order learned", {"weight": 4, "order": "learned"}),
        ("--smoothing 2 --bound 1.5", {"smoothing": 2, "bound": 1.5}),
        (
            "--weight 4 --noise-sigma 5 --noise-gain 0.2 --noise-read-noise 1 --noise-offset -3 "
            "--noise-correlation 0.1 0.3",
            {"weight": 4, "noise": POISSON | {"correlation": [0.1, 0.3]}},
        ),
        (
            "--weight 4 --solver gnc --no-solver-polish --nonnegative --axes X --num-workers 1 "
            "--max-num-iter 2",
            {
                "weight": 4,
                "solver": {"name": "gnc", "polish": False},
                "nonnegative": True,
                "axes": 1,
                "max_num_iter": 2,
            },
        ),
    ],
)
def test_flags_and_the_recipes_that_they_leave_give_what_restore_gives(
    succeed, image, flags, options
):
    expected = restore(image, **options)
    printed = succeed(f"a.tif b.tif --save-recipe b.json {flags}").out
    assert f"weight {expected.weight:.4g}" in printed
    assert recipes.load("b.json") == _io.load_recipe("b.tif") == expected.parameters
    succeed("a.tif c.tif --recipe b.json")
    succeed("a.tif d.tif --recipe b.tif")
    for name in "bcd":
        assert_array_equal(tifffile.imread(f"{name}.tif"), expected.image)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--weight -1", "--weight: must be auto, discrepancy, or a finite number"),
        ("--weight nan", "--weight: must be"),
        ("--potential tw", "fractional"),
        ("--order 3", "learned, or a number from 1 to 2"),
        ("--smoothing 0", "--smoothing: must be a finite number above 0"),
        ("--order 2 --order-num-iter 1", "--order-num-iter doesn't go with order 2"),
        ("--potential tv --potential-scale 2", "no parameter 'scale'"),
        ("--potential-p 7", "at most 2"),
        ("--spacing 1 0", "spacing must be a finite number above 0"),
        ("--spacing 1 nan", "spacing must be a finite number above 0"),
        ("--spacing 1 1 1", "spacing has 3 entries"),
        ("--axes Z", "the file has axes YX"),
        ("--memory 8", "such as 8GB"),
        ("--scheduler slurm", "--scheduler must be threads"),
        ("--format png", "contradicts"),
        ("--recipe none.json", "none.json"),
        ("c.tif", "Put a pattern in quotes"),
    ],
)
def test_a_bad_flag_is_named(refuse, image, flags, words):
    assert words in refuse(f"a.tif b.tif {flags}")
    assert [path.name for path in Path().iterdir()] == ["a.tif"]


def test_a_flag_wins_over_a_recipe_from_windows(succeed, image):
    text = json.dumps({"version": 1, "weight": 9, "potential": "tv"}, indent=2)
    Path("r.json").write_text(text, encoding="utf-8-sig", newline="\r\n")
    succeed("a.tif b.tif --recipe r.json --weight 3")
    assert_array_equal(tifffile.imread("b.tif"), restore(image, 3, potential="tv").image)


@pytest.mark.parametrize(
    ("text", "words"), [('{"wait": 1}', "key 'wait'"), ('{"version": 9}', "version 9 is newer")]
)
def test_a_bad_recipe_is_named(refuse, image, text, words):
    Path("r.json").write_text(text)
    assert words in refuse("a.tif b.tif --recipe r.json")


def test_a_recipe_from_a_stack_finds_the_space_of_a_hyperstack(succeed, rng):
    values = rng.normal(100, 5, (2, 5, 2, 9, 10)).astype("f4")
    tifffile.imwrite("in.tif", values, imagej=True, metadata={"axes": "TZCYX"})
    tuned = restore(values[1, :, 0], 5, potential="tv")
    recipes.save("r.json", tuned.parameters)
    assert "[1, 3, 4] are smoothed" in succeed("in.tif out.tif --recipe r.json").err
    assert_array_equal(tifffile.imread("out.tif")[1, :, 0], tuned.image)


def test_the_maps_are_those_of_the_library(succeed, image):
    succeed("a.tif b.tif --weight 15 --potential-scale 10 --edges --topographic --regions")
    result = restore(image, 15, potential={"name": "fractional", "scale": 10})
    assert_array_equal(tifffile.imread("b_edges.tif"), result.edge_weights)
    assert_array_equal(tifffile.imread("b_topographic.tif"), maps.level_lines(result.image))
    assert tifffile.imread("b_regions.tif").max() == 6


def test_an_integer_type_warns_if_it_clips(through_tiff):
    result, warnings = through_tiff(np.array([[-4.0, 1.6, 300]]), "--weight 0 --dtype uint8")
    assert_array_equal(result, np.array([[0, 2, 255]], np.uint8), strict=True)
    assert "2 voxels lie outside the range of uint8" in warnings


def test_progress_shows_the_time_left_and_no_qt_is_imported(in_a_process, image):
    modules = "{'napari', 'qtpy', 'PyQt6', 'PySide6', 'zarr', 'nibabel', 'pydicom'}"
    run = in_a_process(
        "a.tif b.tif --weight 9",
        before="sys.stderr.isatty = lambda: True",
        after=f"assert not {modules} & set(sys.modules)",
    )
    assert run.code == 0, run.err
    assert "100%" in run.err
    assert " left" in run.err
