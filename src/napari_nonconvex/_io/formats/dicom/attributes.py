"""The attributes of one DICOM frame, wherever its file keeps them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset

Vector = NDArray[np.float64]
UIH = 0x0065, "Image Private Header"  # the group and the creator of United Imaging's private tags


def flattened(items: Iterable[Dataset]) -> dict[str, object]:
    """The public attributes in some items of a sequence and in the sequences within, by keyword."""
    found: dict[str, object] = {}
    for item in items:
        for element in (item[tag] for tag in sorted(item.keys()) if not tag.is_private):
            if element.VR == "SQ":
                found |= flattened(element.value)
            elif not element.is_empty:
                found[element.keyword] = element.value
    return found


class Attributes:
    """The frame's own functional groups come first, then the `shared` ones, then the top level."""

    def __init__(self, dataset: Dataset, index: int, shared: dict[str, object]) -> None:
        self.dataset = dataset
        self.index = index
        per_frame = dataset.get("PerFrameFunctionalGroupsSequence") or ()
        # Nuclear medicine keeps its geometry with the detector.
        detectors = dataset.get("DetectorInformationSequence") or ()
        self._nested = flattened(detectors[:1]) | shared | flattened(per_frame[index : index + 1])

    def text(self, keyword: str) -> str:
        return str(self._value(keyword) or "")

    def numbers(self, keyword: str) -> Vector:
        value = self._value(keyword)
        return np.ravel(np.array(() if value in (None, "") else value, float))

    def number(self, *keywords: str) -> float | None:
        """The first value of the first attribute that is there."""
        return next((float(x) for keyword in keywords for x in self.numbers(keyword)), None)

    def vector(self, keyword: str, length: int) -> Vector | None:
        values = self.numbers(keyword)
        return values if len(values) == length else None

    def entry(self, keyword: str) -> float | None:
        """This frame's, of an attribute with a value for each frame."""
        values = self.numbers(keyword)
        return float(values[self.index]) if self.index < len(values) else None

    def private(self, group: int, creator: str, *offsets: int) -> Vector:
        """The numbers in a vendor's tags, or none if one of the tags is missing."""
        try:
            block = self.dataset.private_block(group, creator)
            return np.hstack([block[offset].value for offset in offsets]).astype(float)
        except (KeyError, ValueError):  # anonymisers remove them, or leave bytes of no known type
            return np.empty(0)

    def _value(self, keyword: str) -> object:
        return self._nested[keyword] if keyword in self._nested else self.dataset.get(keyword)
