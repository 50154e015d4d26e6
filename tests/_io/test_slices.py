import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_nonconvex import _io


@pytest.fixture
def planes(rng):
    return rng.integers(0, 4000, (12, 6, 7), dtype=np.uint16)


def save(folder, names, planes):
    for name, plane in zip(names, planes, strict=False):
        keys = {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "um"}}
        tifffile.imwrite(folder / f"{name}.tif", plane, **keys)


def test_slices_are_stacked_by_number_and_not_by_alphabet(tmp_path, planes):
    save(tmp_path, [f"60x_{z}" for z in range(12)], planes)
    array, metadata = _io.open_image(tmp_path)
    assert_array_equal(array, planes)
    assert_array_equal(array[9:, 2, 1:5], planes[9:, 2, 1:5])
    assert (metadata.space, metadata.voxel_size) == ((0, 1, 2), (None, 0.25, 0.25))


def test_the_words_in_the_names_say_what_the_axes_are(tmp_path, planes):
    save(tmp_path, [f"a_t{t}_Z{z}_ch0{c}" for t, z, c in np.ndindex(2, 3, 2)], planes)
    array, metadata = _io.read_image(tmp_path)
    assert metadata.roles == "TZCYX"
    assert_array_equal(array, planes.reshape(2, 3, 2, 6, 7))


@pytest.mark.parametrize("names", ["z1 z2 z4", "5 10 20", "a_t0 a_t1 a_t3"])
def test_a_gap_in_the_numbers_is_a_missing_plane(tmp_path, planes, names):
    save(tmp_path, names.split(), planes)
    with pytest.warns(UserWarning, match="1 of 4 files are missing"):
        array, _ = _io.read_image(tmp_path)
    assert_array_equal(array, np.insert(planes[:3].astype(float), 2, np.nan, axis=0))


def test_the_numbers_of_channels_are_only_names(tmp_path, planes):
    save(tmp_path, ["w405", "w488", "w640"], planes)
    assert_array_equal(_io.read_image(tmp_path)[0], planes[:3], strict=True)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("control treated", "more than a number"),
        ("1_1 1_2 2_1 2_2", "what each number counts"),
        ("z1c1 z1c2 z2c1", "missing or repeated"),
        ("z1 z2 z9000000000000", "more gaps than files"),
    ],
)
def test_files_that_are_no_stack_are_refused(tmp_path, planes, names, cause):
    save(tmp_path, names.split(), planes)
    with pytest.raises(ValueError, match=cause):
        _io.open_image(tmp_path)


def test_slices_of_two_sizes_are_refused(tmp_path, planes):
    save(tmp_path, ["1", "2"], [planes[0], planes[1, 1:]])
    with pytest.raises(ValueError, match=r"2\.tif doesn't stack with 1\.tif"):
        _io.open_image(tmp_path)
