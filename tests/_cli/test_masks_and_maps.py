"""--mask, --residual, --noise-map, and a PSF for each channel."""

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import _io, psfs, restore

TV = "--weight 4 --potential tv"


@pytest.fixture
def stack(rng):
    values = rng.normal(100, [[[[2]], [[6]]]], (4, 2, 40, 40)).astype("f4")
    tifffile.imwrite("a.tif", values, imagej=True, metadata={"axes": "ZCYX"})
    return values


@pytest.mark.parametrize("tiles", ["", "--memory 1MB"])
def test_a_mask_the_residual_and_the_noise_map(succeed, stack, tiles):
    inside = np.pad(np.ones((30, 24), "u1"), ((4, 6), (10, 6)))
    tifffile.imwrite("mask.tif", inside)
    outcome = succeed(f"a.tif b.tif {TV} --mask mask.tif --residual --noise-map {tiles}")
    assert ("tiles of" in outcome.out, "missing" in outcome.err) == (bool(tiles), False)
    restored, header = _io.read_image("b.tif")
    expected = restore(stack, mask=inside, **header.parameters)
    assert_allclose(restored, expected.image, atol=0.2)
    assert_array_equal(restored[..., inside == 0], stack[..., inside == 0])
    assert_array_equal(tifffile.imread("b_residual.tif"), stack - restored)
    noise = tifffile.imread("b_noise_map.tif")
    assert_allclose(np.nanmedian(noise, axis=(0, 2, 3)), (2, 6), rtol=0.2)


def test_another_mask_is_other_work_and_a_bad_one_is_named(succeed, refuse, stack):
    tifffile.imwrite("left.tif", np.tile(np.arange(40) < 20, (40, 1)).astype("u1"))
    succeed(f"a.tif out {TV} --mask left.tif")
    assert "would replace" in refuse(f"a.tif left.tif {TV} --mask left.tif --overwrite")
    for mask, words in ((np.zeros((40, 40)), "covers none"), (np.ones((9, 9)), "shape (9, 9)")):
        tifffile.imwrite("bad.tif", mask)
        assert words in refuse(f"a.tif c.tif {TV} --mask bad.tif")
    digest = _io.read_metadata("out/a.tif").digest
    succeed(f"a.tif out {TV} --overwrite")
    assert _io.read_metadata("out/a.tif").digest != digest


def test_a_mask_in_another_orientation_covers_the_same_side(succeed, rng):
    head = nibabel.Nifti1Image(rng.normal(100, 5, (16, 16, 16)), np.eye(4))
    right = np.broadcast_to(np.arange(16)[:, None, None] > 8, head.shape)
    head.to_filename("head.nii")
    mask = nibabel.Nifti1Image(right.astype("u1"), np.eye(4))
    mask.as_reoriented([[1, -1], [0, 1], [2, 1]]).to_filename("mask.nii")
    succeed(f"head.nii out.nii {TV} --mask mask.nii")
    assert_array_equal(nibabel.load("out.nii").get_fdata() != head.get_fdata(), right)


def test_a_psf_with_channels_gives_each_its_own(succeed, refuse, stack):
    each = np.stack([psfs.gaussian(width, (7, 7)) for width in (0.7, 1.2, 1)]).astype("f4")
    for name, part in (("two.tif", each[:2]), ("three.tif", each)):
        tifffile.imwrite(name, part, imagej=True, metadata={"axes": "CYX"})
    succeed(f"a.tif b.tif {TV} --psf two.tif --max-num-iter 3 --save-recipe r.json")
    for number, psf in enumerate(each[:2]):
        alone = restore(stack[:, number], 4, potential="tv", psf=psf, max_num_iter=3).image
        assert_allclose(tifffile.imread("b.tif")[:, number], alone, atol=1e-3)
    succeed("a.tif c.tif --recipe r.json")
    assert_array_equal(tifffile.imread("c.tif"), tifffile.imread("b.tif"))
    assert "3 channels" in refuse(f"a.tif d.tif {TV} --psf three.tif")
