"""Batches, tiles, and runs that are cut short."""

import json
import os
import platform
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import _io, maps, restore
from napari_nonconvex._batch.one_file import FileRestoration
from napari_nonconvex._pipeline.tiles import graph
from napari_nonconvex._pipeline.tiles.tiling import Tiling

TV = "--weight 5 --potential tv"
TILED = f"{TV} --memory 2MB"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and resource limits")


def tv(image, **options):
    return restore(image, 5, potential="tv", **options).image


def names(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.fixture
def night(image):
    Path("night").mkdir()
    for number in range(3):
        tifffile.imwrite(f"night/{number}.tif", image + number)


@pytest.fixture
def large(rng, truth):
    values = rng.normal(np.tile(truth, (5, 5)), 5).astype("u2")
    _io.write_image("large.zarr", values, _io.Metadata(values.shape, "YX"))
    return values


def spy_on(monkeypatch, owner, name, interrupt_at=None):
    """Count the calls of a function, and press Ctrl-C at one of them."""
    calls, original = [], getattr(owner, name)

    def spy(*arguments, **options):
        calls.append(arguments)
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, spy)
    return calls


def test_a_batch_goes_on_past_a_bad_file_and_lists_it(command, night, image):
    Path("night/1.tif").write_bytes(b"II*\0")
    Path("night/notes.txt").write_text("no image")
    run = command(f"night out {TV}")
    assert run.code == 1
    assert "2 restored, 0 done earlier, 1 failed" in run.out
    assert run.err.splitlines()[-1].startswith(f"failed: {Path('night/1.tif')}: ")
    assert names("out") == ["0.tif", "2.tif"]
    assert_array_equal(tifffile.imread("out/2.tif"), tv(image + 2))


def test_a_pattern_keeps_the_folders_and_passes_over_its_own_outputs(succeed, night):
    succeed(f"**/*.tif out {TV}")
    assert (names("out"), names("out/night")) == (["a.tif", "night"], names("night"))
    assert "0 restored, 4 done earlier" in succeed(f"**/*.tif out {TV}").out


@pytest.mark.parametrize("flags", ["", "--overwrite"])
def test_an_interrupted_batch_resumes(command, succeed, monkeypatch, night, image, flags):
    if flags:
        succeed("night out --weight 0")
    spy_on(monkeypatch, FileRestoration, "choose", interrupt_at=3)
    assert command(f"night out {TV} {flags}").code == 130
    assert "1 restored, 2 done earlier" in succeed(f"night out {TV} {flags}").out
    assert names("out") == names("night")
    for number in range(3):
        assert_array_equal(tifffile.imread(f"out/{number}.tif"), tv(image + number))


def test_an_output_of_other_settings_or_other_data_is_not_taken_as_done(
    command, succeed, night, image
):
    succeed(f"night out {TV}")
    assert "3 failed" in command("night out --weight 6 --potential tv").out
    tifffile.imwrite("night/1.tif", image[1:])
    assert "2 done earlier, 1 failed" in command(f"night out {TV}").out


def test_a_later_batch_adds_a_map(succeed, night):
    succeed(f"night out {TV}")
    succeed(f"night out {TV} --edges")
    assert len(names("out")) == 6


def test_two_inputs_with_one_output_are_told_apart(command, night, image):
    shutil.copy("night/1.tif", "night/0.tiff")
    assert "has the same output" in command(f"night out {TV} --format nii").err
    assert_array_equal(_io.read_image("out/0.nii")[0], tv(image))


def test_nothing_is_overwritten_unasked(refuse, succeed, image):
    Path("b_edges.tif").write_text("mine")
    assert "--overwrite" in refuse(f"a.tif b.tif {TV} --edges")
    assert (names(), Path("b_edges.tif").read_text()) == (["a.tif", "b_edges.tif"], "mine")
    succeed(f"a.tif b.tif {TV} --edges --overwrite")
    assert tifffile.imread("b_edges.tif").shape == image.shape


