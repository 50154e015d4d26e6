"""An image's axes and values, its crops, and drawn images."""

from .axes import MOST_CHANNELS, SPACE, Axes
from .filters import gaussian_blur
from .layout import Layout
from .values import Region, as_array_like, filled, load, read, result_type

__all__ = ["MOST_CHANNELS", "SPACE", "Axes", "Layout", "Region", "gaussian_blur"]
__all__ += ["as_array_like", "filled", "load", "read", "result_type"]
