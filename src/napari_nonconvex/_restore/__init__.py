"""The front door: check, choose, run."""

from .flatten import flatten
from .front_door import restore

__all__ = ["flatten", "restore"]
