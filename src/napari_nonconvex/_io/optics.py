"""What a file says of the microscope."""

import math
from typing import NamedTuple
from xml.etree.ElementTree import Element

from .._image.units import convert, unit_name
from .._psf.optics import IMMERSIONS

_IMMERSIONS = {"Air": "air", "Water": "water", "WaterDipping": "water"}
_IMMERSIONS |= {"Glycerol": "glycerol", "Oil": "oil"}
_MODELS = {"WideField": "widefield", "LaserScanningConfocalMicroscopy": "confocal"}
_MODELS |= {"SpinningDiskConfocal": "confocal"}
_SAME_INDEX = 0.02


class Optics(NamedTuple):
    """Of one channel, as arguments of `layers.psf`. None is unknown."""

    model: str | None = None
    numerical_aperture: float | None = None
    immersion: str | None = None
    wavelength: float | None = None
    excitation_wavelength: float | None = None
    pinhole: float | None = None  # in Airy units


def optics_in(root: Element, number: int) -> tuple[Optics, ...]:
    """For each channel of an image in OME-XML, or none if nothing is known."""
    image = root.findall("{*}Image")[number]
    objectives = root.findall("{*}Instrument/{*}Objective")
    if (settings := image.find("{*}ObjectiveSettings")) is not None:
        objectives = [one for one in objectives if one.get("ID") == settings.get("ID")]
    lens = objectives[0].attrib if len(objectives) == 1 else {}
    medium = lens.get("Immersion") if settings is None else settings.get("Medium")
    immersion = _IMMERSIONS.get(medium or "") or _IMMERSIONS.get(lens.get("Immersion", ""))
    found = tuple(
        Optics(
            _MODELS.get(channel.get("AcquisitionMode", "")),
            number_within(lens.get("LensNA"), 0.01, 2),
            immersion,
            _nanometres(channel, "EmissionWavelength"),
            _nanometres(channel, "ExcitationWavelength"),
        )
        for channel in image.iterfind("{*}Pixels/{*}Channel")
    )
    return found if any(map(any, found)) else ()


def _nanometres(channel: Element, name: str) -> float | None:
    if (value := number_within(channel.get(name), 0, math.inf)) is None:
        return None
    unit = unit_name(channel.get(f"{name}Unit", "nm"))
    return number_within(convert(value, unit, "nanometer"), 100, 3000)


def immersion_of(refractive_index: str | float | None) -> str | None:
    index = number_within(refractive_index, 1, 2) or 0.0
    return next((name for name, n in IMMERSIONS.items() if abs(n - index) < _SAME_INDEX), None)


def number_within(value: str | float | None, low: float, high: float) -> float | None:
    """Writers put 0 or worse for what they don't know."""
    try:
        number = float("nan" if value is None else value)
    except ValueError:
        return None
    return float(f"{number:.6g}") if low <= number <= high else None
