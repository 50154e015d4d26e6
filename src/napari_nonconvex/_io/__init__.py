"""Files in and out, with their axes, voxel size and recipe."""

from ._formats import SUFFIXES, format_of, split_suffix
from ._lazy import LazyArray
from ._metadata import Metadata
from ._partial import unfinished_plan
from ._read import open_image, read_image, read_metadata, read_recipe
from ._write import Output, check_output, write_image, write_images

__all__ = [
    "SUFFIXES",
    "LazyArray",
    "Metadata",
    "Output",
    "check_output",
    "format_of",
    "open_image",
    "read_image",
    "read_metadata",
    "read_recipe",
    "split_suffix",
    "unfinished_plan",
    "write_image",
    "write_images",
]
