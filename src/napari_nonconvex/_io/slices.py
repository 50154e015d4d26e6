"""A folder with one file for each slice, channel or time point, as one image."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from .._base import Array
from .._base.warnings import warn
from .._image import Region
from .._image.axes import role_of
from .formats import split_suffix
from .lazy import LazyArray, UnreadableError, read_planes, stamp_of
from .metadata import Metadata

# What acquisition programs put before a number, besides the names of axes.
_PREFIXES = {"w": "C", "s": "R", "p": "R", "xy": "R", "f": "R", "e": "O", "tp": "T", "tm": "T"}
_REMEDY = "To restore each file on its own, OUTPUT must be a folder."


def open_slices(
    files: Sequence[Path], open_one: Callable[[Path], tuple[LazyArray, Metadata]]
) -> tuple[LazyArray, Metadata]:
    """Stack files by the numbers in their names. The word before a number names its axis."""
    roles, grid = _arrange(files)
    opened = {file: open_one(file) for file in grid.flat if file}
    first, header = next(iter(opened.values()))
    for array, other in opened.values():
        is_alike = (array.shape, array.dtype) == (first.shape, first.dtype)
        if not is_alike or other.voxel_size != header.voxel_size or len(array.files) > 1:
            raise UnreadableError(
                f"{array.path.name} doesn't stack with {first.path.name}: they differ in shape, "
                f"type or voxel size, or belong to other sets. {_REMEDY}"
            )
    arrays = [file and opened[file][0].select(header.long_axes) for file in grid.flat]
    header = header.select(header.long_axes)
    if set(roles.replace("Q", "Z")) & set(header.roles.replace("Q", "Z")):
        raise UnreadableError(f"its files are stacks, with the axes {header.roles}. {_REMEDY}")
    unknown = (None,) * len(roles)
    rescales = {other.rescale for _, other in opened.values()}
    header = replace(
        header,
        shape=grid.shape + header.shape,
        roles=roles + header.roles,
        voxel_size=unknown + header.voxel_size,
        units=unknown + header.units,
        origin=(0.0,) * len(roles) + header.origin,
        rescale=header.rescale if len(rescales) == 1 else (1.0, 0.0),
        native={},
    )
    if "C" in roles:  # the first file speaks only of its own channel
        header = header.of_channels([])
    dtype = first.dtype
    if missing := grid.size - len(opened):
        dtype = np.result_type(dtype, np.float32)
        warn(
            f"The numbers of the files in {files[0].parent} have gaps: {missing} of {grid.size} "
            "files are missing, and are read as NaN."
        )
    read = partial(read_planes, partial(_load, arrays), header.shape, len(roles), dtype)
    stamp = stamp_of(*opened)
    return LazyArray(files[0].parent, header.shape, dtype, read, stamp, tuple(opened)), header


def _load(arrays: Sequence[LazyArray | None], number: int, _: object, part: Region) -> Array | None:
    return None if (array := arrays[number]) is None else array[part]


def _role_after(text: str, follows_number: bool) -> str:
    """What the number after a text counts."""
    if follows_number and re.fullmatch(r"[a-zA-Z]+[_\- ]", text):
        return "Q"  # the unit of the number before, as in 60x_1 or 5s_1
    word = re.split(r"[^a-z]", text.lower().rstrip("_- ="))[-1]
    role = role_of(word) or _PREFIXES.get(word, "Q")
    return {"X": "R", "Y": "O"}.get(role, role)  # the columns and rows of a mosaic


def _arrange(files: Sequence[Path]) -> tuple[str, Array]:
    """The roles of the axes that the names span, and the files along them. None is a gap."""
    parts = [re.split(r"(\d+)", split_suffix(file)[0]) for file in files]
    words = parts[0][::2]
    if odd := next((f for f, p in zip(files, parts, strict=True) if p[::2] != words), None):
        raise UnreadableError(
            f"the names {files[0].name} and {odd.name} differ in more than a number, so they "
            f"are not taken for one stack. {_REMEDY}"
        )
    numbers = np.array([list(map(int, part[1::2])) for part in parts], object)
    counted = {i: sorted(set(column)) for i, column in enumerate(numbers.T) if len(set(column)) > 1}
    roles = "".join(_role_after(words[i], follows_number=i > 0) for i in counted)
    lengths = tuple(map(len, counted.values()))
    if len(set(roles.replace("Q", "Z"))) < len(roles):
        raise UnreadableError(
            f"names such as {files[0].name} don't say what each number counts. Put z, t or c "
            f"before it. {_REMEDY}"
        )
    if not math.prod(lengths) == len(set(map(tuple, numbers))) == len(files):
        raise UnreadableError(
            f"its {len(files)} files don't fill the axes {roles} {lengths} that their names span. "
            "Check for missing or repeated files."
        )
    places = list(map(_places, roles, counted.values()))
    shape = [place[-1] + 1 for place in places]
    if math.prod(shape) > 2 * len(files):
        raise UnreadableError(
            f"the numbers in names such as {files[0].name} have more gaps than files. Copy the "
            f"missing files, or number them without gaps. {_REMEDY}"
        )
    grid = np.full(shape, None, object)
    in_order = sorted(zip(map(tuple, numbers), files, strict=True))
    grid[np.ix_(*places)] = np.array([file for _, file in in_order], object).reshape(lengths)
    return roles, grid


def _places(role: str, numbers: list[int]) -> list[int]:
    """Where rising numbers lie along an axis. Those of channels or positions are only names."""
    if role not in "ZTQ":
        return list(range(len(numbers)))
    offsets = [number - numbers[0] for number in numbers]
    step = math.gcd(*offsets)
    return [offset // step for offset in offsets]
