"""Noise estimation, and the choice of model and weight."""

from .choice import choose
from .request import Request

__all__ = ["Request", "choose"]