@pytest.mark.parametrize(
    "line", ["a.tif a.tif", "a.tif .", "a.tif link.tif", "a.tif b.tif --save-recipe a.tif"]
)
def test_an_input_is_never_overwritten(refuse, image, line):
    os.link("a.tif", "link.tif")
    assert "would replace or change an input" in refuse(f"{line} {TV} --overwrite")
    assert_array_equal(tifffile.imread("a.tif"), image)


@pytest.mark.parametrize("output", ["b.zarr", "b.tif", "b.nii.gz --scheduler processes"])
def test_what_does_not_fit_goes_in_tiles(succeed, large, output):
    assert " tiles of " in succeed(f"large.zarr {output} {TILED}").out
    assert_allclose(_io.read_image(output.split()[0])[0], tv(large), atol=0.5)


def test_a_nonconvex_model_in_a_small_memory_gets_a_leaner_overlap(succeed, large, recipe_of):
    flags = "--weight 15 --potential-scale 10 --noise-sigma 5 --memory 2MB"
    printed = succeed(f"large.zarr b.zarr {flags}").out
    result, header = _io.read_image("b.zarr")
    usual = Tiling.of(large, recipe_of(large, **header.parameters)).margins[0]
    assert f"overlapping by ({(usual + 5) // 2}," in printed
    assert np.std(result - restore(large, **header.parameters).image) < 0.02 * 5


def test_tiles_give_the_maps_too(succeed, large):
    succeed(f"large.zarr b.zarr {TILED} --edges --topographic --regions")
    result, edges, lines, regions = (
        _io.read_image(f"b{name}.zarr")[0] for name in ("", "_edges", "_topographic", "_regions")
    )
    assert_allclose(edges, restore(large, 5, potential="tv").edge_weights, atol=0.05)
    assert np.mean((lines > 0) != (maps.level_lines(result) > 0)) < 0.05
    assert_array_equal(regions, maps.label_regions(result))


@pytest.mark.parametrize("axes", ["YXS", "CYX"])
def test_tiles_of_colours_and_of_channels_give_what_the_whole_does(succeed, rng, truth, axes):
    values = rng.normal(np.tile(truth, (3, 3)), 5, (4, 120, 135)).astype("u1")
    values = np.moveaxis(values, 0, -1) if axes == "YXS" else values
    _io.write_image("a.tif", values, _io.Metadata(values.shape, axes))
    succeed(f"a.tif whole.tif {TV} --edges --topographic")
    assert " tiles of " in succeed(f"a.tif tiled.tif {TILED} --edges --topographic").out
    for name, most in (("", 0.05), ("_edges", 0.005), ("_topographic", 0.3)):
        tiled, whole = (tifffile.imread(f"{how}{name}.tif") for how in ("tiled", "whole"))
        assert np.abs(tiled.astype(float) - whole).mean() < most


@pytest.mark.parametrize("output", ["b.zarr", "b.tif"])
def test_interrupted_tiles_resume(command, succeed, monkeypatch, large, output):
    line = f"large.zarr {output} {TILED} --scheduler synchronous"
    calls = spy_on(monkeypatch, graph, "restore_block", interrupt_at=4)
    assert command(line).code == 130
    assert not Path(output).exists()
    printed = succeed(line).out
    assert "resuming" in printed
    assert f" {len(calls) - 1} tiles" in printed
    assert_allclose(_io.read_image(output)[0], tv(large), atol=0.5)
    assert names() == [output, "large.zarr"]


def test_tiles_of_an_input_that_has_changed_are_not_kept(command, succeed, monkeypatch, large):
    line = f"large.zarr b.zarr {TILED} --scheduler synchronous"
    spy_on(monkeypatch, graph, "restore_block", interrupt_at=4)
    command(line)
    _io.write_image("large.zarr", large + 9, _io.Metadata(large.shape, "YX"), overwrite=True)
    assert "resuming" not in succeed(line).out
    assert_allclose(_io.read_image("b.zarr")[0], tv(large + 9), atol=0.5)


