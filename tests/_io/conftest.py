from pathlib import Path

import numpy as np
import pydicom
import pytest


@pytest.fixture
def shipped_dicom():
    # pydicom.data.get_testdata_file would download what it doesn't find.
    return Path(pydicom.__file__).parent / "data" / "test_files"


@pytest.fixture
def save_slice(shipped_dicom):
    def save(path, pixels, position, **attributes):
        dataset = pydicom.dcmread(shipped_dicom / "MR_small.dcm")
        dataset.set_pixel_data(np.ascontiguousarray(pixels), "MONOCHROME2", 16)
        dataset.ImagePositionPatient = [round(float(x), 6) for x in position]
        dataset.update(attributes)
        path.parent.mkdir(exist_ok=True)
        dataset.save_as(path)

    return save
