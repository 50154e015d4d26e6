import nibabel
import numpy as np
import pytest
from nibabel.processing import resample_from_to
from numpy.testing import assert_array_equal

from napari_nonconvex import maps

SPACING = (4, 3, 3)


def dice(a, b):
    return 2 * np.sum(a & b) / (a.sum() + b.sum())


def test_the_brain_has_its_ventricle_and_no_scalp(t1_head):
    image, tissues = t1_head
    brain = maps.label_brain(image, spacing=SPACING)
    assert brain.dtype == np.int32
    assert dice(brain == 1, tissues > 0) > 0.96
    assert brain[tissues == 1].all()
    assert not brain[image > 130].any()


def test_orientation_and_units_do_not_matter(t1_head):
    image, _ = t1_head
    turned = maps.label_brain(1e-6 * image.T[::-1] - 1e-3, spacing=SPACING[::-1])
    assert dice(turned[::-1].T > 0, maps.label_brain(image, spacing=SPACING) > 0) > 0.995


@pytest.mark.parametrize("outside", [0, np.nan])
def test_a_stripped_brain_keeps_its_mask(t1_head, outside):
    image, tissues = t1_head
    brain = maps.label_brain(np.where(tissues, image, outside), spacing=SPACING)
    assert_array_equal(brain, tissues > 0)


def test_what_is_no_head_is_refused(t1_head, rng):
    with pytest.raises(ValueError, match="voxel size in mm"):
        maps.label_brain(t1_head[0], spacing=(4000, 3000, 3000))
    with pytest.raises(ValueError, match="one volume"):
        maps.label_brain(t1_head[0][None], spacing=(1, *SPACING))
    for image in (np.ones((40, 40, 40)), rng.rayleigh(size=(40, 40, 40))):
        with pytest.raises(ValueError, match="No brain"):
            maps.label_brain(image, spacing=(2, 2, 2))


def test_a_clinical_flair_agrees_with_its_data_sets_mask(data_folder):
    scan = nibabel.load(data_folder / "real/mri/raw_flair.nii.gz")
    mask = resample_from_to(nibabel.load(data_folder / "real/mri/raw_brain_mask.nii.gz"), scan, 0)
    brain = maps.label_brain(scan.get_fdata(), spacing=scan.header.get_zooms())
    assert dice(brain > 0, mask.get_fdata() > 0) > 0.93


def test_muscle_beyond_a_thin_skull_is_left_out(data_folder):
    scan = nibabel.load(data_folder / "training/mri_seg3d_t1.nii.gz")
    brain = maps.label_brain(scan.get_fdata().T, spacing=scan.header.get_zooms())
    columns = np.flatnonzero(brain[60].any(0))
    assert 8 < columns[0] < columns[-1] < 153  # the temporal muscles lie beyond these