@posix
@pytest.mark.parametrize(("name", "code"), [("SIGKILL", -9), ("SIGTERM", 130)])
def test_a_killed_run_leaves_no_output_and_resumes(in_a_process, succeed, large, name, code):
    kill = (
        "from napari_nonconvex._cli.terminal import ProgressBar\n"
        f"ProgressBar.show = lambda _, done: done > 0.3 and os.kill(os.getpid(), signal.{name})"
    )
    assert in_a_process(f"large.zarr b.zarr {TILED}", before=kill).code == code
    assert names() == ["b.zarr.partial", "large.zarr"]
    assert "resuming" in succeed(f"large.zarr b.zarr {TILED}").out
    assert_allclose(_io.read_image("b.zarr")[0], tv(large), atol=0.5)


@posix
def test_a_full_disk_leaves_the_old_output(succeed, refuse, image):
    import resource

    succeed(f"a.tif b.tif {TV}")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))
    try:
        error = refuse("a.tif b.tif --weight 0 --overwrite")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "b.tif could not be written" in error
    assert names() == ["a.tif", "b.tif"]
    assert_array_equal(tifffile.imread("b.tif"), tv(image))


@pytest.fixture
def by_an_older_release(monkeypatch, command):
    def run(line):
        with monkeypatch.context() as patch:
            for module in ("_io.note", "_io.partial", "_batch.one_file"):
                patch.setattr(f"napari_nonconvex.{module}.RELEASE", "0.0.9")
            return command(line)

    return run


def test_a_batch_does_not_mix_releases(command, succeed, by_an_older_release, night):
    by_an_older_release(f"night out {TV}")
    run = command(f"night out {TV}")
    assert "3 failed" in run.out
    assert "by another release" in run.err
    assert "3 restored" in succeed(f"night out {TV} --overwrite").out


def test_the_tiles_of_an_older_release_are_redone(succeed, by_an_older_release, monkeypatch, large):
    line = f"large.zarr b.tif {TILED} --scheduler synchronous"
    calls = spy_on(monkeypatch, graph, "restore_block", interrupt_at=4)
    by_an_older_release(line)
    run = succeed(line)
    assert "started afresh" in run.err
    assert f" {len(calls) - 4} tiles" in run.out
    assert_allclose(_io.read_image("b.tif")[0], tv(large), atol=0.5)


def test_a_file_of_no_known_format_is_named(succeed, night):
    Path("night/cells.oib").write_bytes(b"of another vendor")
    assert "cells.oib" in succeed(f"night out {TV}").err
    assert "cells.oib" in succeed(f"night/* out {TV}").err


def test_a_folder_of_slices_is_one_stack_if_the_output_is_a_file(succeed, refuse, night, image):
    succeed(f"night b.tif {TV}")
    assert_array_equal(tifffile.imread("b.tif"), tv(np.stack([image, image + 1, image + 2])))
    assert "would replace or change an input" in refuse(f"night night/1.tif {TV} --overwrite")


@pytest.fixture
def diffusion(image):
    _io.write_image("scans/dwi.nii.gz", image, _io.Metadata(image.shape, "YX"))
    for suffix in ("bval", "bvec", "json"):
        Path(f"scans/dwi.{suffix}").write_text(suffix)


def test_sidecars_follow_their_image(succeed, diffusion):
    assert "Skipped" not in succeed(f"scans out {TV}").err
    assert names("out") == names("scans")
    Path("out/dwi.bvec").unlink()
    assert "1 done earlier" in succeed(f"scans out {TV}").out
    assert Path("out/dwi.bvec").read_text() == "bvec"


def test_an_output_is_not_done_once_a_sidecar_has_changed(command, succeed, diffusion):
    succeed(f"scans out {TV}")
    Path("scans/dwi.bval").write_text("corrected")
    assert "other data, sidecars or settings" in command(f"scans out {TV}").err
    succeed(f"scans out {TV} --overwrite")
    assert Path("out/dwi.bval").read_text() == "corrected"


def test_a_map_does_not_replace_the_output_of_another_input(command, night, image):
    shutil.copy("a.tif", "night/0_edges.tif")
    assert "another input's output" in command(f"night out {TV} --edges --overwrite").err
    assert_array_equal(tifffile.imread("out/0_edges.tif"), tv(image))


