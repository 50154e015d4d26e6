import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_nonconvex import _io


def test_a_colour_czi_comes_with_red_first(tmp_path, rng):
    pytest.importorskip("bioio_czi")
    from pylibCZIrw import czi

    rgb = rng.integers(0, 256, (8, 9, 3), dtype=np.uint8)
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(np.ascontiguousarray(rgb[..., ::-1]))
        file.write_metadata()
    array, metadata = _io.read_image(tmp_path / "a.czi")
    assert metadata.roles == "YXS"
    assert_array_equal(array, rgb)


def test_a_part_is_that_of_the_plugins_whole_array(data_folder):
    path = data_folder / "real" / "vendor" / "zeiss_multi_scene.czi"
    reader = pytest.importorskip("bioio_czi").Reader(path)
    array, metadata = _io.open_image(path, 0)
    assert_array_equal(array[1, ..., 3:20, 5], reader.data.squeeze()[1, ..., 3:20, 5])
    assert metadata.channel_names == tuple(reader.channel_names)
    assert metadata.size_of("T") is None
