"""OME-TIFFs of several files, several images, other axes or missing planes."""

import re
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_nonconvex import _io
from napari_nonconvex._batch.options import options_for
from napari_nonconvex._batch.pairs import pairs_of

START = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">'


@pytest.fixture
def volume(rng):
    return rng.integers(0, 4000, (5, 24, 10), dtype=np.uint16)


def image_xml(names, size=0.25):
    """An Image element with a slice in each of some files."""
    runs = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="{n}">urn:uuid:{n}</UUID></TiffData>'
        for z, n in enumerate(names)
    )
    sizes = f'SizeX="10" SizeY="24" SizeZ="{len(names) or 1}" SizeC="1" SizeT="1"'
    return (
        f'<Image><Pixels DimensionOrder="XYZTC" Type="uint16" {sizes} PhysicalSizeX="{size}">'
        f"{runs or '<MetadataOnly/>'}</Pixels></Image>"
    )


def save_set(folder, volume, holder=None, describe=image_xml):
    """A file for each slice. The XML is in each, or only in the file named `holder`."""
    paths = [folder / f"{z}.ome.tif" for z in range(len(volume))]
    body = describe([path.name for path in paths])
    if holder and holder.endswith(".ome"):
        (folder / holder).write_text(f"{START.format(holder)}{body}</OME>")
    for path, plane in zip(paths, volume, strict=True):
        own = body if holder in (None, path.name) else f'<BinaryOnly MetadataFile="{holder}"/>'
        xml = f"{START.format(path.name)}{own}</OME>"
        tifffile.imwrite(path, plane, description=xml, metadata=None, rowsperstrip=4)
    return paths


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("holder", [None, "a.companion.ome", "3.ome.tif"])
def test_every_file_of_a_set_stands_for_the_whole(tmp_path, volume, holder):
    save_set(tmp_path, volume, holder)
    for path in tmp_path.iterdir():
        array, metadata = _io.open_image(path)
        assert_array_equal(array, volume)
        assert_array_equal(array[1:, 9:14, 2:], volume[1:, 9:14, 2:])
        assert (metadata.roles, metadata.size_of("X")) == ("ZYX", 0.25)
    assert len(pairs_of(str(tmp_path), tmp_path / "out", None)[0]) == 1


def test_a_change_to_any_file_of_a_set_changes_its_stamp(tmp_path, volume):
    paths = save_set(tmp_path, volume)
    before = _io.open_image(paths[0])[0].stamp
    paths[2].write_bytes(paths[2].read_bytes() + bytes(2))
    assert _io.open_image(paths[0])[0].stamp != before


def test_each_image_of_a_set_is_restored_once_from_its_own_files(tmp_path, volume):
    paths = save_set(tmp_path, volume, describe=lambda n: image_xml(n[:2]) + image_xml(n[2:], 0.5))
    pairs, _ = pairs_of(str(tmp_path), tmp_path / "out", None)
    assert [pair.source for pair in pairs] == [paths[0], paths[2]]
    array, metadata = _io.read_image(paths[2])
    assert_array_equal(array, volume[2:])
    assert metadata.size_of("X") == 0.5


def test_an_image_without_pixels_lends_no_metadata(tmp_path, volume):
    paths = save_set(tmp_path, volume, describe=lambda names: image_xml([], 9) + image_xml(names))
    assert _io.read_metadata(paths[0]).size_of("X") == 0.25


def test_a_set_that_lacks_files_gives_what_is_there(tmp_path, volume):
    paths = save_set(tmp_path, volume)
    paths[1].unlink()
    paths[4].unlink()
    with pytest.warns(UserWarning, match="3 of 5 planes.*NaN"):
        array, _ = _io.read_image(paths[0])
    assert_array_equal(array[[0, 2, 3]], volume[[0, 2, 3]])
    assert_array_equal(np.isnan(array).all((1, 2)), [False, True, False, False])


def test_a_file_without_its_companion_is_read_alone(tmp_path, volume):
    paths = save_set(tmp_path, volume, "a.companion.ome")
    (tmp_path / "a.companion.ome").unlink()
    with pytest.warns(UserWarning, match="a.companion.ome"):
        assert_array_equal(_io.read_image(paths[2])[0], volume[2])


