import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_nonconvex import _io

SUFFIXES = [".tif", ".ome.tif", ".png", ".nii", ".nii.gz"]


@pytest.fixture
def plane(rng):
    return rng.integers(0, 60000, (40, 50), dtype=np.uint16)


def save(path, plane):
    _io.write_image(path, plane, _io.Metadata(plane.shape, "YX"))
    return path


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".dcm"])
@pytest.mark.parametrize("fault", ["empty", "half", "text", "another format"])
def test_a_bad_file_gives_one_line_that_names_it(tmp_path, plane, save_slice, suffix, fault):
    path = tmp_path / f"bad{suffix}"
    save_slice(path, plane, [0, 0, 0]) if suffix == ".dcm" else save(path, plane)
    other = save(tmp_path / ("other.tif" if suffix == ".png" else "other.png"), plane)
    contents = {
        "empty": b"",
        "half": path.read_bytes()[: path.stat().st_size // 2],
        "text": b"<html>Not found</html>\n" * 50,
        "another format": other.read_bytes(),
    }
    path.write_bytes(contents[fault])
    with pytest.raises(ValueError, match=r"\A[^\n]*bad\.[^\n]*\Z"):
        _io.read_image(path)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".ome.zarr", ".TIF", ".Tiff", ".NII.GZ", ".Zarr"])
def test_a_lazy_array_pickles_and_indexes_as_numpy_does(tmp_path, plane, suffix):
    array, _ = _io.open_image(save(tmp_path / f"-a b[1] #%20 é細胞{suffix}", plane))
    array = pickle.loads(pickle.dumps(array))
    for key in np.s_[..., -1, 3:9, 5:5, ::-3, (..., 2), (4, 5), (slice(30, 2, -4), slice(99))]:
        assert_array_equal(array[key], plane[key], strict=True)
    assert_array_equal(array.to_dask(16), plane)


def test_libraries_are_imported_only_when_needed_and_named_when_missing(tmp_path, plane):
    script = f"""
import sys
sys.modules.update(nibabel=None, pydicom=None, zarr=None, tifffile=None, napari=None, qtpy=None)
from napari_nonconvex import _io
_io.read_image({str(save(tmp_path / "a.png", plane))!r})
_io.read_image({str(save(tmp_path / "a.nii", plane))!r})
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stderr.strip().endswith("pip install nibabel")
