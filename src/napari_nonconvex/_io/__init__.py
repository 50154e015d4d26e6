"""Files in and out, with their axes, voxel size and recipe."""

from .formats import format_of, split_suffix
from .lazy import LazyArray
from .metadata import Metadata
from .partial import unfinished_plan
from .read import load_recipe, open_image, read_image, read_metadata
from .write import Output, check_output, write_image, write_images

__all__ = ["LazyArray", "Metadata", "load_recipe", "open_image", "read_image", "read_metadata"]
__all__ += ["Output", "check_output", "unfinished_plan", "write_image", "write_images"]
__all__ += ["format_of", "split_suffix"]
