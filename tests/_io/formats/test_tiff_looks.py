"""Colour tables, and resolutions that are no pixel size."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from napari_nonconvex import _io

GREEN = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)


@pytest.fixture
def grey(rng):
    return rng.integers(0, 256, (6, 7), dtype=np.uint8)


@pytest.mark.parametrize("imagej", [False, True])
def test_a_lookup_table_stays_with_the_intensities(tmp_path, grey, imagej):
    tifffile.imwrite(tmp_path / "a.tif", grey, colormap=GREEN, imagej=imagej)
    array, metadata = _io.read_image(tmp_path / "a.tif")
    _io.write_image(tmp_path / "b.tif", array.astype(np.float32), metadata)
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert_array_equal(tiff.asarray(), grey)
        assert_array_equal(tiff.pages[0].colormap, GREEN)
        assert (tiff.imagej_metadata["min"], tiff.imagej_metadata["max"]) == (0, 255)
    with pytest.warns(UserWarning, match="shown with a colour table"):
        _io.write_image(tmp_path / "b.ome.tif", array, metadata)


@pytest.mark.parametrize("count", [4, 256])
def test_an_indexed_picture_is_read_as_its_colours(tmp_path, rng, count):
    picture = Image.fromarray(rng.integers(0, 256, (30, 40, 3), dtype=np.uint8)).quantize(count)
    picture.save(tmp_path / "a.tif")
    array, metadata = _io.open_image(tmp_path / "a.tif")
    assert metadata.roles == "YXS"
    assert_array_equal(array, picture.convert("RGB"))
    assert_array_equal(array[3:9, 5, 1:], np.asarray(picture.convert("RGB"))[3:9, 5, 1:])


@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif"])
@pytest.mark.parametrize("imagej", [False, True])
def test_min_is_white_is_written_back(tmp_path, grey, imagej, name):
    tifffile.imwrite(tmp_path / "a.tif", grey, photometric="miniswhite", imagej=imagej)
    array, metadata = _io.read_image(tmp_path / "a.tif")
    _io.write_image(tmp_path / name, array.astype(np.float32), metadata)
    with tifffile.TiffFile(tmp_path / name) as tiff:
        assert_array_equal(tiff.asarray(), grey)
        assert tiff.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE


@pytest.mark.parametrize("suffix", [".tif", ".png"])
@pytest.mark.parametrize("dpi", [72, 96, 300])
def test_dpi_is_no_pixel_size_and_is_written_back(tmp_path, grey, suffix, dpi):
    Image.fromarray(grey).save(tmp_path / f"a{suffix}", dpi=(dpi, dpi))
    array, metadata = _io.read_image(tmp_path / f"a{suffix}")
    assert metadata.voxel_size == metadata.units == (None, None)
    _io.write_image(tmp_path / f"b{suffix}", array, metadata)
    with Image.open(tmp_path / f"b{suffix}") as picture:
        assert_allclose(np.array(picture.info["dpi"], float), dpi, rtol=1e-3)


@pytest.mark.parametrize(
    ("dots", "unit", "micrometres"),
    [(28.35, "centimeter", None), (50800, "inch", 0.5), (125, "centimeter", 80)],
)
def test_a_resolution_counts_by_its_size_and_not_its_unit(tmp_path, grey, dots, unit, micrometres):
    tifffile.imwrite(tmp_path / "a.tif", grey, resolution=(dots, dots), resolutionunit=unit)
    metadata = _io.read_metadata(tmp_path / "a.tif")
    assert metadata.size_of("X", "micrometer") == pytest.approx(micrometres)
    assert metadata.is_calibrated == bool(micrometres)


def test_a_unit_of_intensity_that_is_not_ascii_is_escaped_as_imagej_does(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", np.ones((4, 5), "u2"), imagej=True)
    tifffile.tiffcomment(path, f"{tifffile.tiffcomment(path)}\nvunit=µg\n".encode())
    _io.write_image(tmp_path / "b.tif", *_io.read_image(path))
    assert "vunit=\\u00B5g\n" in tifffile.tiffcomment(tmp_path / "b.tif")
