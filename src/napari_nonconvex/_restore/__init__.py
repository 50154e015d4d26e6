"""The front door: check, choose, solve, wrap."""

from .front_door import resolve, restore

__all__ = ["resolve", "restore"]
