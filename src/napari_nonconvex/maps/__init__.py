"""Maps of an image: its level lines and its flat regions."""

from ._regions import label_regions
from ._topography import level_lines

__all__ = ["label_regions", "level_lines"]
