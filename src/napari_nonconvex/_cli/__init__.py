"""The command line: napari-nonconvex restore, segment and measure."""

from .command import main

__all__ = ["main"]
