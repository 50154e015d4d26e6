"""The small network that says where to smooth and how strong the noise is. It draws no image."""

from .features import STRIDE
from .inference import CONTEXT, NETWORKS, Prediction, order_of, predict, scratch_bytes

__all__ = ["CONTEXT", "NETWORKS", "STRIDE", "Prediction", "order_of", "predict", "scratch_bytes"]
