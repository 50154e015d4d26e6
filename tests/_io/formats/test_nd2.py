import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_nonconvex import _io

nd2 = pytest.importorskip("nd2")
END = b"ND2 CHUNK MAP SIGNATURE 0000001!"


def variant(name, value):
    """Nikon's binary form of a named value."""
    kind, form = {bool: (1, "<?"), int: (3, "<I"), float: (6, "<d"), dict: (11, "")}[type(value)]
    head = bytes([kind, len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if form:
        return head + struct.pack(form, value)
    body = b"".join(variant(*entry) for entry in value.items())
    sizes = struct.pack("<IQ", len(value), len(head) + 12 + len(body))
    return head + sizes + body + bytes(8 * len(value))


def chunk(name, data):
    return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name + data


def save(path, frames, is_calibrated, loop=None, milliseconds=()):
    """Frames of shape (y, x, components). With no `loop`, each is a stage position."""
    count, height, width, components = frames.shape
    attributes = {"uiWidth": width, "uiWidthBytes": width * components, "uiHeight": height}
    attributes |= {"uiComp": components, "uiBpcInMemory": 8, "uiBpcSignificant": 8}
    attributes |= {"uiSequenceCount": count, "uiVirtualComponents": components}
    plane = {"uiCompCount": components, "uiModalityMask": 2, "pFluorescentProbe": {"m_uiColor": 0}}
    planes = {"uiCount": 1, "uiCompCount": components, "sPlaneNew": {"a0": plane}}
    picture = {"bCalibrated": is_calibrated, "dCalibration": 1.0, "sPicturePlanes": planes}
    points = {f"i{n:010}": {"dPosX": 9.0 * n, "dPosY": 0.0} for n in range(count)}
    loop = loop or {"eType": 2, "uLoopPars": {"uiCount": count, "Points": points}}
    chunks = {
        b"ImageAttributesLV!": variant("SLxImageAttributes", attributes),
        b"ImageMetadataLV!": variant("SLxExperiment", loop),
        b"ImageMetadataSeqLV|0!": variant("SLxPictureMetadata", picture),
        b"CustomData|AcqTimesCache!": np.array(milliseconds, "<f8").tobytes(),
    }
    content = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"))
    chunks |= {b"ImageDataSeq|%d!" % n: bytes(8) + one.tobytes() for n, one in enumerate(frames)}
    listing = b""
    for name, data in chunks.items():
        listing += name + struct.pack("<QQ", len(content), len(data))
        content += chunk(name.ljust(4072, b"\0"), data)
    listing += END + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", listing))
    return path


@pytest.mark.parametrize("is_calibrated", [True, False])
def test_one_micrometre_counts_only_if_it_was_calibrated(tmp_path, rng, is_calibrated):
    frames = rng.integers(0, 255, (2, 6, 8, 1), np.uint8)
    array, metadata = _io.read_image(save(tmp_path / "a.nd2", frames, is_calibrated), series=1)
    assert_array_equal(array, frames[1, ..., 0])
    assert metadata.is_calibrated == is_calibrated


def test_colour_comes_with_red_first(tmp_path, rng):
    blue_first = rng.integers(0, 255, (2, 6, 8, 3), np.uint8)
    array, metadata = _io.open_image(save(tmp_path / "a.nd2", blue_first, True), series=0)
    assert metadata.roles == "YXS"
    assert_array_equal(array[2:, :, :2], blue_first[0, 2:, :, :0:-1])


def time_loop(count, period):
    unused = ("dStart", "dDuration", "dAvgPeriodDiff", "dMaxPeriodDiff", "dMinPeriodDiff")
    settings = {"uiCount": count, "dPeriod": period} | dict.fromkeys(unused, 0.0)
    return {"eType": 1, "uLoopPars": settings}


@pytest.mark.parametrize(("period", "step"), [(1.0, 16.25), (16200.0, 16.2)])
def test_an_interval_that_the_microscope_could_not_keep_is_not_the_step(tmp_path, period, step):
    frames = np.ones((3, 6, 8, 1), np.uint8)
    path = save(tmp_path / "a.nd2", frames, True, time_loop(3, period), [100, 16300, 32600])
    metadata = _io.read_metadata(path)
    assert (metadata.times, metadata.size_of("T")) == ((0.1, 16.3, 32.6), step)


def test_frames_that_were_never_taken_are_not_zeros(tmp_path, rng):
    frames = rng.integers(1, 255, (5, 6, 8, 1), np.uint8)
    steps = {"uiCount": 3, "dZStep": 0.5, "dZLow": 0.0, "dZHigh": 1.0, "dZHome": 0.0, "iType": 2}
    stack = {"i0000000000": {"eType": 4, "uLoopPars": steps}}
    loop = time_loop(4, 1000.0) | {"uiNextLevelCount": 1, "ppNextLevelEx": stack}
    with pytest.warns(UserWarning, match="5 of 12 frames"):
        array, metadata = _io.read_image(save(tmp_path / "a.nd2", frames, True, loop, range(5)))
    assert (metadata.roles, metadata.shape) == ("TZYX", (2, 3, 6, 8))
    assert_array_equal(array.reshape(6, 6, 8), [*frames[..., 0], np.full((6, 8), np.nan)])


def test_a_real_file_keeps_its_channels_and_the_times_of_its_frames(data_folder):
    path = data_folder / "real" / "vendor" / "nikon_cluster.nd2"
    array, metadata = _io.open_image(path)
    assert_array_equal(array[1, ..., 3:20, 5], nd2.imread(path)[1, ..., 3:20, 5])
    assert metadata.channel_names == ("5-FAM/pH 9.0", "FM 4-64/2% CHAPS")
    assert metadata.channel_colours == ("78E90F", "FE0100")
    assert metadata.optics[1] == ("confocal", 0.95, "air", 700, 561, None)
    with nd2.ND2File(path) as file:
        stamps = [file.frame_metadata(10 * t).channels[0].time.relativeTimeMs for t in range(3)]
    assert metadata.times == pytest.approx(np.divide(stamps, 1000))
    assert metadata.size_of("T") == pytest.approx(np.ptp(stamps) / 2000)
