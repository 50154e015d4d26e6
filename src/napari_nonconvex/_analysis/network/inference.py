"""Running the network with ONNX Runtime, block by block."""

import functools
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base import Array
from ..._image import Region
from ..._image.boxes import Box, boxes
from .features import STRIDE, inputs_of, padded

# The folders of `weights`, oldest first. A recipe names one, so a released one never changes.
NETWORKS = ("v1",)
# Voxels, by the number of axes: from further away, the image hardly changes a prediction.
CONTEXT = {2: 48, 3: 8}

_BLOCK = 1 << 21  # voxels, context included
_SMALL = 300_000  # voxels, for which the process keeps the memory, as `reuse_memory` does
_BYTES_PER_VOXEL = 200  # of a block, while the network runs
_HEARTBEAT = 0.05  # seconds

_thread = threading.local()


class Prediction(NamedTuple):
    """For one box of an image, over its cells, which are two voxels a side."""

    box: Region
    # (weight, *place in the cell, *cell), in (0, 1): a link for each direction along the axes and
    # diagonals, and then the strengths of first, second and third differences over `STRONGEST`.
    weights: Array
    # ln σ, the logarithm of its expected error, and then the correlation between neighbours along
    # each axis.
    noise: Array

    def weight(self, number: int) -> Array:
        """One of the weights, at each voxel of the box."""
        cells = self.weights[number]
        voxels = np.empty([2 * n for n in self.noise.shape[1:]], cells.dtype)
        for place in np.ndindex((2,) * voxels.ndim):
            voxels[tuple(slice(k, None, 2) for k in place)] = cells[place]
        return voxels[tuple(slice(s.stop - s.start) for s in self.box)]


def predict(f: Array, network: str, workers: int) -> Iterator[Prediction | None]:
    """For a 2-D or 3-D image with no gaps, and values near 0. It yields None as a sign of life."""
    onnxruntime = _runtime()
    own = getattr(_thread, "session", None)
    keeps_memory, options = own is not None or f.size <= _SMALL, onnxruntime.RunOptions()
    session = (own or _shared_session)(network, f.ndim, workers, keeps_memory, os.getpid())

    def run(box: Box) -> Prediction:
        inputs = inputs_of(padded(f[None, *box.outer].astype(np.float32)))
        weights, *parts = session.run(None, inputs._asdict(), options)
        half = [slice(s.start // 2, (s.stop + 1) // 2) for s in box.inner]
        noise: Any = np.concatenate(parts, 1)
        weights = weights.reshape(-1, *[2] * f.ndim, *weights.shape[2:])
        return Prediction(box.core, weights[..., *half], noise[0, :, *half])

    with ThreadPoolExecutor(1, "nonconvex-network") as thread:
        try:
            for box in boxes(f.shape, _BLOCK, CONTEXT[f.ndim], STRIDE[f.ndim]):
                future = thread.submit(run, box)
                while not wait([future], _HEARTBEAT).done:
                    yield None
                yield future.result()
        finally:
            options.terminate = True  # for a caller that has gone


def order_of(orientation: tuple[int, ...] | None, ndim: int) -> tuple[int, ...]:
    """The order in which to show the axes. One for another number of axes doesn't count."""
    return orientation if orientation and len(orientation) == ndim else tuple(range(ndim))


def scratch_bytes(voxels: int) -> int:
    """The memory that `predict` takes for an image of this size."""
    return _BYTES_PER_VOXEL * min(voxels, _BLOCK)


def reuse_memory() -> None:
    """Have this thread keep the network's memory until it ends, which saves a third of the time."""
    _thread.session = functools.cache(_session)


def _runtime() -> Any:
    """ONNX Runtime, without its telemetry, which would start on import. Import it nowhere else."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # on Windows, or if another plugin imported it first
    return onnxruntime


def _session(network: str, ndim: int, workers: int, keeps_memory: bool, process: int) -> Any:
    """A forked process needs its own, since it inherits none of a session's threads."""
    onnxruntime = _runtime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = workers, 4
    options.enable_cpu_mem_arena, options.enable_mem_pattern = keeps_memory, False
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    weights = Path(__file__).with_name("weights") / network / f"{ndim}d.onnx"
    return onnxruntime.InferenceSession(weights.read_bytes(), options, ["CPUExecutionProvider"])


_shared_session = functools.cache(_session)
