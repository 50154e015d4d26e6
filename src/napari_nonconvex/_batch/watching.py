"""An input that is read piece by piece must stay as it is, or the pieces would be a blend."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from .._base import Array
from .._image import Region
from .._io.lazy import LazyArray, UnreadableError, stamp_of

_MOST_WATCHED = 64  # files of a set, since each read looks at them all
CHANGED = "it changed or vanished while it was being read. Start again once it is complete."


def watched(array: LazyArray) -> LazyArray:
    """The same array, which fails to read once its files have changed."""
    files = array.files[:: len(array.files) // _MOST_WATCHED + 1] or (array.path,)
    return replace(array, read=partial(_read, array, files, stamp_of(*files)))


def _read(array: LazyArray, files: tuple[Path, ...], stamp: str, region: Region) -> Array:
    _check(files, stamp)
    values = array.read(region)
    _check(files, stamp)
    return values


def _check(files: tuple[Path, ...], stamp: str) -> None:
    with suppress(FileNotFoundError):
        if stamp_of(*files) == stamp:
            return
    raise UnreadableError(CHANGED)
