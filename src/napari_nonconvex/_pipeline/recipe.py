"""Every choice of a restoration, resolved, and its memory. `Result.parameters` is its JSON."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._analysis.network import CONTEXT, NETWORKS, STRIDE, scratch_bytes
from .._analysis.noise.local import Gauge
from .._base import Array
from .._base.cancelling import checkpoint
from .._energy.noise import Noise
from .._energy.traits import traits_of
from .._image import Layout, Region
from .._image.boxes import Box, boxes, size_of
from .._kernels.threads import available_cores
from .._psf.cleaning import as_lists, over_axes
from .._regularisers.base import FLAT, Regulariser
from .._solvers.base import Solver
from ..potentials import Potential

WINDOW = 72  # the most members of a series that are restored at once
_WINDOW_ARRAYS = 12  # of a window's size, beside those of a solve
_LEAST_MEMBERS = 5
_FURTHEST = {1: 4096, 2: 256, 3: 64}  # voxels that a model reaches, by the number of axes
_BLOCK = 750_000  # voxels, margins included
_READING = 14  # arrays of a stack's size, while its noise map is made


@dataclass(frozen=True)
class Model:
    """What can be chosen automatically, all resolved."""

    weight: float
    potential: Potential
    regulariser: Regulariser
    noise: Noise
    solver: Solver

    def context(self, ndim: int) -> tuple[int, int]:
        """The voxels around a box that set its weights, and the stride of the grid they lie on."""
        is_mapped = self.noise.network and ndim in CONTEXT
        return (CONTEXT[ndim], STRIDE[ndim]) if is_mapped else self.regulariser.context(ndim)

    def reach(self, sigma: float, ndim: int, lean: bool = False) -> float:
        """How far a voxel's influence goes under this noise, in voxels of the finest spacing."""
        if not self.weight:
            return 0.0
        sigma = sigma or self.weight / 2  # the usual ratio
        # How hard the penalty pulls on a flat region, against the noise. For TV it is weight / σ.
        slope = float(np.max(self.potential.derivative(np.full(1, FLAT * sigma))))
        pull = max(self.weight * slope / sigma, 0)
        # Under a convex penalty, the contrast that a region loses depends on its whole extent.
        lean = lean and not traits_of(self.potential).convex
        return min(self.regulariser.reach(pull, ndim, lean), _FURTHEST[ndim])

    def blocks(self, space: tuple[int, ...], setting: "Setting") -> list[Box]:
        """The parts of a stack that are solved on their own."""
        if not _is_blockwise(self.regulariser, setting):
            return [Box(*[tuple(slice(0, n) for n in space)] * 2)]
        context, stride = self.context(len(space))
        margin = max(context, math.ceil(self.reach(self.noise.sigma or 0, len(space))))
        return boxes(space, _BLOCK, margin, stride)

    def gauge(self, workers: int, pause: Callable[[], object] = checkpoint) -> Gauge:
        """What reads its noise map."""
        network = self.noise.network or self.regulariser.network or NETWORKS[-1]
        return Gauge(workers, pause, network, self.regulariser.orientation)

    @property
    def needs_local_weight(self) -> bool:
        """Whether the noise can differ from what the regulariser expects."""
        differs = not self.noise.network if self.regulariser.is_self_tuning else self.noise.map
        return bool(self.weight and self.noise.sigma and differs)

    def to_dict(self, layout: Layout, noise_map: Array | None = None) -> dict[str, Any]:
        """The arguments of `restore` that give it."""
        noise = self.noise.transposed(layout.space_order).to_dict()
        is_named = Potential.registry.get(self.potential.name) is type(self.potential)
        return {
            "weight": float(self.weight),
            "potential": self.potential.to_dict() if is_named else Unnamed(self.potential),
            "order": self.regulariser.to_argument(),
            "noise": noise if noise_map is None else WithMap(noise, noise_map),
            "solver": self.solver.to_dict(),
        }


@dataclass(frozen=True, eq=False)
class Setting:
    """What only the user knows. The spacing and the cleaned PSF cover the stack's space axes."""

    spacing: tuple[float, ...]
    psf: Array | None = None
    nonnegative: bool = False
    max_num_iter: int = 200
    tol: float = 1e-4
    num_workers: int | None = None
    removes_hot_pixels: bool = False
    series_weight: float = 0.0  # 0 restores each member of a series on its own
    psfs: tuple[Array | None, ...] = ()  # if each model has its own; `psf` then spans them all

    def of_model(self, number: int) -> Self:
        return replace(self, psf=self.psfs[number], psfs=()) if self.psfs else self

    @property
    def workers(self) -> int:
        """The most threads."""
        return self.num_workers or available_cores()


class Unnamed(dict[str, Any]):
    """Describes a potential that no name stands for, and holds it, to be used again."""

    def __init__(self, potential: Potential) -> None:
        super().__init__(name=type(potential).__qualname__)
        self.potential = potential


class WithMap(dict[str, Any]):
    """Describes a noise whose map the user gave, and holds that map, which JSON leaves out."""

    def __init__(self, noise: dict[str, Any], levels: Array) -> None:
        super().__init__(noise)
        self.levels = levels


