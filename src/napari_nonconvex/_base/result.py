"""What comes back: during a restoration, and at its end."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

from .declarations import Array


class Status(StrEnum):
    """Why the solver stopped."""

    CONVERGED = "converged"
    COMPLETED = "completed"  # took its set number of steps, as deconvolution does
    MAX_NUM_ITER = "max_num_iter"  # raise max_num_iter or tol to go further
    CANCELLED = "cancelled"
    LAZY = "lazy"  # from restore_tiled: nothing is solved until the arrays are computed


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, and how it was made.

    Attributes
    ----------
    image
        The restored array, in the input's shape and units. Missing voxels are NaN.
    edge_weights
        ω in [0, 1], without the channel axis: 1 where the image is flat, near 0 on an edge.
    weight
        The weight used; with `separate_axes`, a tuple of one for each index.
    status
        "converged", "max_num_iter" or "cancelled". A cancelled image is unfinished. Deconvolution
        that takes a set number of steps, and tests no convergence, gives "completed".
        `restore_tiled`, which returns before it solves anything, gives "lazy".
    num_iter
        The number of outer steps; in a batch, of the slowest member.
    history
        The energy after each outer step, summed over a batch.
    parameters
        Every choice, resolved: ``restore(image, **result.parameters)`` gives the same image.
    """

    image: Array = field(repr=False)
    edge_weights: Array = field(repr=False)
    weight: float | tuple[float, ...]
    status: Status
    num_iter: int
    history: tuple[float, ...] = field(repr=False)
    parameters: dict[str, Any] = field(repr=False)
    _noise_map: Callable[[], Array] | None = field(default=None, repr=False)
    _num_hot_pixels: int = field(default=0, repr=False)

    @cached_property
    def noise_map(self) -> Array:
        """The standard deviation of the input's noise at each voxel.

        It is the noise model that the restoration used. If that needed none, it is measured now.
        """
        if self._noise_map is None:
            raise ValueError("This result has no input to measure. Take one from restore.")
        return self._noise_map()


@dataclass(frozen=True, eq=False)
class Progress:
    """What the callback gets, several times a second and after each outer step.

    Attributes
    ----------
    fraction
        An estimate of the share of the work that is done.
    stage
        What is going on, in a few words.
    num_iter
        The outer steps done so far, on the current member of a batch.
    energy
        The energy after an outer step, and None between them. An image that is solved in blocks
        reports only its last step.
    index
        The current member of a batch, as an index into the batch axes.
    """

    fraction: float
    stage: str
    num_iter: int = 0
    energy: float | None = None
    index: tuple[int, ...] = ()
    _image: Callable[[], Array] | None = field(default=None, repr=False)
    _edge_weights: Callable[[], Array] | None = field(default=None, repr=False)

    @property
    def image(self) -> Array | None:
        """A copy of u after an outer step, without the batch axes. Read it inside the callback."""
        return self._image() if self._image else None

    @property
    def edge_weights(self) -> Array | None:
        """ω after an outer step, without the batch axes. Read it inside the callback."""
        return self._edge_weights() if self._edge_weights else None
