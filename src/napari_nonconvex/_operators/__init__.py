"""The linear maps of the energy, on arrays of shape (channel, *space), with their adjoints."""

from .blur import Blur
from .differences import Differences

__all__ = ["Blur", "Differences"]
