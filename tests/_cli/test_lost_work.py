"""Inputs and unfinished outputs that change under a tiled run."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_nonconvex import _io
from napari_nonconvex._cli.terminal import ProgressBar

FLAGS = "--weight 0 --memory 1MB --scheduler synchronous"


@pytest.fixture
def movie(rng):
    values = rng.integers(100, 200, (8, 64, 64)).astype("f4")
    for name in ("a.ome.tif", "a.zarr", "a.nii"):
        _io.write_image(name, values, _io.Metadata(values.shape, "TYX"))
    return values


@pytest.fixture
def half_way(monkeypatch):
    """Have something happen once, when half of the tiles are stored."""

    def arrange(*actions):
        due = list(actions)

        def show(_, fraction):
            while fraction >= 0.5 and due:
                due.pop(0)()

        monkeypatch.setattr(ProgressBar, "show", show)

    return arrange


def interrupt():
    raise KeyboardInterrupt


def numbered_files(folder):
    return sorted(path for path in Path(folder).rglob("[0-9]*") if path.is_file())


def empty(paths):
    for path in paths:
        path.write_bytes(b"")


def add_apple_doubles(folder):
    for path in list(folder.rglob("*")):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7Mac OS X\xb0")


DAMAGE = {
    "lost": lambda folder: [p.unlink() for p in numbered_files(folder) if p.suffix != ".done"],
    "empty": lambda folder: empty(p for p in numbered_files(folder) if p.suffix != ".done"),
    "empty journal": lambda folder: empty(numbered_files(folder / "journal")),
    "macOS": add_apple_doubles,
}


@pytest.mark.parametrize("output", ["b.zarr", "b.tif"])
@pytest.mark.parametrize("is_resumed", [False, True])
@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_tiles_are_redone(command, succeed, half_way, movie, output, is_resumed, damage):
    line = f"a.ome.tif {output} {FLAGS}"
    half_way(lambda: DAMAGE[damage](Path(f"{output}.partial")), *[interrupt] * is_resumed)
    if is_resumed:
        assert command(line).code == 130
    assert " tiles of " in succeed(line).out
    assert_array_equal(_io.read_image(output)[0], movie)
    assert not Path(f"{output}.partial").exists()


@pytest.mark.parametrize("part", ["output", "output/0/.zarray", "napari-nonconvex.json"])
def test_a_run_resumes_without_any_one_part(command, succeed, half_way, movie, part):
    half_way(interrupt)
    assert command(f"a.ome.tif b.zarr {FLAGS}").code == 130
    Path("b.zarr.partial", part).rename("purged")
    succeed(f"a.ome.tif b.zarr {FLAGS}")
    assert_array_equal(_io.read_image("b.zarr")[0], movie)


@pytest.mark.parametrize("name", ["a.ome.tif", "a.zarr"])
def test_an_input_that_is_rewritten_gives_no_blend(refuse, succeed, half_way, movie, name):
    header = _io.Metadata(movie.shape, "TYX")
    half_way(lambda: _io.write_image(name, movie + 500, header, overwrite=True))
    assert "changed or vanished" in refuse(f"{name} b.tif {FLAGS}")
    assert not Path("b.tif").exists()
    succeed(f"{name} b.tif {FLAGS}")
    assert_array_equal(_io.read_image("b.tif")[0], movie + 500)


@pytest.mark.parametrize("part", ["a.zarr", "a.zarr/0"])
def test_an_input_that_is_away_for_a_while_gives_no_zeros(refuse, succeed, half_way, movie, part):
    half_way(lambda: shutil.move(part, "away"))
    assert "changed or vanished" in refuse(f"a.zarr b.tif {FLAGS}")
    shutil.move("away", part)
    succeed(f"a.zarr b.tif {FLAGS}")
    assert_array_equal(_io.read_image("b.tif")[0], movie)


def test_an_input_that_is_back_before_the_end_gives_no_zeros(refuse, monkeypatch, movie):
    def show(_, fraction):
        place = Path("away" if 0.3 < fraction < 0.7 else "a.zarr/0")
        if not place.exists():
            next(filter(Path.exists, map(Path, ["away", "a.zarr/0"]))).rename(place)

    monkeypatch.setattr(ProgressBar, "show", show)
    assert "changed or vanished" in refuse(f"a.zarr b.tif {FLAGS}")


def test_a_sidecar_must_not_change_either(refuse, half_way, movie):
    np.savetxt("a.bval", np.zeros(8))
    half_way(lambda: np.savetxt("a.bval", np.ones(8)))
    assert "changed or vanished" in refuse(f"a.nii b.nii {FLAGS}")
