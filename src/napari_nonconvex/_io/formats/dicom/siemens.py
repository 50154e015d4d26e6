"""Siemens' private CSA header, and the mosaics in which it lays a volume's slices side by side."""

import math
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from pydicom import Dataset

from ...._image import Region
from .attributes import Vector

# The package warns of its readers of whole series, which are not used here.
with warnings.catch_warnings(action="ignore", category=UserWarning):
    from nibabel.nicom import csareader


def csa_numbers(dataset: Dataset, *names: str) -> list[Vector]:
    """The values of some entries, with none for one that is missing."""
    entries = {}
    # An anonymiser may have been at it.
    with suppress(csareader.CSAError, struct.error, TypeError, ValueError):
        entries = (csareader.get_csa_header(dataset) or {}).get("tags", {})
    return [np.array(entries[name]["items"] if name in entries else (), float) for name in names]


def mosaic_tiles(
    dataset: Dataset, position: Vector | None, orientation: Vector | None
) -> Iterator[tuple[Region, Vector]]:
    """Where each slice lies in the picture and in the patient, unless the file has lost that."""
    count, normal = csa_numbers(dataset, "NumberOfImagesInMosaic", "SliceNormalVector")
    distance = dataset.get("SpacingBetweenSlices") or dataset.get("SliceThickness")
    is_described = count.any() and len(normal) == 3 and distance
    if not is_described or position is None or orientation is None:
        return
    side = math.ceil(math.sqrt(count[0]))
    height = dataset.Rows // side
    width = dataset.Columns // side
    # The stated position is that of a slice as large as the whole picture, with the same centre.
    margins = np.array([dataset.Rows - height, dataset.Columns - width]) / 2
    corner = position + (margins * np.array(dataset.PixelSpacing, float)) @ orientation[::-1]
    for index in range(int(count[0])):
        row, column = divmod(index, side)
        tile = slice(row * height, (row + 1) * height), slice(column * width, (column + 1) * width)
        yield tile, corner + index * float(distance) * normal
