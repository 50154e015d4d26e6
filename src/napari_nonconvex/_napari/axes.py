"""What a layer's axes are, and how far apart its voxels lie."""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _io

PLUGIN = "napari-nonconvex"
# The entry of `layer.metadata` that keeps what the user said about the axes.
KEY = "nonconvex_axes"
ROLES = {"Z": "Z", "Y": "Y", "X": "X", "T": "Time", "C": "Channel", "Q": "Other"}
SPACE = "ZYX"

_WORDS = {
    "Z": ("z", "depth", "plane", "planes", "slice", "slices"),
    "Y": ("y", "row", "rows"),
    "X": ("x", "col", "column", "columns"),
    "T": ("t", "time", "timepoint", "frame", "frames"),
    "C": ("c", "ch", "channel", "channels", "wavelength"),
}
_ROLE_OF_WORD = {word: role for role, words in _WORDS.items() for word in words}
_MOST_CHANNELS = 4


@dataclass(frozen=True)
class Axes:
    """A letter of `ROLES` and a voxel size for each axis of a layer, at full resolution.

    `unit` is a symbol such as "µm", or empty where the layer gives no unit of length.
    """

    roles: str
    voxel_size: tuple[float, ...]
    unit: str

    @classmethod
    def of(cls, layer: Any) -> "Axes":
        """Take what the user said, else the layer's labels and scale, else its file's header."""
        said = _said(layer)
        in_file = _axes_in_file(layer)
        size, unit = _voxel_size(layer)
        if said.get("layer_scale") == list(size):
            size, unit = tuple(said["voxel_size"]), said["unit"]
        elif in_file and not unit and set(size) == {1}:
            size, unit = in_file.voxel_size, in_file.unit
        return cls(said.get("roles") or _guess_roles(layer, in_file), size, unit)

    def as_metadata(self, layer: Any) -> dict[str, Any]:
        """The entry for `layer.metadata`. Its voxel size lapses when the layer is rescaled."""
        return {
            "version": 1,
            "roles": self.roles,
            "voxel_size": list(self.voxel_size),
            "unit": self.unit,
            "layer_scale": list(_voxel_size(layer)[0]),
        }

    def having(self, roles: str) -> tuple[int, ...]:
        """The axes that have one of these roles."""
        return tuple(axis for axis, role in enumerate(self.roles) if role in roles)

    @property
    def micrometres(self) -> float:
        """The length of `unit`. A voxel size without one is taken to be in micrometres."""
        return float(_quantity(self.unit or "um").m_as("um"))

    @property
    def is_calibrated(self) -> bool:
        return bool(self.unit) or any(self.voxel_size[axis] != 1 for axis in self.having(SPACE))

    def __str__(self) -> str:
        sizes = " × ".join(f"{self.voxel_size[axis]:.3g}" for axis in self.having(SPACE))
        size = f"{sizes} {self.unit}".strip() if self.is_calibrated else "no voxel size"
        return f"{', '.join(ROLES[role] for role in self.roles)}; {size}"


def voxel_steps(layer: Any) -> Any:
    """The matrix whose columns are the steps, in the world, from one voxel to its neighbours."""
    origin = np.asarray(layer.data_to_world(np.zeros(layer.ndim)))
    return np.transpose([layer.data_to_world(step) - origin for step in np.eye(layer.ndim)])


def _said(layer: Any) -> dict[str, Any]:
    said = layer.metadata.get(KEY)
    is_ours = isinstance(said, dict) and said.get("version") == 1
    return said if is_ours and len(said["roles"]) == layer.ndim else {}


def _voxel_size(layer: Any) -> tuple[tuple[float, ...], str]:
    factors, unit = _in_one_unit(layer.units)
    lengths = np.linalg.norm(voxel_steps(layer) * np.array(factors)[:, None], axis=0)
    return _rounded(lengths), unit


def _rounded(sizes: Any) -> tuple[float, ...]:
    """Drop the rounding error that a rotation or a far origin leaves."""
    return tuple(float(f"{size:.9g}") for size in sizes)


def _in_one_unit(units: Sequence[Any]) -> tuple[list[float], str]:
    """The factor that brings each unit of length to the largest of them; 1 for other units."""
    quantities = [_quantity(unit) for unit in units]
    lengths = {
        axis: quantity
        for axis, quantity in enumerate(quantities)
        if quantity.check("[length]") and "pixel" not in str(quantity)
    }
    if not lengths:
        return [1.0] * len(units), ""
    common = max(lengths.values()).units
    factors = [lengths[axis].m_as(common) if axis in lengths else 1.0 for axis in range(len(units))]
    return factors, f"{common:~}"


def _quantity(unit: Any) -> Any:
    import pint  # comes with napari, whose layers carry its units

    try:
        return pint.get_application_registry().Quantity(1.0, str(unit or ""))
    except (pint.PintError, ValueError, TypeError):
        return _quantity("")


def _axes_in_file(layer: Any) -> Axes | None:
    """napari's own reader drops a file's axes and voxel size, so read them from its header."""
    path = layer.source.path
    if not path or layer.source.reader_plugin == PLUGIN or not os.path.exists(path):
        return None
    if (header := _header(path, os.path.getmtime(path))) is None:
        return None
    shape = tuple(layer.level_shapes[0])
    # The layer may be one channel of the file, and may lack the file's axes of length 1.
    for dropped in ("S", "SC"):
        for shortest in (1, 2):
            kept = [
                axis
                for axis, role in enumerate(header.axes)
                if role not in dropped and header.shape[axis] >= shortest
            ]
            if tuple(header.shape[axis] for axis in kept) == shape:
                factors, unit = _in_one_unit([header.units[axis] for axis in kept])
                size = _rounded(np.take(header.scale, kept) * factors)
                return Axes("".join(header.axes[axis] for axis in kept), size, unit)
    return None


@functools.lru_cache(maxsize=16)
def _header(path: str, _modified: float) -> _io.Metadata | None:
    """It is asked for at each move of the slider, and a DICOM series takes seconds to scan."""
    try:
        return _io.read_metadata(path)
    except (OSError, ValueError, ImportError):
        return None


def _guess_roles(layer: Any, in_file: Axes | None) -> str:
    shape = layer.level_shapes[0]
    roles = [""] * layer.ndim
    for names in (
        layer.axis_labels,
        layer.metadata.get("axes"),
        getattr(layer.data, "dims", None),
        ["t" if _quantity(unit).check("[time]") else "" for unit in layer.units],
        in_file and in_file.roles,
    ):
        if isinstance(names, str | list | tuple) and len(names) == layer.ndim + layer.rgb:
            names = names[: layer.ndim]
        if isinstance(names, str | list | tuple) and len(names) == layer.ndim:
            for axis, name in enumerate(names):
                word = name.get("name") if isinstance(name, dict) else name
                role = _ROLE_OF_WORD.get(str(word).lower(), "")
                if not roles[axis] and role not in roles:
                    roles[axis] = role
    for role in "XYZ":
        unknown = [axis for axis, known in enumerate(roles) if not known]
        if role == "Z" and len(unknown) > 1:  # a short axis beside a long one holds channels
            unknown = [axis for axis in unknown if shape[axis] > _MOST_CHANNELS] or unknown
        if unknown and role not in roles:
            roles[unknown[-1]] = role
    return "".join(role or "Q" for role in roles)
