"""NRRD, MHA, MGZ and MRC, each written by the library that the format's users have."""

import pickle
import sys

import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import _io
from napari_nonconvex._batch.pairs import pairs_of

# From (x, y, z) to (right, anterior, superior), with voxels of 0.5 × 2 × 3 mm.
AFFINE = np.array([[0, -2, 0, 10], [0.5, 0, 0, -20], [0, 0, 3, 30], [0, 0, 0, 1]])
LPS = AFFINE[:3] * [[-1], [-1], [1]]


def save_nrrd(path, volume):
    header = {"space": "left-posterior-superior", "space directions": LPS[:, :3].T}
    nrrd.write(str(path), volume.T, header | {"space origin": LPS[:, 3]})


def save_mha(path, volume):
    itk = pytest.importorskip("SimpleITK")
    image = itk.GetImageFromArray(volume)
    image.SetSpacing((0.5, 2, 3))
    image.SetDirection((LPS[:, :3] / (0.5, 2, 3)).ravel())
    image.SetOrigin(LPS[:, 3])
    itk.WriteImage(image, str(path), useCompression=True)


def save_mgz(path, volume):
    nibabel.save(nibabel.MGHImage(volume.T, AFFINE), path)


def save_mrc(path, volume):
    mrcfile.write(path, volume, voxel_size=(0.5, 2, 3))


SAVERS = {".nrrd": save_nrrd, ".mha": save_mha, ".mgz": save_mgz, ".mgh": save_mgz}
SAVERS |= {".nhdr": save_nrrd, ".mhd": save_mha}


@pytest.fixture
def volume(rng):
    return rng.integers(-1000, 3000, (14, 15, 16), dtype=np.int16)


@pytest.mark.parametrize("suffix", SAVERS)
def test_a_scan_keeps_its_values_and_its_place_in_the_patient(tmp_path, volume, suffix):
    SAVERS[suffix](path := tmp_path / f"a{suffix}", volume)
    array, metadata = _io.open_image(path)
    assert_array_equal(pickle.loads(pickle.dumps(array))[3:5, 2, 4:], volume[3:5, 2, 4:])
    assert (metadata.roles, metadata.voxel_size) == ("ZYX", (3, 2, 0.5))
    assert metadata.is_anatomical
    _io.write_image(tmp_path / "b.nii", array[...], metadata)
    written = nibabel.load(tmp_path / "b.nii")
    assert_array_equal(written.get_fdata().T, volume)
    assert_allclose(written.affine, AFFINE, atol=1e-5)
    assert written.header.get_xyzt_units()[0] == "mm"


@pytest.mark.parametrize("suffix", [*SAVERS, ".mrc"])
@pytest.mark.parametrize("fault", ["half", "text"])
def test_a_bad_file_gives_one_line_that_names_it(tmp_path, volume, suffix, fault):
    SAVERS.get(suffix, save_mrc)(path := tmp_path / f"bad{suffix}", volume)
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2] if fault == "half" else b"Not found\n" * 500)
    with pytest.raises(ValueError, match=r"\A[^\n]*bad\.[^\n]*\Z"):
        _io.read_image(path)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("suffix", [".nhdr", ".mhd"])
def test_the_voxels_may_lie_beside_their_header(tmp_path, volume, suffix):
    SAVERS[suffix](path := tmp_path / f"a{suffix}", volume)
    (pair,), _ = pairs_of(str(tmp_path), tmp_path / "out", None)
    assert (pair.source, pair.target.name) == (path, "a.nii.gz")
    (data,) = set(tmp_path.iterdir()) - {path}
    data.write_bytes(data.read_bytes()[:2000])
    with pytest.raises(ValueError, match="export it again"):
        _io.read_image(path)
    data.unlink()
    with pytest.raises(ValueError, match=f"{data.name}', which is missing"):
        _io.read_image(path)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems forbid such names")
def test_a_name_with_a_line_break_or_in_another_encoding(tmp_path, volume):
    nrrd.write(str(path := tmp_path / "a\n\udce9.nrrd"), volume.T)
    assert_array_equal(_io.read_image(path)[0], volume)
    save_mha(tmp_path / "a.mha", volume)
    with pytest.raises(ValueError, match="only paths in UTF-8"):
        _io.read_image((tmp_path / "a.mha").rename(path.with_suffix(".mha")))


def test_a_list_of_volumes_in_nrrd_is_not_space(tmp_path, volume):
    header = {"kinds": ["list", "domain", "domain"], "spacings": [np.nan, 0.2, 0.4]}
    nrrd.write(str(tmp_path / "a.nrrd"), volume.T, header | {"units": ["", "microns", "microns"]})
    metadata = _io.read_metadata(tmp_path / "a.nrrd")
    assert (metadata.roles, metadata.voxel_size) == ("YXO", (0.4, 0.2, None))
    assert metadata.unit_of("X") == "micrometer"


def test_a_diffusion_nrrd_gives_its_gradients_in_its_own_axes(tmp_path):
    header = {
        "space": "left-posterior-superior",
        "kinds": ["list", "space", "space", "space"],
        "space directions": [[np.nan] * 3, [0, 2, 0], [0, 0, -2], [3, 0, 0]],
        "measurement frame": [[0, 1, 0], [-1, 0, 0], [0, 0, 1]],
        "modality": "DWMRI",
        "DWMRI_b-value": "2000",
    }
    vectors = ["0 0 0", "0.5 0 0", "0 0.6 0.8"]
    header |= {f"DWMRI_gradient_{number:04}": vector for number, vector in enumerate(vectors)}
    header["DWMRI_NEX_0002"] = "2"
    nrrd.write(str(tmp_path / "a.nrrd"), np.ones((4, 4, 5, 6), "u2"), header)
    metadata = _io.read_metadata(tmp_path / "a.nrrd")
    assert metadata.roles == "ZYXT"
    repeated = [2000, -0.6, -0.8, 0]
    assert_allclose(metadata.gradients, [[0, 0, 0, 0], [500, 0, 0, 1], repeated, repeated])


