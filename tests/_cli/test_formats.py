"""Each format from end to end, read back with its own library."""

import html
import shutil
import struct
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import _io, restore
from napari_nonconvex._cli import main
from napari_nonconvex._io import recipes

TV = "--weight 5 --potential tv"
NIBABEL = Path(nibabel.__file__).parent / "tests" / "data"
PYDICOM = Path(pydicom.__file__).parent / "data" / "test_files"


def tv(image, **options):
    return restore(image, 5, potential="tv", **options).image


@pytest.fixture
def stack(rng):
    return rng.normal(100, 5, (5, 12, 13)).astype("u2")


@pytest.mark.parametrize(
    "options", [{}, {"bigtiff": True, "compression": "zlib", "byteorder": ">"}]
)
def test_ome_tiff_keeps_its_voxel_size_and_its_odd_names(succeed, stack, options):
    name = '<b>"=1+1" &amp; é'
    sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.4, "PhysicalSizeZ": 1.0}
    metadata = {"axes": "ZYX", "Name": "NAME", "Channel": {"Name": ["NAME"]}, **sizes}
    tifffile.imwrite("a.ome.tif", stack, metadata=metadata, **options)
    xml = tifffile.tiffcomment("a.ome.tif").replace("NAME", html.escape(name))
    tifffile.tiffcomment("a.ome.tif", xml.encode())
    succeed(f"a.ome.tif b.ome.tif {TV}")
    assert_array_equal(tifffile.imread("b.ome.tif"), tv(stack, spacing=(5, 2, 1)))
    described = tifffile.xml2dict(tifffile.tiffcomment("b.ome.tif"))["OME"]["Image"]
    assert described["Name"] == described["Pixels"]["Channel"]["Name"] == name
    assert sizes.items() <= described["Pixels"].items()


def test_png_keeps_its_type_and_its_maps_go_to_tiff(succeed, image):
    Path("a.png").write_bytes(imagecodecs.png_encode(image))
    succeed(f"a.png b.png {TV} --edges")
    assert_array_equal(imagecodecs.imread("b.png"), tv(image).round().astype("u2"), strict=True)
    assert tifffile.imread("b_edges.tif").dtype == np.float32


def test_a_scaled_oblique_nifti_time_series(succeed, rng):
    affine = np.array([[0, -1.6, 3.6, 9], [1, 0, 0, -4], [0, 1.2, 4.8, 2], [0, 0, 0, 1]])
    source = nibabel.Nifti1Image(rng.normal(100, 5, (9, 8, 7, 2)), affine, dtype=np.int16)
    source.header["descrip"] = "as scanned"
    source.to_filename("a.nii.gz")
    source = nibabel.load("a.nii.gz")
    assert source.dataobj.slope != 1
    succeed(f"a.nii.gz b.nii.gz {TV}")
    result = nibabel.load("b.nii.gz")
    expected = tv(source.get_fdata(), axes=(0, 1, 2), spacing=(1, 2, 6))
    assert_allclose(result.get_fdata(), expected, atol=0.1)
    assert_array_equal(result.affine, source.affine)
    assert result.header["descrip"] == b"as scanned"


def test_a_recipe_made_on_nibabels_array_is_transposed(succeed, rng):
    values = rng.normal(100, 5, (9, 8, 7)).astype("f4")
    nibabel.Nifti1Image(values, np.diag([1, 1, 4, 1])).to_filename("a.nii")
    noise = {"name": "gaussian", "sigma": 5, "correlation": [0.5, 0, 0]}
    tuned = restore(values, 5, order="learned", noise=noise, spacing=(1, 1, 4))
    recipes.save("r.json", tuned.parameters)
    assert "transposed" in succeed("a.nii b.nii --recipe r.json").err
    assert_allclose(nibabel.load("b.nii").get_fdata(), tuned.image, atol=0.1)


@pytest.mark.parametrize("source", ["series", ".", "**"])
def test_a_shuffled_rescaled_dicom_folder_becomes_nifti(succeed, stack, source):
    Path("series").mkdir()
    for name, (z, plane) in zip("dbeac", enumerate(stack), strict=True):
        dataset = pydicom.dcmread(PYDICOM / "MR_small.dcm")
        dataset.set_pixel_data(plane, "MONOCHROME2", 16)
        dataset.update({"ImagePositionPatient": [0, 0, 3 * z], "PixelSpacing": [1, 1]})
        dataset.update({"RescaleSlope": 2, "RescaleIntercept": -1024})
        dataset.save_as(f"series/{name}")
    succeed(f"{source} out {TV}")
    assert len(list(Path("out").iterdir())) == 1
    result = nibabel.load("out/series.nii.gz")
    assert_allclose(result.get_fdata().T, tv(2.0 * stack - 1024, spacing=(3, 1, 1)), atol=0.05)
    assert_allclose(result.affine, np.diag([-1, -1, 3, 1]))


