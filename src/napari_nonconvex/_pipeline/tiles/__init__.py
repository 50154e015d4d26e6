"""Restoring arrays of any size, tile by tile, on dask."""

from .front_door import restore_tiled

__all__ = ["restore_tiled"]