def claim(path, volume, frames):
    tifffile.imwrite(path, volume, metadata={"axes": "TYX"})
    xml = re.sub('(SizeT|PlaneCount)="5"', rf'\1="{frames}"', tifffile.tiffcomment(path))
    tifffile.tiffcomment(path, xml.encode())
    return path


def test_an_acquisition_that_stopped_early_gives_its_frames(tmp_path, volume):
    with pytest.warns(UserWarning, match="5 of 900 planes"):
        array, _ = _io.read_image(claim(tmp_path / "a.ome.tif", volume, 900))
    assert_array_equal(array, volume, strict=True)


def test_xml_that_claims_terabytes_is_refused_unread(tmp_path, volume):
    with pytest.raises(ValueError, match="claims 4,800,000,000,000 bytes"):
        _io.open_image(claim(tmp_path / "a.ome.tif", volume, 10**10))


@pytest.mark.parametrize("roles", ["HYX", "RYX", "OYX", "TRYX", "RTYX", "CHZYX", "RTZCYX"])
def test_other_axes_are_neither_smoothed_nor_renamed(tmp_path, rng, roles):
    values = rng.random((2, 3, 4, 5, 6, 7)[-len(roles) :], np.float32)
    _io.write_image(tmp_path / "a.tif", values, _io.Metadata(values.shape, roles))
    array, metadata = _io.read_image(tmp_path / "a.tif")
    assert_array_equal(array.transpose(metadata.order(roles)), values)
    smoothed = {metadata.roles[axis] for axis in options_for(metadata, {}, {})["axes"]}
    assert smoothed == set(roles) & set("ZYX")


def test_other_axes_in_other_formats(tmp_path, volume):
    metadata = _io.Metadata(volume.shape, "HYX")
    _io.write_image(tmp_path / "a.zarr", volume, metadata)
    assert _io.read_metadata(tmp_path / "a.zarr").roles == "HYX"
    _io.write_image(tmp_path / "a.nii", volume, metadata)
    assert _io.read_metadata(tmp_path / "a.nii").shape == (5, 1, 1, 24, 10)  # after Z and T
    with pytest.raises(ValueError, match="one plane"):
        _io.write_image(tmp_path / "a.png", volume, metadata)


def test_the_times_of_the_planes_give_the_step_and_are_kept(tmp_path):
    deltas = [0.0, 100.0, 5000.0, 5100.0, 10000.0, 10100.0, 30000.0, 30100.0]
    planes = {"DeltaT": deltas, "DeltaTUnit": ["ms"] * 8, "ExposureTime": [0.05, 0.08] * 4}
    stated = {"axes": "TCYX", "Plane": planes}
    tifffile.imwrite(tmp_path / "a.ome.tif", np.ones((4, 2, 5, 6), "u2"), metadata=stated)
    array, metadata = _io.read_image(tmp_path / "a.ome.tif")
    assert (metadata.times, metadata.size_of("T", "second")) == ((0, 5, 10, 30), 5)

    def planes_in(name):
        xml = tifffile.tiffcomment(tmp_path / name)
        return tifffile.xml2dict(xml)["OME"]["Image"]["Pixels"]["Plane"]

    _io.write_image(tmp_path / "b.ome.tif", array, metadata)
    assert planes_in("b.ome.tif") == planes_in("a.ome.tif")
    _io.write_image(tmp_path / "c.tif", array, replace(metadata, dialect=None))
    _io.write_image(tmp_path / "c.ome.tif", *_io.read_image(tmp_path / "c.tif"))
    assert [plane["DeltaT"] for plane in planes_in("c.ome.tif")] == [0, 0, 5, 5, 10, 10, 30, 30]


@pytest.mark.parametrize(("stated", "step"), [(0.001, 16.5), (16.2, 16.2)])
def test_a_time_increment_that_the_planes_contradict_gives_way(tmp_path, stated, step):
    keys = {"axes": "TYX", "TimeIncrement": stated, "Plane": {"DeltaT": [0, 16, 33]}}
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, np.ones((3, 6, 8), "u2"), photometric="minisblack", metadata=keys)
    assert _io.read_metadata(path).size_of("T") == step