def test_ome_zarr_keeps_its_transforms(succeed, stack):
    steps = [
        {"type": "scale", "scale": [2.0, 0.5, 0.5]},
        {"type": "translation", "translation": [1.0, 2.0, 3.0]},
    ]
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    datasets = [{"path": "0", "coordinateTransformations": steps}]
    multiscale = {"version": "0.4", "name": "a", "axes": axes, "datasets": datasets}
    group = zarr.open_group("a.zarr", zarr_format=2, attributes={"multiscales": [multiscale]})
    group.create_array("0", shape=stack.shape, dtype=stack.dtype)[...] = stack
    succeed(f"a.zarr b.zarr {TV}")
    result = zarr.open_group("b.zarr", mode="r")
    assert result.attrs["multiscales"] == [multiscale]
    assert_array_equal(result["0"], tv(stack, spacing=(4, 1, 1)))


@pytest.mark.parametrize(
    "name", ["B.TIF", "b c.Tiff", "b[1].tif", "-b.tif", "細胞 é.tif", "=1+1 'b'.tif"]
)
def test_any_name_gives_the_same_result(succeed, image, name):
    shutil.move("a.tif", name)
    succeed(TV, name, "out")
    assert_array_equal(tifffile.imread(Path("out", name)), tv(image))


@pytest.mark.parametrize("fault", ["truncated", "empty", "text", "terabytes"])
def test_a_bad_file_gives_one_line_and_no_output(refuse, image, fault):
    content = Path("a.tif").read_bytes()
    huge = content
    for tag, length in ((256, 45), (257, 40)):
        huge = huge.replace(*(struct.pack("<HHII", tag, 4, 1, n) for n in (length, 2**21)))
    faults = {"truncated": content[:2000], "empty": b"", "text": b"<html>" * 99, "terabytes": huge}
    Path("a.tif").write_bytes(faults[fault])
    assert "a.tif: " in refuse("a.tif b.tif")
    assert [path.name for path in Path().iterdir()] == ["a.tif"]


@pytest.mark.parametrize("name", ["anatomical.nii", "functional.nii", "example_nifti2.nii.gz"])
def test_files_that_nibabel_ships(succeed, name):
    source = nibabel.load(NIBABEL / name)
    succeed("--weight 40 --potential tv", NIBABEL / name, name)
    spacing = source.header.get_zooms()[:3]
    expected = restore(source.get_fdata(), 40, potential="tv", axes=(0, 1, 2), spacing=spacing)
    assert_allclose(nibabel.load(name).get_fdata(), expected.image, atol=2)
    assert_array_equal(nibabel.load(name).affine, source.affine)


@pytest.mark.parametrize("name", ["CT_small.dcm", "MR_small_RLE.dcm", "MR_small_bigendian.dcm"])
def test_files_that_pydicom_ships(succeed, name):
    dataset = pydicom.dcmread(PYDICOM / name)
    succeed(TV, PYDICOM / name, "out.tif")
    values = pydicom.pixels.apply_modality_lut(dataset.pixel_array, dataset)
    assert_allclose(tifffile.imread("out.tif"), tv(values), atol=0.2)


@pytest.mark.parametrize("name", ["mri_b0.nii.gz", "mri_anisotropic.nii.gz", "nuclei_confocal.tif"])
def test_real_volumes_keep_their_geometry_and_their_mean(succeed, data_folder, name):
    succeed(f"{TV} --tol 0.01", data_folder / "volumes" / name, name)
    (before, old), (after, new) = map(_io.read_image, (data_folder / "volumes" / name, name))
    assert (new.roles, new.shape, new.units) == (old.roles, old.shape, old.units)
    assert_allclose(new.scale, old.scale, rtol=1e-6)
    assert after.mean(dtype=float) == pytest.approx(before.mean(dtype=float), rel=1e-4)
    assert np.abs(np.diff(after)).sum() < np.abs(np.diff(before.astype("f4"))).sum()


