"""A snapshot of an image layer. Workers read this, and never the layer, which may change or go."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._checkpoints import checkpoint
from .axes import KEY, SPACE, Axes, voxel_steps

_GEOMETRY = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_LOOK = ("colormap", "contrast_limits", "gamma", "blending", "opacity", "interpolation2d")
_LOOK_3D = ("interpolation3d", "rendering", "attenuation", "iso_threshold")


@dataclass(frozen=True, eq=False)
class Source:
    """One resolution level of a layer."""

    name: str
    data: Any  # a NumPy or a dask array, without alpha
    alpha: Any  # None, or the last channel of RGBA
    rgb: bool
    axes: Axes
    level: int
    factors: tuple[float, ...]  # by which this level is coarser than the first
    look: dict[str, Any]
    inherited: dict[str, Any]  # the metadata that outputs take over
    _geometry: dict[str, Any]
    steps: Any  # from a voxel to its neighbours, before the layer's `affine`

    @classmethod
    def of(cls, layer: Any, level: int = 0) -> "Source":
        """Take the snapshot, unless `layer` is one already."""
        if isinstance(layer, Source):
            return layer
        if not hasattr(layer, "rgb") or not hasattr(layer, "as_layer_data_tuple"):
            raise TypeError(
                f"layer must be a napari Image layer, not {type(layer).__name__}. "
                "For an array, use restore."
            )
        layer = getattr(layer, "__wrapped__", layer)  # napari's proxy is slow
        levels = list(layer.data) if layer.multiscale else [layer.data]
        if not isinstance(level, Integral) or not 0 <= level < len(levels):
            raise ValueError(f"level must be from 0 to {len(levels) - 1} here, not {level!r}.")
        data = levels[level]
        if not isinstance(data, np.ndarray):
            import dask.array as da

            data = da.asarray(data)
        has_alpha = layer.rgb and data.shape[-1] == 4
        state = layer.as_layer_data_tuple()[1]
        axes = Axes.of(layer)
        return cls(
            name=layer.name,
            data=data[..., :3] if has_alpha else data,
            alpha=data[..., 3:] if has_alpha else None,
            rgb=layer.rgb,
            axes=axes,
            level=level,
            factors=tuple(map(float, layer.downsample_factors[level])),
            look={key: state[key] for key in _LOOK + _LOOK_3D},
            inherited={KEY: axes.as_metadata(layer)} if level == 0 else {"axes": axes.roles},
            _geometry={key: state[key] for key in _GEOMETRY},
            steps=np.linalg.solve(state["affine"][:-1, :-1], voxel_steps(layer)),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape without the colour axis."""
        return tuple(self.data.shape[: len(self.factors)])

    @property
    def voxel_size(self) -> tuple[float, ...]:
        return tuple(a * b for a, b in zip(self.axes.voxel_size, self.factors, strict=True))

    @property
    def channel_axis(self) -> int | None:
        return len(self.shape) if self.rgb else None

    def signature(self) -> tuple[Any, ...]:
        """It changes with the axes and, as far as a sample of the voxels shows, with the data."""
        data = self.data
        if isinstance(data, np.ndarray):
            content = np.asarray(data).flat[:: data.size // 4099 + 1].tobytes()
        else:
            content = None  # a lazy array is replaced, not edited, and the layer says so
        return self.axes, self.level, data.shape, content

    def geometry(self, corner: Sequence[int] | None = None) -> dict[str, Any]:
        """The keywords of a layer that lies on this level, with its first voxel at `corner`."""
        factors = np.array(self.factors)
        # napari lines up the outer edges of the levels, not the centres of their first voxels.
        offset = (factors - 1) / 2 + (0 if corner is None else factors * corner)
        return self._geometry | {
            "scale": (self._geometry["scale"] * factors).tolist(),
            "translate": (self._geometry["translate"] + self.steps @ offset).tolist(),
            "affine": self._geometry["affine"].copy(),
        }

    def options(self, given: dict[str, Any]) -> dict[str, Any]:
        """Fill in the keywords of `restore` that the layer knows and that were not given."""
        options = dict(given)
        ndim = self.data.ndim
        if self.rgb:
            if options.get("channel_axis") not in (None, -1, ndim - 1):
                raise ValueError("An RGB layer's channel_axis is its last. Leave the argument out.")
            options["channel_axis"] = ndim - 1
        channel = options.get("channel_axis")
        taken = {channel % ndim} if isinstance(channel, Integral) else set()
        if options.get("axes") is None:
            options["axes"] = tuple(a for a in self.axes.having(SPACE) if a not in taken)
        smoothed = np.atleast_1d(options["axes"])
        if smoothed.dtype.kind not in "iu" or not np.isin(smoothed, range(-ndim, ndim)).all():
            return options  # restore says what is wrong with them
        smoothed %= ndim
        if options.get("spacing") is None and smoothed.max() < len(self.shape):
            options["spacing"] = tuple(self.voxel_size[axis] for axis in smoothed)
        batch = set(range(len(self.shape))) - taken - set(smoothed)
        if batch <= set(self.axes.having("TC")):
            options.setdefault("separate_axes", tuple(sorted(batch & set(self.axes.having("C")))))
        return options


def load(array: Any) -> Any:
    """Bring an array into memory, with a checkpoint before each chunk."""
    if isinstance(array, np.ndarray):
        return array
    # The order of dask's hooks: start, start_state, pretask, posttask, finish.
    return np.asanyarray(array.compute(callbacks=[(None, None, checkpoint, None, None)]))
