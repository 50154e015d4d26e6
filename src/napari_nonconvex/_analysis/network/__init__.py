"""The small network that reads the noise, and says where to smooth. It draws no image."""

from .inference import Network, network_bytes

__all__ = ["Network", "network_bytes"]
