"""A large PSF as a short text, for the recipes in files and scripts.

The square root of each value over the peak is rounded to 16 bits, which keeps the faint haze. The
differences along the last axis are compressed with xz, as little-endian integers, and written in
Base64.
"""

import base64
import lzma
import math
from collections.abc import Mapping

import numpy as np

from .._base import Array
from .optics import MAX_VOXELS

LEVELS = 2**16 - 1
_MOST_LISTED = 4096  # voxels. A PSF up to this size stays as exact, readable lists.


def packed(psf: object) -> object:
    """The "psf" of `Result.parameters`, which is one PSF or a list of several."""
    if not isinstance(psf, list):
        return psf
    try:
        kernel = np.array(psf, float)
    except ValueError:  # several, of different shapes
        return [packed(one) for one in psf]
    if kernel.size <= _MOST_LISTED or kernel.min() < 0 or not kernel.any():
        return psf
    levels = np.rint(LEVELS * np.sqrt(kernel / kernel.max())).astype(np.uint16)
    steps = np.diff(levels, prepend=np.uint16(0)).astype("<u2")
    text = base64.b64encode(lzma.compress(steps.tobytes())).decode()
    return {"shape": list(kernel.shape), "peak": float(kernel.max()), "packed": text}


def unpacked(psf: object) -> object:
    """Nested lists for what `packed` made. Anything else stays as it is."""
    if isinstance(psf, list) and any(isinstance(one, Mapping) for one in psf):
        return [unpacked(one) for one in psf]
    if not isinstance(psf, Mapping):
        return psf
    try:
        return _decoded(psf["shape"], float(psf["peak"]), psf["packed"]).tolist()
    except (KeyError, TypeError, ValueError, OverflowError, lzma.LZMAError):
        raise ValueError(
            "psf is neither an array nor a whole packed PSF. Pass the PSF itself, or copy its "
            '"shape", "peak" and "packed" from the recipe again.'
        ) from None


def _decoded(shape: list[int], peak: float, text: str) -> Array:
    size = min(math.prod(map(int, shape)), MAX_VOXELS)
    stream = lzma.LZMADecompressor()
    raw = stream.decompress(base64.b64decode(text), max(2 * size + 1, 0))
    if not stream.eof:
        raise ValueError("The stream is cut short, or longer than its shape.")
    levels = np.frombuffer(raw, "<u2").reshape(shape).cumsum(axis=-1, dtype=np.uint16)
    return np.asarray(peak * np.square(levels / LEVELS))