@dataclass(frozen=True, eq=False)
class Recipe:
    """The axes, the setting, and a model for each index of the separate axes, in C order."""

    layout: Layout
    setting: Setting
    models: tuple[Model, ...]
    noise_map: Array | None = None  # the user's, in the image's shape

    @property
    def weight(self) -> float | tuple[float, ...]:
        weights = tuple(float(model.weight) for model in self.models)
        return weights if self.layout.separate_axes else weights[0]

    @property
    def psf_shape(self) -> tuple[int, ...]:
        """Along each of the layout's `axes`."""
        psf, layout = self.setting.psf, self.layout
        return (1,) * len(layout.axes) if psf is None else over_axes(psf, layout).shape

    @property
    def least_shape(self) -> tuple[int, ...]:
        """Of a box that is restored alone, along each of the layout's `joined_axes`."""
        return self.psf_shape + (_LEAST_MEMBERS,) * (self.layout.series_axis is not None)

    @property
    def joins_series(self) -> bool:
        return self.layout.is_series and self.setting.series_weight > 0

    def required_bytes(self, shape: tuple[int, ...] | None = None) -> int:
        """The peak memory for its image, or for a part of this shape."""
        layout = replace(self.layout, shape=shape or self.layout.shape)
        return max(
            required_bytes(layout, self.setting, model.regulariser, model) for model in self.models
        )

    def scaled(self, factor: float) -> Self:
        """The same with `factor` times the weight."""
        return replace(
            self, models=tuple(replace(m, weight=m.weight * factor) for m in self.models)
        )

    def with_setting(self, **changes: Any) -> Self:
        return replace(self, setting=replace(self.setting, **changes))

    def within(self, box: Region) -> Self:
        """The recipe for a box of the image, which may hold only some of the channels."""
        layout, separate = self.layout, self.layout.separate_axes
        numbers = np.arange(len(self.models)).reshape([layout.shape[axis] for axis in separate])
        kept = np.ravel(numbers[tuple(box[a] for a in separate)])
        models = tuple(self.models[i] for i in kept)
        psfs = tuple(self.setting.psfs[i] for i in kept if self.setting.psfs)
        shape = tuple(part.stop - part.start for part in box)
        levels = None if self.noise_map is None else self.noise_map[box]
        setting = replace(self.setting, psfs=psfs)
        return type(self)(replace(layout, shape=shape), setting, models, levels)

    def to_dict(self) -> dict[str, Any]:
        """The arguments of `restore` that repeat it."""
        layout, setting = self.layout, self.setting
        entries = [model.to_dict(layout, self.noise_map) for model in self.models]
        columns = {key: [entry[key] for entry in entries] for key in entries[0]}
        series = {"series_axis": layout.series_axis, "series_weight": setting.series_weight}
        return (columns if layout.separate_axes else entries[0]) | {
            "psf": as_lists(setting.psf, setting.psfs, layout),
            "axes": list(layout.axes),
            "spacing": list(layout.spacing),
            "channel_axis": layout.channel_axis,
            "separate_axes": list(layout.separate_axes),
            "nonnegative": setting.nonnegative,
            "hot_pixels": "remove" if setting.removes_hot_pixels else "keep",
            "max_num_iter": setting.max_num_iter,
            "tol": setting.tol,
            **({} if layout.series_axis is None else series),
        }


def _is_blockwise(regulariser: Regulariser, setting: Setting) -> bool:
    """The other models reach further, and their recipes were made on whole stacks."""
    return regulariser.is_self_tuning and setting.psf is None


def required_bytes(
    layout: Layout, setting: Setting, regulariser: Regulariser, model: Model | None = None
) -> int:
    """An estimate of the peak for a float32 image, the input and the result included."""
    channels = 1 if layout.channel_axis is None else layout.shape[layout.channel_axis]
    space = [layout.shape[axis] for axis in layout.space_axes]
    held = 0
    if layout.series_axis is not None:  # a noise map, a second copy, and a window
        members = min(layout.shape[layout.series_axis], WINDOW) * (setting.series_weight > 0)
        held = 3 * math.prod(layout.shape) + _WINDOW_ARRAYS * members * channels * math.prod(space)
        space = [members, *space] if members and len(space) == 2 else space
    arrays = regulariser.num_arrays(len(space), setting.psf is not None)
    if setting.psf is not None:
        radii = zip(space, regulariser.margins(setting.psf), strict=False)
        space = [n + min(n, 2 * radius + 1) for n, radius in radii]
    if setting.tol < 1e-6:
        arrays *= 2
    voxels, at_once, reads_noise = math.prod(space), 1, bool(model and model.needs_local_weight)
    if _is_blockwise(regulariser, setting) and voxels > _BLOCK:
        sizes = [size_of(b.outer) for b in model.blocks(tuple(space), setting)] if model else []
        held += 2 * channels * voxels * (math.prod(layout.batch_shape) > 1)
        voxels, at_once = max(sizes, default=_BLOCK), min(setting.workers, len(sizes) or 1)
    scratch = (scratch_bytes if reads_noise else regulariser.scratch_bytes)(voxels)
    arrays = max(arrays + reads_noise, _READING * reads_noise)
    solving = 4 * arrays * channels * voxels + scratch
    return 4 * (3 * math.prod(layout.shape) + held) + at_once * solving
