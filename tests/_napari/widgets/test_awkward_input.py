"""Awkward values, shapes, PSFs and files, through the widgets' own controls."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_nonconvex import psfs, restore


@pytest.fixture
def restorer(viewer, open_widget, run):
    """Press Restore's Run on an array. It returns the result, or None, and keeps the message."""
    widget = open_widget("Restore")
    widget.outputs["edges"].value = widget.outputs["topographic"].value = False

    def press(data, psf=None, psf_scale=None, **keywords):
        before = widget.layer.value
        if before is not None and not keywords and before.data.ndim == data.ndim:
            before.data = data
        else:
            widget.layer.value = viewer.add_image(data, **{"rgb": False} | keywords)
        if psf is not None:
            widget.settings.psf.value = viewer.add_image(psf, scale=psf_scale, visible=False)
        press.message = run(widget)
        restored = widget.shelf.get(widget.layer.value, "restored")
        return None if restored is None or press.message.startswith("⚠") else restored.data

    press.widget = widget
    return press


@pytest.fixture
def by_tv(restorer):
    restorer.widget.settings.model.potential.choice.value = "tv"
    restorer.widget.settings.model.weight.value = "8"
    return restorer


def rms(difference):
    return np.sqrt(np.nanmean(np.square(difference, dtype=float)))


def test_every_type_and_layout_gives_the_result_of_its_values(by_tv, blocks, tmp_path):
    values = np.round(blocks(24, 24) + 50)
    expected = restore(values, 8, potential="tv").image
    np.save(tmp_path / "a.npy", values)
    for data in (
        *(values.astype(kind) for kind in ("u1", "u2", "i2", "i4", "f2", "f8", ">u2")),
        np.asfortranarray(values),
        np.repeat(values, 2, axis=1)[:, ::2],
        np.load(tmp_path / "a.npy", mmap_mode="r"),
    ):
        assert_allclose(by_tv(data), expected, atol=0.02)
        assert_array_equal(data, values)
    assert_allclose(by_tv(values > 120), restore(1.0 * (values > 120), 8, potential="tv").image)


def test_the_units_are_the_images_own(restorer, blocks):
    image = blocks(40, 40).astype(float)
    plain = restorer(image)
    for a, b in ((1e-9, 0), (1e9, 0), (1, 1e6), (40, -1024)):
        assert rms((restorer(a * image + b) - b) / a - plain) < 0.05
    assert rms(plain - blocks(40, 40, sigma=0)) < 1.5


def test_missing_voxels_stay_missing_and_are_counted(restorer, blocks):
    image, holes = blocks(40, 40), np.zeros((40, 40), bool)
    holes[[3, 20, 30], [4, 15, 33]] = True
    spoilt = image.copy()
    spoilt[holes] = np.nan, np.inf, -np.inf
    for data in (spoilt, np.ma.array(image, mask=holes)):
        restored = restorer(data)
        assert_array_equal(np.isnan(restored), holes)
        assert rms(restored - blocks(40, 40, sigma=0)) < 1.5
        assert restorer.message.count("⚠ 3 ") == 1


def test_an_image_without_noise_comes_back_unchanged(restorer, blocks):
    for image in (np.full((24, 24), 7, np.float32), blocks(24, 24, sigma=0)):
        assert_array_equal(restorer(image), image)
        assert "Found no noise" in restorer.message


def test_the_noise_is_found_whatever_else_is_there(restorer, blocks, rng):
    truth = blocks(64, 64, sigma=0) + 100
    white = rng.normal(0, 5, truth.shape)
    shared = ndimage.gaussian_filter(white, 0.8)
    hot, stripped, saturated = truth + white, truth + white, np.minimum(truth + white, 180)
    hot[5::16, 5::16], stripped[:, :36] = 4000, 0
    coarse = ndimage.gaussian_filter(truth, 0.8) + shared * 5 / shared.std()
    for image in (hot, stripped, saturated, coarse):
        if image is coarse:  # which, in so small an image, the automatic choice may doubt
            restorer.widget.settings.model.weight.value = "25"
        restored = restorer(image)
        noise = restorer.widget.settings.pending().recipe.to_dict()["noise"]
        assert noise["sigma"] == pytest.approx(5, rel=0.25)
        assert rms((restored - truth)[8:20, 40:52]) < 3
    assert "correlated between neighbours" in restorer.message


def test_single_photons_keep_their_total(restorer, blocks, rng):
    light = 0.5 + blocks(96, 96, sigma=0) / 50
    photons = rng.poisson(light).astype(np.uint8)
    restored = restorer(photons)
    assert restored.sum() == pytest.approx(photons.sum(), rel=0.01)
    assert rms(restored - light) < 0.4 * rms(photons - light)