@pytest.mark.parametrize("paths", ["b.tif b.tif", "b.tif b_edges.tif", "b.zarr b.zarr/.zattrs"])
def test_a_recipe_does_not_replace_an_output(refuse, image, paths):
    output, recipe = paths.split()
    assert "names an image" in refuse(f"a.tif {output} --save-recipe {recipe} --edges --overwrite")


@pytest.mark.parametrize(
    ("stated", "used"),
    [((2, 0.1, 0.1), (20, 1, 1)), ((None, 0.1, 0.1), (3, 1, 1)), ((None,) * 3, (3, 1, 1))],
)
def test_a_recipes_voxel_size_only_fills_what_the_file_leaves_open(succeed, rng, stated, used):
    stack = rng.normal(100, 5, (5, 12, 12)).astype("f4")
    units = tuple(size and "um" for size in stated)
    _io.write_image("a.ome.tif", stack, _io.Metadata(stack.shape, "ZYX", stated, units))
    recipe = {"weight": 5, "potential": "tv", "axes": [0, 1, 2], "spacing": [3, 1, 1]}
    Path("recipe.json").write_text(json.dumps(recipe))
    succeed("a.ome.tif b.tif --recipe recipe.json")
    assert_array_equal(tifffile.imread("b.tif"), tv(stack, spacing=used))


def test_a_recipes_psf_for_other_pixels_is_doubted(succeed, image):
    _io.write_image("a.ome.tif", image, _io.Metadata(image.shape, "YX", (0.2, 0.2), ("um", "um")))
    recipe = {"weight": 5, "potential": "tv", "max_num_iter": 1, "psf": [[0, 1, 2, 1, 0]]}
    for size in (0.1, 0.2):
        Path("recipe.json").write_text(json.dumps(recipe | {"spacing": [size, size]}))
        warnings = succeed("a.ome.tif b.tif --recipe recipe.json --overwrite").err
        assert ("PSF is not resampled" in warnings) == (size == 0.1)


def test_a_sidecar_replaces_no_other_file(succeed, refuse, diffusion):
    Path("b.bval").write_text("mine")
    assert "another scan's gradient table" in refuse(f"scans/dwi.nii.gz b.nii {TV}")
    assert (Path("b.bval").read_text(), Path("b.nii").exists()) == ("mine", False)
    warnings = succeed(f"scans/dwi.nii.gz c.nii {TV} --save-recipe c.json").err
    assert warnings.count("is not copied") == 1
    assert Path("c.bvec").read_text() == "bvec"
    assert _io.load_recipe("c.json")["weight"] == 5


def test_overwriting_removes_the_gradients_of_the_scan_that_it_replaces(succeed, refuse, diffusion):
    succeed(f"scans/dwi.nii.gz b.nii {TV}")
    assert "belongs to b.nii" in refuse(f"a.tif b.nii.gz {TV} --overwrite")
    assert Path("b.bvec").exists()
    succeed(f"a.tif b.nii {TV} --overwrite")
    assert not list(Path().glob("b.bv*"))


@pytest.mark.parametrize("line", ["night out", "night/0.tif out/0.tif"])
def test_the_next_run_tidies_up_after_a_kill_just_after_the_rename(
    in_a_process, command, night, line
):
    kill = (
        "from napari_nonconvex._io.partial import Partial\n"
        "Partial._clear = lambda self: self.final.exists() and os._exit(9)"
    )
    assert in_a_process(f"{line} {TV}", before=kill).code == 9
    assert names("out") == ["0.tif", "0.tif.partial"]
    command(f"{line} {TV}")
    assert not list(Path("out").glob("*.partial"))


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has these arenas")
def test_the_threads_of_a_run_share_one_heap(image, in_a_process):
    report = "import ctypes; ctypes.CDLL(None).malloc_stats()"
    run = in_a_process(f"a.tif b.zarr {TILED}", after=report)
    assert (run.code, run.err.count("Arena ")) == (0, 1)
