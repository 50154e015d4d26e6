from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from napari_nonconvex import _io
from napari_nonconvex._batch.options import options_for

SHIPPED = Path(nibabel.__file__).parent / "tests" / "data"
OBLIQUE = nibabel.affines.from_matvec(
    Rotation.from_euler("xyz", [10, 20, 30], degrees=True).as_matrix() * [-1, 2, 5], [7, 8, 9]
)


def save_scaled(path, rng):
    image = nibabel.Nifti1Image(rng.integers(-900, 900, (9, 8, 7, 3), dtype=np.int16), OBLIQUE)
    image.header.set_slope_inter(0.25, -100)
    image.header.set_xyzt_units("mm", "msec")
    image.header["pixdim"][4] = 800
    image.header["descrip"] = b"TE=30"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"theirs"))
    image.to_filename(path)
    return nibabel.load(path)


def check_round_trip(source, folder):
    original = nibabel.load(source)
    array, metadata = _io.read_image(source)
    assert_allclose(array.T, original.get_fdata(), rtol=1e-6)
    _io.write_image(folder / "out.nii.gz", array.astype(np.float32), metadata)
    written = nibabel.load(folder / "out.nii.gz")
    assert type(written) is type(original)
    assert_allclose(written.get_fdata(), original.get_fdata(), rtol=1e-6)
    assert_array_equal(written.affine, original.affine)
    for key in set(original.header) - {"datatype", "bitpix"}:
        assert_array_equal(written.header[key], original.header[key], err_msg=key)
    assert written.header.extensions[:-1] == list(original.header.extensions)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_a_scaled_oblique_time_series(tmp_path, rng, name):
    original = save_scaled(tmp_path / name, rng)
    array, metadata = _io.open_image(tmp_path / name)
    assert_allclose(array[1, 2:5, :, 3], original.get_fdata().T[1, 2:5, :, 3])
    assert (metadata.roles, metadata.voxel_size) == ("TZYX", (800, 5, 2, 1))
    assert metadata.units == ("millisecond", *["millimeter"] * 3)
    options = options_for(metadata, {}, {})
    assert (options["axes"], options["separate_axes"]) == ([1, 2, 3], ())
    assert_allclose((metadata.affine @ [3, 2, 1, 1])[2::-1], (OBLIQUE @ [1, 2, 3, 1])[:3], 1e-6)
    check_round_trip(tmp_path / name, tmp_path)


def test_the_input_type_keeps_its_slope_and_intercept(tmp_path, rng):
    original = save_scaled(tmp_path / "a.nii", rng)
    array, metadata = _io.read_image(tmp_path / "a.nii")
    _io.write_image(tmp_path / "b.nii", array + 0.1, metadata, dtype="input")
    written = nibabel.load(tmp_path / "b.nii")
    assert_array_equal(written.dataobj.get_unscaled(), original.dataobj.get_unscaled(), strict=True)
    assert_array_equal(written.get_fdata(), original.get_fdata())
    with pytest.raises(ValueError, match=r"slope of 0\.25"):
        _io.write_image(tmp_path / "b.tif", array, metadata, dtype="input")


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".ome.zarr"])
def test_orientation_survives_a_trip_through_another_format(tmp_path, rng, suffix):
    original = save_scaled(tmp_path / "a.nii", rng)
    _io.write_image(tmp_path / f"b{suffix}", *_io.read_image(tmp_path / "a.nii"))
    _io.write_image(tmp_path / "c.nii", *_io.read_image(tmp_path / f"b{suffix}"))
    written = nibabel.load(tmp_path / "c.nii")
    assert_allclose(written.affine, OBLIQUE, atol=1e-5)
    assert_array_equal(written.get_fdata(), original.get_fdata())


def test_a_second_restoration_replaces_the_stored_recipe(tmp_path, rng):
    save_scaled(tmp_path / "0.nii", rng)
    for weight in (1, 2):
        array, metadata = _io.read_image(tmp_path / f"{weight - 1}.nii")
        metadata = replace(metadata, parameters={"weight": weight})
        _io.write_image(tmp_path / f"{weight}.nii", array, metadata)
    assert _io.load_recipe(tmp_path / "2.nii") == {"weight": 2}
    assert len(nibabel.load(tmp_path / "2.nii").header.extensions) == 2


@pytest.mark.parametrize(
    "name",
    [
        "anatomical.nii",
        "example4d.nii.gz",
        "example_nifti2.nii.gz",
        "functional.nii",
        "reoriented_anat_moved.nii",
        "resampled_anat_moved.nii",
        "standard.nii.gz",
    ],
)
def test_files_that_nibabel_ships(tmp_path, name):
    check_round_trip(SHIPPED / name, tmp_path)


@pytest.mark.parametrize("name", ["mri_anisotropic", "mri_b0", "mri_t1_template"])
def test_real_volumes(tmp_path, data_folder, name):
    check_round_trip(data_folder / "volumes" / f"{name}.nii.gz", tmp_path)


def test_cifti_is_refused():
    with pytest.raises(ValueError, match="CIFTI"):
        _io.open_image(SHIPPED / "row_major.dconn.nii")


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_a_header_that_claims_terabytes_is_refused_unread(tmp_path, name):
    header = nibabel.Nifti1Header()
    header.set_data_shape((20000, 20000, 20000))
    with nibabel.openers.Opener(tmp_path / name, "wb") as stream:
        header.write_to(stream)
    with pytest.raises(ValueError, match="claims 32,000,000,000,"):
        _io.open_image(tmp_path / name)


def test_a_flipped_bit_in_a_compressed_file_is_noticed(tmp_path, rng):
    noise = rng.integers(0, 256, (40, 40, 40), dtype=np.uint8)
    nibabel.Nifti1Image(noise, np.eye(4)).to_filename(tmp_path / "a.nii.gz")
    content = bytearray((tmp_path / "a.nii.gz").read_bytes())
    content[-2000] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        _io.read_image(tmp_path / "a.nii.gz")


def test_an_offset_of_zero_means_after_the_header(tmp_path, rng):
    values = rng.normal(size=(4, 5, 6)).astype("f4")
    content = bytearray(nibabel.Nifti1Image(values, np.eye(4)).to_bytes())
    content[108:112] = bytes(4)
    (tmp_path / "a.nii").write_bytes(content)
    assert_array_equal(_io.read_image(tmp_path / "a.nii")[0], values.T)
