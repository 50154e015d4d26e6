"""The command line: napari-nonconvex restore INPUT OUTPUT."""

from .command import main

__all__ = ["main"]
