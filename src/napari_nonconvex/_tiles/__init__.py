"""Restoring arrays of any size, tile by tile, on dask."""

from .front_door import restore_tiled
from .region import restore_region
from .sample import resolve_lazy

__all__ = ["resolve_lazy", "restore_region", "restore_tiled"]
