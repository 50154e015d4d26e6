"""Noise estimation, and the choice of model and weight."""

from .choice import Request, choose

__all__ = ["Request", "choose"]
