import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_nonconvex import _io

liffile = pytest.importorskip("liffile")
IDS = {"X": 1, "Y": 2, "Z": 3, "T": 4, "E": 5, "R": 10}


def save(path, stored, letters, values=None):
    """`values` is the view of `stored` that is the image. Its S has blue first."""
    values = stored if values is None else values
    dimensions = channels = ""
    offsets = [0]
    for letter, n, stride in zip(letters, values.shape, values.strides, strict=True):
        if letter in "CS":
            offsets = range(0, n * stride, stride)
        else:
            length, unit = (2 * (n - 1), "s") if letter == "T" else (5e-7 * (n - 1), "m")
            dimensions += (
                f'<DimensionDescription DimID="{IDS[letter]}" NumberOfElements="{n}" Origin="0" '
                f'Length="{length}" Unit="{unit}" BitInc="0" BytesInc="{stride}"/>'
            )
    for number, offset in enumerate(offsets):
        channels += (
            f'<ChannelDescription DataType="0" ChannelTag="{(3 - number) * ("S" in letters)}" '
            f'Resolution="12" LUTName="dye {number}" BytesInc="{offset}"/>'
        )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="f"><Data><Experiment/></Data><Children>'
        f'<Element Name="im"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{stored.nbytes}" MemoryBlockID="M"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, stored.nbytes, 0x2A, 1) + b"M\0"
    path.write_bytes(head + block + stored.tobytes())
    return path


@pytest.mark.parametrize(
    ("letters", "roles"),
    [("EYX", "EYX"), ("ZCX", "CZYX"), ("TX", "TYX"), ("TRZCYX", "RTCZYX"), ("ZYCX", "CZYX")],
)
def test_any_axes_in_any_order(tmp_path, rng, letters, roles):
    values = rng.integers(0, 4096, range(2, 2 + len(letters)), np.uint16)
    array, metadata = _io.open_image(save(tmp_path / "a.lif", values, letters))
    expected = values.transpose([letters.index(role) for role in roles if role in letters])
    assert metadata.roles == roles
    assert_array_equal(array[...].squeeze(), expected)
    assert_array_equal(array[1, ..., 1:].squeeze(), expected[1, ..., 1:])
    sizes = {"X": 0.5, "Y": 0.5, "Z": 0.5, "T": 2}
    assert metadata.voxel_size == tuple(sizes.get(r) if r in letters else None for r in roles)
    _io.write_image(tmp_path / "a.ome.tif", array[...], metadata)
    written, header = _io.read_image(tmp_path / "a.ome.tif")
    assert_array_equal(written.transpose(header.order(roles.replace("E", "C"))).squeeze(), expected)


def test_colour_with_padded_rows_comes_with_red_first(tmp_path, rng):
    stored = rng.integers(0, 4096, (5, 8, 3), np.uint16)
    array, metadata = _io.read_image(save(tmp_path / "a.lif", stored, "YXS", stored[:, :7]))
    assert metadata.roles == "YXS"
    assert_array_equal(array, stored[:, :7, ::-1])


def test_a_truncated_file_is_refused(tmp_path):
    path = save(tmp_path / "a.lif", np.ones((9, 9), np.uint16), "YX")
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="damaged"):
        _io.open_image(path)


def test_a_scene_that_stopped_early_takes_no_values_from_the_next(tmp_path):
    values = np.ones((4, 9, 9), np.uint16)
    path = save(tmp_path / "a.lif", values[:3], "TYX", values)
    path.write_bytes(
        path.read_bytes() + save(tmp_path / "b.lif", values, "TYX").read_bytes()[-670:]
    )
    with pytest.raises(ValueError, match="claims 648 bytes"):
        _io.open_image(path)


def test_a_real_file_has_the_values_that_liffile_reads(data_folder):
    path = data_folder / "real" / "vendor" / "leica_tiles.lif"
    array, metadata = _io.read_image(path)
    assert_array_equal(array.transpose(metadata.order("TRZCYX")), liffile.imread(path))
    assert (metadata.channel_names, metadata.size_of("T")) == (("Green", "Red"), 8.271)
    assert metadata.times == (0, 8.271)