@pytest.mark.parametrize("stated", [{"labels": ["x", "y", "time"]}, {"units": ["mm", "mm", "s"]}])
def test_nrrd_names_time_by_a_label_or_a_unit(tmp_path, volume, stated):
    nrrd.write(str(tmp_path / "a.nrrd"), volume.T, {"spacings": [0.2, 0.2, 5], **stated})
    metadata = _io.read_metadata(tmp_path / "a.nrrd")
    assert (metadata.roles, metadata.size_of("T")) == ("TYX", 5)


@pytest.mark.parametrize(
    ("stamp", "flags", "dtype"),
    [(1146047817, 0, "u1"), (1146047817, 1, "i1"), (0, 0, "u1"), (0, 0, "i1")],
)
def test_mrc_bytes_are_signed_as_imod_reads_them(tmp_path, stamp, flags, dtype):
    values = np.arange(100, 160, dtype="u1").reshape(3, 4, 5).view(dtype)
    with mrcfile.new(path := tmp_path / "a.mrc", values.view("i1")) as file:
        if not stamp:
            file.header.dmin = values.min()
            file.header.dmax = values.max()
    with path.open("r+b") as stream:
        stream.seek(152)
        stream.write(np.array([stamp, flags], "i4").tobytes())
    assert_array_equal(_io.read_image(path)[0], values, strict=True)


@pytest.mark.filterwarnings("ignore:.*stack of images")
@pytest.mark.parametrize(
    ("suffix", "space_group", "roles"), [(".rec", 0, "ZYX"), (".st", 1, "OYX"), (".ali", 0, "OYX")]
)
def test_imods_names_tell_a_tomogram_from_a_tilt_series(
    tmp_path, volume, suffix, space_group, roles
):
    with mrcfile.new(tmp_path / f"a{suffix}", volume) as file:
        file.header.ispg = space_group
    assert _io.read_metadata(tmp_path / f"a{suffix}").roles == roles


def test_mrc_sizes_follow_the_order_of_its_axes(tmp_path, volume):
    save_mrc(path := tmp_path / "a.mrc", volume)
    array, metadata = _io.read_image(path)
    assert_array_equal(array, volume)
    assert (metadata.voxel_size, metadata.unit_of("X")) == ((3, 2, 0.5), "angstrom")
    with mrcfile.open(path, "r+") as file:
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
    assert _io.read_metadata(path).voxel_size == (2, 0.5, 3)


def test_the_images_of_an_mrc_stack_are_kept_apart(tmp_path, volume):
    with mrcfile.new(tmp_path / "a.mrcs", volume) as file:
        file.set_image_stack()
    with pytest.warns(UserWarning, match="stack of images"):
        assert _io.read_metadata(tmp_path / "a.mrcs").space == (1, 2)


@pytest.mark.parametrize(
    ("name", "series", "roles", "shape", "sizes"),
    [
        ("ball.nrrd", None, "ZYX", (30, 30, 30), (1, 1, 1)),
        ("brain_slice.mha", None, "YX", (217, 181), (1, 1)),
        ("emd3001.map", None, "ZYX", (25, 43, 73), (0.3925, 0.44825, 0.45875)),
        ("emd3197.mrc", None, "ZYX", (20, 20, 20), (11.4, 11.4, 11.4)),
        ("freesurfer_brain.mgz", None, "ZYX", (256, 256, 256), (1, 1, 1)),
        ("leica_tiles.lif", None, "RTCZYX", (4, 2, 2, 3, 64, 64), (6.2276, 3.9683, 3.9683)),
        ("nikon_cluster.nd2", None, "TZCYX", (3, 10, 2, 31, 38), (0.5, 0.16781, 0.16781)),
        ("zeiss_multi_scene.czi", 1, "ZYX", (2, 251, 251), (0.3, 0.19564, 0.19564)),
    ],
)
def test_real_files_open_and_convert(tmp_path, data_folder, name, series, roles, shape, sizes):
    kind = _io.format_of(path := data_folder / "real" / "vendor" / name)
    pytest.importorskip(kind.library)
    array, metadata = _io.read_image(path, series)
    assert (metadata.roles, array.shape) == (roles, shape)
    assert_allclose(metadata.spacing(metadata.space), sizes, rtol=1e-4)
    _io.write_image(tmp_path / f"a{kind.stand_in}", array, metadata)
    again, header = _io.read_image(tmp_path / f"a{kind.stand_in}")
    assert_array_equal(again.transpose(header.order(roles)).squeeze(), array)
    assert_allclose(header.spacing(header.space)[-len(sizes) :], sizes, rtol=1e-4)


def test_a_big_endian_mrc_of_bytes_needs_no_stamp(tmp_path):
    values = np.arange(60, dtype="i1").reshape(3, 4, 5)
    with mrcfile.new(tmp_path / "a.mrc", values) as file:
        header = file.header.astype(file.header.dtype.newbyteorder(">"))
    header.machst = 0
    (tmp_path / "a.mrc").write_bytes(header.tobytes() + values.tobytes())
    assert_array_equal(_io.read_image(tmp_path / "a.mrc")[0], values, strict=True)
