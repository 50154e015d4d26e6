import numpy as np
import pytest
import tifffile

from napari_nonconvex._io import read_metadata
from napari_nonconvex._io.optics import Optics

ZEISS = """Information|Image|Channel|AcquisitionMode #1 = WideField
Information|Image|Channel|AcquisitionMode #2 = WideField
Information|Image|Channel|EmissionWavelength #2 = 610
Information|Image|Channel|EmissionWavelength #1 = 465.0000001
Information|Instrument|Objective|Immersion = Air
Information|Instrument|Objective|LensNA = 0.8"""
LEICA = """Series1 Image|ATLConfocalSettingDefinition|Immersion = GLYC
Series1 Image|ATLConfocalSettingDefinition|NumericalAperture = 1.3
Series1 Image|ATLConfocalSettingDefinition|PinholeAiry = 0.7"""
OLYMPUS = """ObjectiveLens NAValue = 1.35
[Channel 1 Parameters] EmissionWavelength = 520
[Channel 1 Parameters] ExcitationWavelength = 488"""


@pytest.mark.parametrize(
    ("info", "count", "expected"),
    [
        (ZEISS, 2, [Optics("widefield", 0.8, "air", nm) for nm in (465, 610)]),
        (ZEISS, 1, [Optics("widefield", 0.8, "air")]),  # one channel, split off in Fiji
        (LEICA, 1, [Optics("confocal", 1.3, "glycerol", pinhole=0.7)]),
        (OLYMPUS, 1, [Optics(None, 1.35, None, 520, 488)]),
        ("dObjectiveNA = 1.45\ndRefractIndex1 = 1.515", 1, [Optics(None, 1.45, "oil")]),
        ("Setup|Objective = C-Apochromat 40x/1.2 W Corr", 1, [Optics(None, 1.2, "water")]),
        ("Objective|LensNA #1 = 0.8\nObjective|LensNA #2 = 1.4", 1, []),
        ("dObjectiveNA = -1\nImmersion = \nA note", 1, []),
    ],
)
def test_the_optics_in_a_fiji_tiff_are_read(tmp_path, info, count, expected):
    image = np.zeros((count, 8, 8), "u1")
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, metadata={"axes": "CYX", "Info": info})
    assert list(read_metadata(tmp_path / "a.tif").optics) == expected


def test_transmitted_light_beside_a_confocal_channel_gets_no_wavelength(data_folder):
    path = data_folder / "real/deconvolution/nucleus_confocal_and_widefield.tif"
    confocal, transmitted = read_metadata(path).optics
    assert confocal == pytest.approx(("confocal", 1.2, "water", 454.785, 405, 1.23975))
    assert transmitted.wavelength is None
