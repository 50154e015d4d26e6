import errno
import shutil
from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import _io
from napari_nonconvex._io import partial, write
from napari_nonconvex._io.formats import tiff

SUFFIXES = [".tif", ".ome.tif", ".nii", ".nii.gz", ".ome.zarr"]
METADATA = _io.Metadata(
    (2, 5, 3, 8, 9),
    "TZCYX",
    (4.0, 1.5, None, 0.25, 0.5),
    ("second", "um", None, "um", "um"),
    (0, 3, 0, -1, 20),
    parameters={"weight": 2.5, "potential": {"name": "tv"}},
)


@pytest.fixture
def values(rng):
    return rng.normal(100, 30, METADATA.shape).astype(np.float32)


def read_back(path):
    array, metadata = _io.read_image(path)
    order = metadata.order(METADATA.roles)
    return array.transpose(order), metadata.select(order)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("lazy", [False, True])
def test_values_geometry_and_recipe_survive(tmp_path, monkeypatch, values, suffix, lazy):
    monkeypatch.setattr(write, "_SLAB_VOXELS", 200)
    data = da.from_array(values, (1, (2, 3), 3, 5, 9)) if lazy else values
    assert _io.write_image(tmp_path / f"a{suffix}", data, METADATA)
    array, metadata = read_back(tmp_path / f"a{suffix}")
    assert_array_equal(array, values, strict=True)
    for name in ("roles", "voxel_size", "units", "parameters"):
        assert getattr(metadata, name) == getattr(METADATA, name)
    assert_allclose(metadata.origin, METADATA.origin)
    assert [path.name for path in tmp_path.iterdir()] == [f"a{suffix}"]


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".png", ".ome.zarr"])
@pytest.mark.parametrize("samples", [3, 4])
def test_colour_stays_colour(tmp_path, rng, suffix, samples):
    colour = rng.integers(0, 255, (6, 7, samples), dtype=np.uint8)
    _io.write_image(tmp_path / f"a{suffix}", colour, _io.Metadata(colour.shape, "YXS"))
    array, metadata = _io.read_image(tmp_path / f"a{suffix}")
    assert_array_equal(array.transpose(metadata.order("YXS")), colour)


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr"])
def test_the_input_type_is_rounded_and_clipped_with_a_warning(tmp_path, suffix):
    data = np.array([[-3.0, -0.4, 1.6, 254.7, 300.0, np.nan]])
    metadata = _io.Metadata(data.shape, "YX", stored_dtype=np.dtype(np.uint8))
    with pytest.warns(UserWarning, match="2 voxels lie outside|1 missing") as caught:
        _io.write_image(tmp_path / f"a{suffix}", data, metadata, dtype="input")
    assert len(caught) == 2
    expected = np.array([[0, 0, 2, 255, 255, 0]], np.uint8)
    assert_array_equal(_io.read_image(tmp_path / f"a{suffix}")[0], expected, strict=True)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_nothing_is_overwritten_unasked(tmp_path, values, suffix):
    path = tmp_path / f"a{suffix}"
    _io.write_image(path, values, METADATA)
    with pytest.raises(FileExistsError, match="--overwrite"):
        _io.write_image(path, values + 1, METADATA)
    assert_array_equal(read_back(path)[0], values)
    _io.write_image(path, values + 1, METADATA, overwrite=True)
    assert_array_equal(read_back(path)[0], values + 1)


@pytest.mark.parametrize("folder", ["a.zarr", "a.zarr.partial"])
def test_a_folder_of_other_things_is_never_removed(tmp_path, values, folder):
    (tmp_path / folder).mkdir()
    (tmp_path / folder / "thesis.txt").write_text("mine")
    with pytest.raises(FileExistsError):
        _io.write_image(tmp_path / "a.zarr", values, METADATA, overwrite=True)
    assert (tmp_path / folder / "thesis.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "add"),
    [
        ("labels", lambda group: group.create_group("labels")),
        ("7", lambda group: group.create_array("7", shape=(2,), dtype="u1")),
        ("the attribute donor", lambda group: group.attrs.update(donor="A")),
    ],
)
def test_what_was_added_to_a_zarr_is_never_removed(tmp_path, values, name, add):
    path = tmp_path / "a.zarr"
    _io.write_image(path, values, METADATA)
    add(zarr.open_group(path, mode="r+"))
    with pytest.raises(FileExistsError, match=f"also holds {name},"):
        _io.write_image(path, values + 1, METADATA, overwrite=True)
    assert_array_equal(read_back(path)[0], values)


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, values):
    def fill_up(file, *_):
        file.write_bytes(b"II*\0")
        raise OSError(errno.ENOSPC, "No space left on device")

    _io.write_image(tmp_path / "a.tif", values, METADATA)
    monkeypatch.setattr(tiff, "write", fill_up)
    with pytest.raises(OSError, match="No space"):
        _io.write_image(tmp_path / "a.tif", values + 1, METADATA, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]
    assert_array_equal(read_back(tmp_path / "a.tif")[0], values)


