"""The table of any labels, in the image's own units and channels, and its file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import maps
from .._base import Array
from .._image import SPACE, Axes
from .._image.units import LENGTHS, convert
from .._io.partial import check_free, write_whole
from ..maps._measurements import measure_sheared

Table = dict[str, Array]
Directions = Mapping[str, Array]  # in the world, of the axes Z, Y and X

_SCANNER = ("centroid_right_mm", "centroid_anterior_mm", "centroid_superior_mm")
_SQUARE = 1e-3  # the cosine between axes that are at right angles but for rounding


def channels_in(
    image: Array, axes: Axes, is_restored: bool, name: str = "", names: Sequence[str] = ()
) -> dict[str, Array]:
    """Each channel and colour, by its name in the table. Alpha is left out."""
    count = axes.num_channels
    colour = axes.channel_axis
    state = "restored" if is_restored and "restored" not in name else ""
    if len(set(names) - {""}) != count:
        names = [f"channel_{number}" for number in range(count)] if count > 1 else [""]
    colours = ("red", "green", "blue") if colour is not None and axes.shape[colour] > 2 else ("",)
    split = axes.having("C") + axes.having("S")
    found = {}
    stacked = np.moveaxis(image, split, range(len(split)))
    stacked = stacked.reshape(count, -1, *stacked.shape[len(split) :])
    for channel, planes in zip(names, stacked, strict=True):
        for word, plane in zip(colours, planes, strict=False):
            found["_".join(filter(None, (state, name, channel, word))) or "raw"] = plane
    return found


def without_channels(axes: Axes) -> Axes:
    return axes.select([axis for axis, role in enumerate(axes.roles) if role not in "CS"])


def fitted_labels(labels: Array, axes: Axes) -> Array:
    """Labels on an image, without its channels. Those of one channel or one frame hold for all."""
    others = "".join(set(axes.roles) - set(SPACE))
    for left_out in ("S", "CS", others):
        shape = [1 if r in left_out else n for r, n in zip(axes.roles, axes.shape, strict=True)]
        if np.squeeze(labels).shape == tuple(n for n in shape if n > 1):
            merged = labels.reshape(shape).max(axes.having("CS"))
            return np.broadcast_to(merged, without_channels(axes).shape)
    raise ValueError(
        f"The labels have shape {labels.shape}, and the image has axes {axes.roles} {axes.shape}. "
        "Give labels of that shape, or of one frame of it."
    )


def shear_of(directions: Directions, roles: str) -> Array:
    """From distances along these axes to Cartesian ones, which keep the last axis and its plane."""
    identity = np.eye(len(roles))
    if not set(roles) <= directions.keys():
        return identity
    columns = np.transpose([directions[role] for role in reversed(roles)])
    triangle = np.linalg.qr(columns / np.linalg.norm(columns, axis=0)).R
    shear = (triangle * np.sign(triangle.diagonal())[:, None])[::-1, ::-1]
    return identity if np.allclose(shear, identity, atol=_SQUARE) else shear


def table_of(
    labels: Array,
    axes: Axes,
    directions: Directions,
    channels: Mapping[str, Array],
    patient: Array | None = None,
    class_names: Sequence[str] = (),
) -> Table:
    """`maps.measure`, with named axes and units. `axes` are those of the image.

    `patient` is a scan's affine, from its Z, Y and X to superior, anterior and right in mm.
    """
    flat = without_channels(axes)
    unit = flat.unit_of("X") or "scale unit"
    flat = flat.select(
        [axis for axis, n in enumerate(flat.shape) if n > 1 or flat.roles[axis] == "X"]
    )
    if not flat.is_calibrated:
        flat = replace(flat, voxel_size=())
        unit = "pixel"
    space = flat.having(SPACE)
    roles = flat.select(space).roles
    images = {name: values.reshape(flat.shape) for name, values in channels.items()}
    shear = shear_of(directions, roles)
    spacing = flat.spacing(space)
    found = measure_sheared(labels.reshape(flat.shape), images, space, spacing, None, shear)
    names = {f"centroid_{axis}": f"centroid_{flat.roles[axis].lower()}" for axis in space}
    table = {"label": found["label"]}
    if class_names:
        known = dict(enumerate(class_names, 1))
        table["name"] = np.array([known.get(number, "") for number in found["label"]], object)
    volumes = {}
    is_scan = bool(class_names) or patient is not None
    if is_scan and len(space) == 3 and (millimetres := millimetres_per_unit(flat, is_scan)):
        volumes["volume_ml"] = found["size"] * millimetres**3 / 1000
    table |= volumes if class_names else {}  # what a table of tissues is read for
    for name, column in found.items():
        if name == "voxels":
            table["unit"] = np.full(len(column), unit)
        table[names.get(name, name)] = column
        if name == "size":
            table["size_unit"] = np.full(len(column), f"{unit}^{len(space)}")
    table |= volumes
    if patient is not None:
        indices = np.linalg.solve(shear * spacing, [found[name] for name in names])
        places = patient[:3, [*map(SPACE.index, roles)]] @ indices + patient[:3, 3:]
        table |= zip(_SCANNER, places[::-1], strict=True)
    return table


def millimetres_per_unit(axes: Axes, is_scan: bool) -> float | None:
    """Of the voxel size, if that is known. A scan that names no unit means mm."""
    unit = axes.unit_of("X")
    if unit is None:
        return 1.0 if is_scan else None
    return convert(1.0, unit, "millimeter") if axes.is_calibrated and unit in LENGTHS else None


def joined(tables: Mapping[str, Table]) -> Table:
    """The tables of several files as one. A column that a file lacks is empty there."""
    counts = [len(table["label"]) for table in tables.values()]
    result = {"file": np.repeat(np.array(list(tables), object), counts)}
    for name in dict.fromkeys(name for table in tables.values() for name in table):
        parts = zip(tables.values(), counts, strict=True)
        columns = [table.get(name, np.full(count, np.nan)) for table, count in parts]
        result[name] = np.concatenate(columns, dtype=object)
    return result


def check_table_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() != ".csv":
        raise ValueError(f"{path}: a table is saved as a file whose name ends with .csv.")
    check_free(path, overwrite)


def save_table(path: Path, table: Table, overwrite: bool) -> None:
    """Write a CSV file, which appears whole or not at all."""
    check_table_path(path, overwrite)
    write_whole(path, maps.to_csv(table).encode("utf-8", "backslashreplace"))
