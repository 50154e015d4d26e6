"""The ways to segment an image. The widget's controls and the command's flags derive from these."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from .. import maps
from .._base import Array, Declared, redirected, warn
from .._base.cancelling import Callback, checkpoint
from .._base.memory import check_fit
from .._image import SPACE, Axes, Layout
from .._image.levels import intensity_range
from ..maps._arguments import DARK, LABELLING_BYTES
from ..maps._classes import BIAS, CLASSES, classes_of
from ..maps._frames import Frames
from ..maps._objects import SIZE, objects_of
from ..maps._regions import MIN_SIZE, TOLERANCE
from ..maps._topography import LEVEL
from .masks import expecting_gaps


class Subject:
    """One channel of an image. It is read and restored once, however often it is segmented.

    `read` gives an array with `axes`, which is NaN outside the mask if it `is_masked`.
    """

    def __init__(self, read: Callable[[], Array], axes: Axes, is_masked: bool = False) -> None:
        space = axes.having(SPACE)
        self.layout = Layout.parse(axes.shape, space, axes.spacing(space), axes.channel_axis)
        self._read = read
        self._is_masked = is_masked
        self._warnings: list[str] = []
        self._image: Array | None = None
        self._frames: Frames | None = None

    @property
    def is_restored(self) -> bool:
        return self._frames is not None

    def image(self) -> Array:
        if self._image is None:
            check_fit(self.layout.shape, LABELLING_BYTES)
            if not np.isfinite(image := self._read()).any():
                raise ValueError("All of this image is NaN or outside the mask. Choose another.")
            self._image = image
        return self._image

    def frames(self, callback: Callback = checkpoint) -> Frames:
        """Each caller gets the restoration's warnings, though a preview may have run it."""
        if self._frames is None:
            self._warnings = []
            axes = self.layout.axes, self.layout.spacing, self.layout.channel_axis
            with redirected(self._warnings.append), expecting_gaps(self._is_masked):
                self._frames = Frames.parse(self.image(), None, None, *axes, callback)
        for message in self._warnings:
            warn(message)
        return self._frames


@dataclass(frozen=True)
class Finder(Declared):
    """What to label."""

    registry: ClassVar[dict[str, Any]] = {}
    title: ClassVar[str]
    noun: ClassVar[str]  # for what it finds
    restores: ClassVar[bool] = False  # or it takes the image as it is

    def find(self, subject: Subject) -> tuple[Array, Self]:
        """The labels, without an axis of colours, and this choice with its automatic values."""
        raise NotImplementedError


@dataclass(frozen=True)
class Objects(Finder):
    """Roundish objects, such as nuclei, each within its own best level line."""

    name = noun = "objects"
    title = "Objects"
    restores = True
    size: Annotated[float | None, SIZE] = None
    dark: Annotated[bool, DARK] = False

    def find(self, subject: Subject) -> tuple[Array, Self]:
        labels, size = objects_of(subject.frames(), self.size, self.dark)
        return labels, self.replace(size=size or None)


@dataclass(frozen=True)
class Classes(Finder):
    """Classes of intensity, such as tissues, from 1 for the darkest. Not for volumetry."""

    name = noun = "classes"
    title = "Classes"
    restores = True
    classes: Annotated[int, CLASSES] = 3
    bias: Annotated[bool, BIAS] = True

    def find(self, subject: Subject) -> tuple[Array, Self]:
        return classes_of(subject.frames(), self.classes, self.bias), self


@dataclass(frozen=True)
class Regions(Finder):
    """The flat regions of an image that has been flattened."""

    name = noun = "regions"
    title = "Regions"
    tolerance: Annotated[float | None, TOLERANCE] = None
    min_size: Annotated[int, MIN_SIZE] = 4

    def find(self, subject: Subject) -> tuple[Array, Self]:
        axes: Any = {"axes": subject.layout.axes, "channel_axis": subject.layout.channel_axis}
        labels = maps.label_regions(subject.image(), self.tolerance, min_size=self.min_size, **axes)
        return labels, self


@dataclass(frozen=True)
class Level(Finder):
    """What one line of the topographic map encloses. It is cleanest on a restored image."""

    name = "level"
    noun = "pieces"
    title = "One level"
    level: Annotated[float | None, LEVEL] = None
    dark: Annotated[bool, DARK] = False

    def find(self, subject: Subject) -> tuple[Array, Self]:
        image = subject.image()
        axes = subject.layout.axes
        channel = subject.layout.channel_axis
        level = self.level
        if level is None:
            level = _otsu_level(image if channel is None else image.mean(channel))
        labels = maps.label_level(image, level, dark=self.dark, axes=axes, channel_axis=channel)
        return labels, self.replace(level=level)


def compact(labels: Array) -> Array:
    """As uint16 if they fit: every format holds that, and napari draws it without compiling."""
    return labels.astype(np.uint16) if labels.max() < 2**16 else labels


def _otsu_level(image: Array) -> float:
    from skimage.filters import threshold_otsu

    values = image[np.isfinite(image)].astype(float).clip(*intensity_range(image))
    if values.min() == values.max():
        return float(values[0])
    counts, edges = np.histogram(values, 256)
    return float(threshold_otsu(hist=(counts, edges[1:])))
