"""The small network that reads the noise, and says where to smooth. It draws no image."""

from .inference import BYTES_PER_VOXEL, Network, reuse_memory

__all__ = ["BYTES_PER_VOXEL", "Network", "reuse_memory"]