def test_small_and_odd_shapes_keep_their_shape(by_tv, rng):
    for name in ("edges", "topographic", "regions"):
        by_tv.widget.outputs[name].value = True
    for shape in ((1, 31), (2, 2), (1, 1), (13, 7), (1, 13, 1)):
        image = rng.normal(0, 20, shape)
        expected = restore(image.squeeze() if image.size > 1 else image, 8, potential="tv").image
        assert_allclose(by_tv(image), expected.reshape(shape), atol=1e-6)


def test_time_points_share_a_model_and_nothing_leaks(by_tv, blocks):
    image = blocks(2, 5, 2, 16, 16) + np.array([0, 1000])[:, None, None, None, None]
    restored = by_tv(image, axis_labels=tuple("tzcyx"), scale=(1, -10, 1, 1, 1))
    for t, c in np.ndindex(2, 2):
        alone = restore(image[t, :, c], 8, potential="tv", spacing=(10, 1, 1)).image
        assert_allclose(restored[t, :, c], alone, atol=1e-3)


def test_a_last_axis_that_looks_like_colour_is_pointed_out(by_tv, blocks):
    by_tv(np.stack([blocks(16, 16)] * 3, -1))
    assert "looks like colour" in by_tv.message


@pytest.mark.parametrize("typed", ["0", "nan"])
def test_a_bad_voxel_size_is_named(by_tv, blocks, run, typed):
    by_tv(blocks(16, 16))
    by_tv.widget.axes_form.sizes[0].value = typed
    assert "must be a finite number above 0" in run(by_tv.widget)


def test_every_form_of_a_psf_brings_a_point_back(by_tv):
    """The blur is asymmetric, so a correlation or a shift would move the point."""
    psf = np.zeros((9, 9))
    psf[2:7, 2:7] = psfs.gaussian(0.8, (5, 5))
    psf[4, 5:7] += 0.05
    point = np.zeros((32, 32))
    point[12, 20] = 1e4
    blurred = ndimage.convolve(point, psf / psf.sum())
    by_tv.widget.settings.model.weight.value = "0.1"
    for form, remark in (
        (np.round(5e4 * psf).astype(np.uint16), ""),
        (np.pad(psf, ((0, 5), (3, 0))), "centre"),
        (np.pad(psf, 4) + 0.02, "background"),
        (np.pad(psf, 30), ""),
    ):
        restored = by_tv(blurred, form)
        assert restored[12, 20] > 0.9e4
        assert restored.sum() == pytest.approx(1e4, rel=0.02)
        assert remark in by_tv.message
    for form in (np.zeros((5, 5)), np.full((5, 5), np.nan)):
        assert by_tv(blurred, form) is None
        assert "psf" in by_tv.message.lower()


def test_a_plane_psf_acts_on_each_slice_without_wrapping(by_tv):
    truth = np.zeros((3, 24, 24))
    truth[..., :4] = truth[1, 10:16, 10:16] = 1000
    by_tv.widget.settings.model.weight.value = "0.1"
    restored = by_tv(ndimage.gaussian_filter(truth, (0, 1, 1)), psfs.gaussian(1))
    assert rms(restored - truth) < 5
    assert_allclose(restored[..., -4:], 0, atol=1)


def test_a_file_gives_its_axes_and_voxel_size(viewer, by_tv, blocks, run, tmp_path):
    path, image = tmp_path / "-é [1] =1+1.OME.TIF", blocks(2, 5, 16, 16)
    sizes = {"PhysicalSizeZ": 2, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.5}
    tifffile.imwrite(path, image, ome=True, byteorder=">", metadata={"axes": "TZYX"} | sizes)
    viewer.open(path)
    assert by_tv.widget.axes_summary.value == "Axes: Time, Z, Y, X; 2 × 0.5 × 0.5 µm"
    run(by_tv.widget)
    expected = restore(image, 8, potential="tv", axes=(1, 2, 3), spacing=(4, 1, 1)).image
    assert_array_equal(viewer.layers[1].data, expected)


def test_a_recipe_is_read_or_its_fault_is_named(restorer, blocks, tmp_path):
    image, widget, path = blocks(16, 16), restorer.widget, tmp_path / "r.json"
    widget.settings.model.weight.value = "9"
    restorer(image)
    widget.recipes.save_recipe(path)
    good = path.read_text()
    for text, fault in (
        (good.replace('"weight"', '"wait"'), "wait"),
        (good.replace('"version": 3', '"version": 99'), "99"),
    ):
        path.write_text(text)
        widget.attempt(lambda: widget.recipes.load_recipe(path))
        assert fault in widget.message.value
    widget.settings.model.weight.value = "1"
    path.write_bytes(b"\xef\xbb\xbf" + good.replace("\n", "\r\n").encode())
    widget.recipes.load_recipe(path)
    assert_array_equal(restorer(image), restore(image, 9).image)
