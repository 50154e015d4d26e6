"""The optics among the vendor's metadata that Bio-Formats leaves in an ImageJ TIFF's "Info".

Each line is "key = value", and a key that is repeated ends in " #1", " #2" and so on. The keys here
are those of Zeiss CZI, Leica LIF, Nikon ND2 and Olympus OIB files.
"""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from ...optics import Optics, immersion_of, number_within

T = TypeVar("T")

_APERTURE = r"(LensNA|Numerical ?Aperture|dObjectiveNA|ObjectiveLens NAValue)"
_INDEX = r"(Image\|RefractiveIndex|Refractive Index|dRefractIndex1)"
_OBJECTIVE = r"Objective ?(Name|\|Manufacturer\|Model)?"
_MODE = r"(Image\|Channel\|AcquisitionMode|Modality)"
_CHANNEL = r"(Image\|Channel\||\[Channel \d+ Parameters\] )"
_PINHOLE = r"(Channel\|PinholeSizeAiry|\|PinholeAiry)"
_CONFOCAL = r"ATLConfocalSettingDefinition\|Pinhole\w*"

_ENGRAVING = re.compile(r"\d ?[xX] ?/ ?(\d\.\d+) ?(\w*)")  # as in "40x/1.2 W"
_MEDIA = {"air": "air", "dry": "air", "w": "water", "wat": "water", "sil": "silicone"}
_MEDIA |= {"gly": "glycerol", "oil": "oil"}


def optics_in_info(info: object, num_channels: int) -> tuple[Optics, ...]:
    """For each channel, or none if nothing is known. What is stated in two ways is unknown."""
    if not isinstance(info, str):
        return ()
    lines = [line for line in info.splitlines() if " = " in line]

    def stated(key: str, parse: Callable[[str], T | None]) -> list[T]:
        pattern = re.compile(rf"{key}(?: #(?P<number>\d+))? = (?P<value>.*)")
        found = [match for line in lines if (match := pattern.search(line))]
        found.sort(key=lambda match: int(match["number"] or 0))
        return [value for match in found if (value := parse(match["value"].strip()))]

    engravings = stated(_OBJECTIVE, _ENGRAVING.search)
    aperture = _agreed(stated(_APERTURE, _aperture) or [_aperture(one[1]) for one in engravings])
    media = stated("Immersion", _medium) or stated(_INDEX, immersion_of)
    immersion = _agreed(media or [_medium(one[2]) for one in engravings])
    modes = stated(_MODE, _model) or stated(_CONFOCAL, lambda _: "confocal")
    models = modes if len(modes) == num_channels else [_agreed(modes)] * num_channels
    emissions = _by_channel(stated(_CHANNEL + "EmissionWavelength", _nanometres), models)
    excitations = _by_channel(stated(_CHANNEL + "ExcitationWavelength", _nanometres), models)
    sizes = stated(_PINHOLE, lambda text: number_within(text, 0.01, 100))
    pinholes = sizes if len(sizes) == num_channels else [_agreed(sizes)] * num_channels
    channels = zip(models, emissions, excitations, pinholes, strict=True)
    found = tuple(Optics(model, aperture, immersion, *rest) for model, *rest in channels)
    return found if any(map(any, found)) else ()


def _agreed(values: Sequence[T | None]) -> T | None:
    return values[0] if len(set(values)) == 1 else None


def _by_channel(wavelengths: list[float], models: Sequence[str | None]) -> list[float | None]:
    """A confocal's channel of transmitted light has no wavelength, and is called widefield."""
    remaining = iter(wavelengths)
    if len(wavelengths) == len(models):
        return list(remaining)
    if len(wavelengths) == models.count("confocal"):
        return [next(remaining) if model == "confocal" else None for model in models]
    return [None] * len(models)


def _aperture(text: str) -> float | None:
    return number_within(text, 0.01, 2)


def _nanometres(text: str) -> float | None:
    return number_within(text, 100, 3000)


def _medium(text: str) -> str | None:
    return _MEDIA.get(text.lower()[:3])


def _model(text: str) -> str | None:
    return next((name for name in ("confocal", "widefield") if name in text.lower()), None)
