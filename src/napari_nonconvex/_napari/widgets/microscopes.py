"""The optics that the user has typed lately, which are kept from one session to the next."""

import json
from collections.abc import Mapping

from qtpy.QtCore import QSettings

Typed = Mapping[str, str | float]  # arguments of `layers.psf`

_KEY = "microscopes"
_MOST = 12
_WORDS = {
    "model": "{}",
    "numerical_aperture": "NA {}",
    "immersion": "{}",
    "wavelength": "{} nm",
    "excitation_wavelength": "laser {} nm",
    "pinhole": "{} AU",
    "sample_index": "sample {}",
}


def settings() -> QSettings:
    scope = QSettings.Format.IniFormat, QSettings.Scope.UserScope
    return QSettings(*scope, "napari-nonconvex", "psf")


def remembered() -> list[Typed]:
    """The latest first. A damaged file counts as empty."""
    try:
        entries = json.loads(settings().value(_KEY, "[]"))
        return [{key: one[key] for key in _WORDS if key in one} for one in entries]
    except (ValueError, TypeError):
        return []


def remember(arguments: Mapping[str, str | float | None]) -> None:
    typed = {key: value for key in _WORDS if (value := arguments.get(key)) is not None}
    if typed.keys() - {"model"}:
        others = [one for one in remembered() if one != typed]
        settings().setValue(_KEY, json.dumps([typed, *others][:_MOST]))


def label_of(optics: Mapping[str, object]) -> str:
    """As in "confocal, NA 1.2, water, 455 nm"."""
    known = {key: optics[key] for key in _WORDS if optics.get(key) is not None}
    shown = {key: f"{v:.4g}" if isinstance(v, float) else v for key, v in known.items()}
    return ", ".join(_WORDS[key].format(value) for key, value in shown.items())
