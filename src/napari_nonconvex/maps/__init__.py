"""Maps of an image: its level lines, its regions, objects and classes, and their measurements."""

from ._brain import label_brain
from ._classes import bias_field, label_classes
from ._measurements import measure, to_csv
from ._objects import label_objects, object_size
from ._regions import label_regions
from ._topography import label_level, level_heights, level_lines

__all__ = ["bias_field", "label_brain", "label_classes", "label_level", "label_objects"]
__all__ += ["label_regions", "level_heights", "level_lines", "measure", "object_size", "to_csv"]
