"""Which part of which file a layer shows, or was made from."""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from .. import _io
from .._base import Array
from .._base.warnings import redirected
from .._image.values import Sliceable
from .._io.lazy import SeveralSeriesError

if TYPE_CHECKING:
    from napari.layers import Layer

PLUGIN = "napari-nonconvex"
# The entry of `layer.metadata` that holds a `Provenance`.
FILE = "nonconvex_file"
MOST_LAYERS = 12  # that a file's channels are split into

_SIDE = 64  # of the sample by which a channel is recognised


@dataclass(frozen=True, eq=False)
class Provenance:
    """It is kept in the layer's metadata, and so outlasts copying and splitting the layer."""

    path: str
    series: int | None
    header: _io.Metadata = field(repr=False)  # of the whole file
    axes: tuple[int, ...]  # the file's axis for each of the layer's data, colours included
    matrix: Array = field(repr=False)  # from voxels to the world, while the layer has not moved
    reader: str | None = None  # the plugin that gives this very data; None once it is changed
    name: str | None = None  # that the reader gives the layer, if it is known
    cut: int | None = None  # the file's axis that the layer is one index of
    index: int | None = None
    split: int | None = None  # `cut` as an axis of the reader's layer, if that was split later

    @property
    def channel(self) -> int | None:
        """Which of the file's channels the layer is, if it is known to be one."""
        return self.index if self.cut in self.header.having("C") else None

    def narrowed(self, data: Sliceable) -> Self | None:
        """That of an array which is this layer's, or one index of it. None for any other."""
        lengths = self.header.select(self.axes).shape
        shape = tuple(data.shape)
        if shape == lengths:
            return self
        fitting = [a for a in range(len(lengths)) if lengths[:a] + lengths[a + 1 :] == shape]
        if not fitting:
            return None
        axis = min(fitting, key=lambda a: self.header.roles[self.axes[a]] not in "CS")
        kept = [a for a in range(len(self.matrix)) if a != axis or a == len(self.matrix) - 1]
        axes = self.axes[:axis] + self.axes[axis + 1 :]
        part = replace(self, axes=axes, matrix=self.matrix[np.ix_(kept, kept)])
        if self.cut is not None:
            return replace(part, reader=None)
        index = part._index_along(self.axes[axis], data)
        reader = None if index is None else self.reader
        return replace(part, reader=reader, cut=self.axes[axis], index=index, split=axis)

    def _index_along(self, cut: int, data: Sliceable) -> int | None:
        """napari keeps no record of which channel it split off, so look for the values."""
        is_short = self.header.shape[cut] <= MOST_LAYERS
        if not (is_short and self.reader and isinstance(data, np.ndarray)):
            return None
        plane = self.header.having("YX")
        steps = tuple(n // _SIDE + 1 if a in plane else 0 for a, n in enumerate(self.header.shape))
        own = _sample(data, [steps[axis] for axis in self.axes])
        try:
            known = _samples(self.path, os.path.getmtime(self.path), self.series, cut, steps)
        except (OSError, ValueError):
            return None
        return known.index(own) if known.count(own) == 1 else None


def provenance_of(layer: "Layer") -> Provenance | None:
    """From its metadata, or else from the header of the file that another reader opened."""
    if isinstance(kept := layer.metadata.get(FILE), Provenance):
        return kept.narrowed(layer.data)
    if (found := file_of(layer)) is None:
        return None
    header, series = found
    # A reader may leave out the axes of length 1.
    for shortest in (1, 2):
        axes = tuple(axis for axis, n in enumerate(header.shape) if n >= shortest)
        matrix = np.eye(len(axes) + 1 - getattr(layer, "rgb", False))
        whole = Provenance(layer.source.path, series, header, axes, matrix)
        if part := replace(whole, reader=layer.source.reader_plugin).narrowed(layer.data):
            return replace(part, matrix=np.eye(layer.ndim + 1))
    return None


def channels_beside(layer: "Layer", layers: Sequence["Layer"]) -> list["Layer"]:
    """The layers that show the channels of this one's file, in its order, if all are there."""
    if (own := provenance_of(layer)) is None or own.channel is None:
        return []
    found = {}
    for other in (*layers, layer):
        one = provenance_of(other) if hasattr(other, "rgb") else None
        if one and one.header is own.header and one.reader == own.reader:
            found[one.channel] = other
    numbers = range(own.header.num_channels)
    return [found[number] for number in numbers] if found.keys() >= set(numbers) else []


def channel_like(layer: "Layer", other: "Layer", layers: Sequence["Layer"]) -> "Layer":
    """The channel of another layer's file that has this one's number, or else that layer."""
    own = provenance_of(layer)
    beside = channels_beside(other, layers)
    if own and own.channel is not None and own.header.num_channels == len(beside):
        return beside[own.channel]
    return other


def file_of(layer: "Layer") -> tuple[_io.Metadata, int | None] | None:
    """The header and the series of the file that another plugin read, and kept nothing of."""
    path = layer.source.path
    if not path or layer.source.reader_plugin == PLUGIN or not os.path.exists(path):
        return None
    return _header(path, os.path.getmtime(path))


@functools.lru_cache(maxsize=16)
def _header(path: str, _modified: float) -> tuple[_io.Metadata, int | None] | None:
    """It is asked for at each move of the slider, and a DICOM series takes seconds to scan."""
    try:
        try:
            return _io.read_metadata(path), None
        except SeveralSeriesError:
            return _io.read_metadata(path, 0), 0  # which is the one that napari's reader shows
    except (OSError, ValueError, ImportError):
        return None


@functools.lru_cache(maxsize=16)
def _samples(
    path: str, _modified: float, series: int | None, cut: int, steps: tuple[int, ...]
) -> list[bytes]:
    with redirected(lambda _: None):  # opening the layer has warned already
        array = _io.open_image(path, series)[0]
    return [_sample(array, steps, {cut: index}) for index in range(array.shape[cut])]


def _sample(array: Sliceable, steps: Sequence[int], at: dict[int, int] | None = None) -> bytes:
    """Every n-th value along the axes with a step, from the middle of the others, in any order."""
    key = [slice(None, None, s) if s else n // 2 for s, n in zip(steps, array.shape, strict=True)]
    values = array[tuple((at or {}).get(axis, part) for axis, part in enumerate(key))]
    return np.sort(np.asarray(values, float), axis=None).tobytes()
