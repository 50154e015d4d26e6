"""The optics that the user has typed lately, which are kept from one session to the next."""

import json
from collections.abc import Mapping

from qtpy.QtCore import QSettings

from ..._io.optics import Optics

Typed = Mapping[str, str | float]  # arguments of `layers.psf`

_KEY = "microscopes"
_MOST = 12
KEPT = (*Optics._fields, "sample_index")


def settings() -> QSettings:
    scope = QSettings.Format.IniFormat, QSettings.Scope.UserScope
    return QSettings(*scope, "napari-nonconvex", "psf")


def remembered() -> list[Typed]:
    """The latest first. A damaged file counts as empty."""
    try:
        entries = json.loads(settings().value(_KEY, "[]"))
        return [{key: one[key] for key in KEPT if key in one} for one in entries]
    except (ValueError, TypeError):
        return []


def remember(arguments: Mapping[str, str | float | None]) -> None:
    typed = {key: value for key in KEPT if (value := arguments.get(key)) is not None}
    if typed.keys() - {"model"}:
        others = [one for one in remembered() if one != typed]
        settings().setValue(_KEY, json.dumps([typed, *others][:_MOST]))
