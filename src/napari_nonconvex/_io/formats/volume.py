"""What the formats share that list their axes from X on, and place their voxels by an affine."""

import gzip
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..lazy import BEST_DEFLATE, UnreadableError, require_bytes
from ..metadata import Metadata

REVERSED = np.ix_([2, 1, 0, 3], [2, 1, 0, 3])  # of an affine, between xyz and zyx
FROM_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])  # to (right, anterior, superior)


def volume_metadata(
    shape: Sequence[int],
    roles: str,
    affine: NDArray[np.float64],
    unit: str | None,
    time: tuple[float | None, str | None] = (None, None),
    is_anatomical: bool = True,
    **more: Any,
) -> Metadata:
    """Our axes are the file's reversed. `affine` is from (x, y, z), and `time` a step and unit."""
    lengths = (float(f"{n:.7g}") for n in np.linalg.norm(affine[:3, :3], axis=0))
    steps = {role: (n, unit) for role, n in zip("XYZ", lengths, strict=True)} | {"T": time}
    corner = dict(zip("XYZ", affine[:3, 3], strict=True))
    roles = roles[::-1]
    sizes, units = zip(*(steps.get(role, (None, None)) for role in roles), strict=True)
    origin = tuple(corner.get(role, 0.0) for role in roles)
    more |= {"affine": affine[REVERSED], "is_anatomical": is_anatomical}
    return Metadata(tuple(shape)[::-1], roles, sizes, units, origin, **more)


def is_gzip(name: str) -> bool:
    return name.lower().endswith((".gz", ".mgz"))


def opened(path: Path) -> io.BufferedIOBase:
    return gzip.open(path) if is_gzip(path.name) else path.open("rb")


def require_room(path: Path, claimed: int) -> None:
    """Refuse a header that promises more bytes than its file can hold, compressed or not."""
    require_bytes(claimed, path.stat().st_size * (BEST_DEFLATE if is_gzip(path.name) else 1))


def data_file(header: Path, name: str | None) -> Path:
    """The file that a header names for its voxels, or else the header's own."""
    if not (path := header.parent / name if name else header).is_file():
        raise UnreadableError(
            f"its voxels are in {name!r}, which is missing or is a list of files. Copy that file "
            "too, or export the image as one file."
        )
    return path