def save_dicom(name, pixels, z, **attributes):
    dataset = pydicom.dcmread(PYDICOM / "MR_small.dcm")
    dataset.set_pixel_data(pixels, "MONOCHROME2", 16)
    dataset.update({"ImagePositionPatient": [0, 0, z], "PixelSpacing": [1, 1], **attributes})
    pydicom.filewriter.correct_ambiguous_vr(dataset, True)
    Path("series").mkdir(exist_ok=True)
    dataset.save_as(f"series/{name}.dcm")


@pytest.mark.parametrize("flags", ["", "--memory 1MB"])
def test_dicom_padding_does_not_count_and_comes_back(succeed, stack, flags):
    codes = stack.astype("i2")
    codes[:, :3, :2] = 40
    codes[2, 6, 7] = 42
    padding = {"PixelPaddingValue": 40, "PixelPaddingRangeLimit": 42, "RescaleIntercept": -1024}
    for z, plane in enumerate(codes):
        save_dicom(z, plane, z, **padding)
    assert "missing" not in succeed(f"series b.nii {TV} {flags}").err
    values = codes - 1024.0
    expected = np.where(codes > 42, tv(values, mask=codes > 42), values)
    result = nibabel.load("b.nii").get_fdata().T
    assert_allclose(result, expected, atol=0.2)
    assert_array_equal(result[codes <= 42], values[codes <= 42])


def test_a_dicom_diffusion_series_is_joined_and_gets_its_gradient_table(succeed, stack):
    for t, direction in enumerate([[0.0, 0.0, 0.0], [0.6, 0.8, 0.0], [0.0, 0.6, 0.8]]):
        diffusion = {"DiffusionBValue": 500.0 * t, "DiffusionGradientOrientation": direction}
        for z, plane in enumerate(np.roll(stack, t, axis=1)):
            save_dicom(f"{t}{z}", plane, z, **diffusion)
    succeed("series b.nii.gz")
    assert Path("b.bval").read_text() == "0 500 1000\n"
    assert Path("b.bvec").read_text() == "0 -0.6 0\n0 0.8 0.6\n0 0 0.8\n"
    assert _io.load_recipe("b.nii.gz")["series_weight"] == 1


def test_a_dicom_phase_image_is_not_smoothed_unasked(refuse, stack):
    save_dicom("a", stack[0], 0, ImageType=["ORIGINAL", "PRIMARY", "P"])
    assert "is a phase image" in refuse("series b.nii")


def test_dicom_padding_is_not_segmented(stack):
    codes = stack[0].astype("i2")
    codes[2:6, 2:6] = 900
    codes[8:, 8:] = 3000
    save_dicom("a", codes, 0, PixelPaddingValue=3000)
    assert main(["segment", "series", "b.nii", "--find", "level", "--level", "500"]) == 0
    assert_array_equal(_io.read_image("b.nii")[0] > 0, codes == 900)


def test_dicom_padding_is_not_measured(stack):
    codes = np.full(stack[0].shape, 100, "i2")
    codes[4:] = 3000
    save_dicom("a", codes, 0, PixelPaddingValue=3000)
    labels = np.zeros(codes.shape, "u1")
    labels[2:6, 2:6] = 1
    tifffile.imwrite("labels.tif", labels)
    assert main(["measure", "series", "labels.tif", "t.csv"]) == 0
    table = np.genfromtxt("t.csv", delimiter=",", names=True)
    assert table["mean_raw"] == table["max_raw"] == table["background_raw"] == 100


@pytest.mark.parametrize("output", ["b.tif", "b.ome.tif", "b.nii", "b.zarr"])
@pytest.mark.parametrize("spacing", ["2,0.5,0.5", "4,1,1"])
def test_the_spacing_of_a_folder_of_slices_reaches_the_output(succeed, stack, spacing, output):
    Path("slices").mkdir()
    for number, plane in enumerate(stack.astype("f4")):
        calibration = {"resolution": (2, 2), "metadata": {"unit": "um"}}
        tifffile.imwrite(f"slices/{number}.tif", plane, imagej=True, **calibration)
    succeed(f"slices {output} --weight 0 --spacing {spacing}")
    header = _io.read_metadata(output)
    assert [header.size_of(role, "micrometer") for role in "ZYX"] == [2, 0.5, 0.5]
