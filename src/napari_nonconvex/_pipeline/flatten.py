"""`flatten`: the picture of Coll, Duran and Sbert, from the image's contrast and one size."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._base import Progress, Result
from ..potentials import Potential
from .flattening import DEFAULT_SIZE, DEFAULT_TOL
from .restore import restore

_NOT_CHOICES = ("image", "size", "window")


def flatten(
    image: ArrayLike,
    size: float = DEFAULT_SIZE,
    *,
    potential: str | Mapping[str, Any] | Potential = "fractional",
    window: tuple[float, float] | None = None,
    mask: ArrayLike | None = None,
    axes: int | Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    channel_axis: int | None = None,
    separate_axes: int | Sequence[int] | Literal["auto"] = "auto",
    hot_pixels: Literal["auto", "keep", "remove"] = "auto",
    max_num_iter: int | None = None,
    tol: float = DEFAULT_TOL,
    num_workers: int | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> Result:
    """Simplify an image to flat regions with sharp edges. It removes detail as well as noise.

    This is `restore` at order 1, on intensities that are equalised: a modest edge counts the same
    in a head's brain as in its skull. Each region then gets the mean of its input.

    Parameters
    ----------
    image
        Real numbers, never changed. NaN, ±inf and masked voxels are missing.
    size
        About the width of the smallest feature to keep, in voxels along the finest axis. A faint
        feature has to be wider, and a strong one may be narrower.
    potential
        "fractional", "log" or "saturating", in any form that `restore` takes. A scale that is left
        out follows from the contrast.
    window
        The lowest and highest intensity of interest. The image is clipped to them first.
    mask, axes, spacing, channel_axis, separate_axes
        As for `restore`.
    hot_pixels, max_num_iter, tol, num_workers, callback
        As for `restore`.

    Returns
    -------
    Result
        ``restore(image, **result.parameters)`` repeats it. Pass a mask again.

    Examples
    --------
    >>> import numpy as np
    >>> ripples = np.repeat([0.0, 10.0], 30) + np.sin(np.arange(60) * np.pi / 2) / 2
    >>> np.unique(flatten(ripples).image.round() + 0)
    array([ 0., 10.])
    """
    options = {key: value for key, value in locals().items() if key not in _NOT_CHOICES}
    return restore(image, order=1, flattening={"size": size, "window": window}, **options)