def test_an_output_larger_than_the_disk_is_refused_at_once(tmp_path):
    huge = np.broadcast_to(np.float32(0), (10**6,) * 3)
    with pytest.raises(OSError, match="needs 4,000,000,000,000 MB"):
        _io.write_image(tmp_path / "a.nii", huge, _io.Metadata(huge.shape, "ZYX"))


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr"])
@pytest.mark.parametrize("same", [True, False])
def test_a_cancelled_write_resumes_only_the_same_work(tmp_path, values, suffix, same):
    computed = []

    def work(block, offset):
        computed.append(offset)
        return block + offset

    work.__dask_tokenize__ = lambda: "work"  # whatever `computed` holds

    def lazy(offset):
        blocks = da.from_array(values, (1, 1, 3, 8, 9))
        return blocks.map_blocks(work, offset, meta=values[:0], name=f"plus-{offset}")

    path = tmp_path / f"a{suffix}"
    with dask.config.set(scheduler="synchronous"):
        assert not _io.write_image(path, lazy(1), METADATA, callback=lambda done: done >= 0.4)
        assert not path.exists()
        assert len(computed) == 4
        offset = 1 if same else 2
        assert _io.write_image(path, lazy(offset), METADATA)
    assert len(computed) == (10 if same else 14)
    assert_array_equal(read_back(path)[0], values + offset)


def test_two_runs_cannot_write_one_output(tmp_path, values):
    def second_run(fraction):
        with pytest.raises(OSError, match=r"another run|being used"):
            _io.write_image(tmp_path / "a.zarr", values + 1, METADATA)

    _io.write_image(tmp_path / "a.zarr", values, METADATA, callback=second_run)
    assert_array_equal(read_back(tmp_path / "a.zarr")[0], values)


def test_unknown_axes_are_named_from_the_right(tmp_path, values):
    metadata = replace(METADATA.select([0, 1, 3, 4]), roles="QQQQ")
    _io.write_image(tmp_path / "a.zarr", values[:, :, 0], metadata)
    assert _io.read_metadata(tmp_path / "a.zarr").roles == "TZYX"


@pytest.mark.parametrize(
    ("names", "lazy", "copies"),
    [("a.tif", False, 1), ("a.tif", True, 2), ("a.tif b.tif", False, 2), ("a.tif b.tif", True, 3)],
)
def test_the_disk_must_hold_every_copy_that_stands_at_once(
    tmp_path, monkeypatch, values, names, lazy, copies
):
    data = da.from_array(values) if lazy else values
    outputs = [_io.Output(tmp_path / name, data, METADATA) for name in names.split()]
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=free))
    free = copies * values.nbytes - 1
    with pytest.raises(OSError, match="Make room"):
        _io.write_images(outputs)
    assert not list(tmp_path.iterdir())
    free += 1
    assert _io.write_images(outputs)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), OSError("9 requested")])
def test_a_full_disk_names_the_output(tmp_path, monkeypatch, values, error):
    def fill_up(*_):
        raise error

    monkeypatch.setattr(np, "save", fill_up)
    with pytest.raises(OSError, match=r"a\.tif could not be written: (No space|9 requested)"):
        _io.write_image(tmp_path / "a.tif", da.from_array(values), METADATA)


def test_a_second_run_leaves_the_first_ones_tiles(tmp_path):
    with partial.Partial(tmp_path / "a.tif", "first", {"tile": 1}) as first:
        (first.blocks / "0.npy").touch()
        with pytest.raises(FileExistsError, match="another run"):
            partial.Partial(tmp_path / "a.tif", "second").__enter__()
        assert (first.blocks / "0.npy").exists()
        assert _io.unfinished_plan(tmp_path / "a.tif") == {"tile": 1}


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".ome.zarr"])
@pytest.mark.parametrize(
    ("name", "kept"),
    [
        *((name, name) for name in ("<b>&amp;\"']]>{0}%s\\", "a\r\n\tb=1", "µ細胞🔬\uf8f0\uf8f1")),
        ("a\0\x1b\udce9\uffff", "a\ufffd\ufffd\ufffd\ufffd"),
    ],
)
def test_any_name_gives_a_well_formed_file(tmp_path, values, suffix, name, kept):
    metadata = replace(METADATA, channel_names=(name, "b", "c"))
    if suffix == ".ome.tif":
        metadata = replace(metadata, dialect="ome", native={"Name": name, "Description": name})
    _io.write_image(tmp_path / f"a{suffix}", values, metadata)
    array, header = read_back(tmp_path / f"a{suffix}")
    assert_array_equal(array, values)
    assert header.channel_names == (kept, "b", "c")
    assert header.native.get("Name", kept) == header.native.get("Description", kept) == kept
