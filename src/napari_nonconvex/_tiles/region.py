"""One box of an array, restored with enough of its surroundings to match the whole."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from .._declarations import Array
from .._restore import restore
from .._result import Progress, Status
from .._solvers import Setting, result_type
from .._warnings import redirected, warn
from .boxes import Region, parameters_within, read, relative, surroundings
from .overlap import knows_noise, overlap
from .sample import glimpse

Callback = Callable[[Progress], object]


def margins_of(array: Any, parameters: Mapping[str, Any], lean: bool = False) -> tuple[int, ...]:
    """The overlap along each smoothed axis. If a model has no noise level, some crops are read."""
    return overlap(
        parameters, None if knows_noise(parameters) else glimpse(array, parameters), lean
    )


def restore_region(
    array: Any,
    parameters: Mapping[str, Any],
    region: Region,
    margins: Sequence[int] | None = None,
    callback: Callback | None = None,
) -> tuple[Array, Array]:
    """The image and the edge map of a box, for the resolved parameters of the whole array.

    `margins` has an entry for each smoothed axis. If `callback` cancels, CancelledError is raised.
    """
    region = tuple(slice(*s.indices(n)[:2]) for s, n in zip(region, array.shape, strict=True))
    margins = margins_of(array, parameters) if margins is None else margins
    outer = surroundings(region, array.shape, parameters, margins)
    own = parameters_within(parameters, array.shape, region)
    return restore_block(read(array, outer), own, relative(region, outer), callback=callback)


def restore_block(
    block: Array, parameters: Mapping[str, Any], inner: Region, **options: Any
) -> tuple[Array, Array]:
    """Restore a box that has been read, and cut off its margins."""
    flat = tuple(part for axis, part in enumerate(inner) if axis != parameters["channel_axis"])
    if block.dtype.kind == "f" and not np.isfinite(block[inner]).any():
        image = np.full(block[inner].shape, np.nan, result_type(block.dtype))
        return image, np.ones([part.stop - part.start for part in flat], image.dtype)
    with redirected(lambda _: None):  # the choice of the parameters has warned of the whole array
        result = restore(block, **parameters, **options)
    if result.status == Status.CANCELLED:
        raise CancelledError("The restoration was cancelled.")
    if result.status == Status.MAX_NUM_ITER and result.num_iter >= Setting.max_num_iter:
        warn("A tile stopped at max_num_iter, before it had converged. Raise max_num_iter or tol.")
    return result.image[inner].copy(), result.edge_weights[flat].copy()
