"""The small network that says where to smooth and how strong the noise is. It draws no image."""

from .features import STRIDE, STRONGEST
from .inference import CONTEXT, NETWORKS, Prediction, order_of, predict, reuse_memory, scratch_bytes

__all__ = [
    "CONTEXT",
    "NETWORKS",
    "STRIDE",
    "STRONGEST",
    "Prediction",
    "order_of",
    "predict",
    "reuse_memory",
    "scratch_bytes",
]
