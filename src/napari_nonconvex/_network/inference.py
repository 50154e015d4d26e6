"""Running the network with ONNX Runtime, block by block."""

import functools
import itertools
import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base import Array
from .._image import Region
from .features import STRIDE, inputs_of, padded

# The folders of `weights`, oldest first. A recipe names one, so a released one never changes.
NETWORKS = ("v1",)
# Voxels, by the number of axes: from further away, the image hardly changes a prediction.
CONTEXT = {2: 48, 3: 12}

_BLOCK = 1 << 21  # voxels, context included
_BYTES_PER_VOXEL = 200  # of a block, while the network runs
_HEARTBEAT = 0.05  # seconds


class Prediction(NamedTuple):
    """For one box of an image. The weights have a first axis, and then the box's."""

    box: Region
    links: Array  # in (0, 1), for each direction along the axes and diagonals
    strengths: Array  # of first, second and third differences
    # At half the resolution: ln σ, the logarithm of its expected error, and then the correlation
    # between neighbours along each axis.
    noise: Array


def predict(f: Array, network: str, workers: int) -> Iterator[Prediction | None]:
    """For a 2-D or 3-D image with no gaps, and values near 0. It yields None as a sign of life."""
    import onnxruntime

    session, options = _session(network, f.ndim, workers, os.getpid()), onnxruntime.RunOptions()

    def run(box: Region) -> Prediction:
        outer = [slice(max(s.start - CONTEXT[f.ndim], 0), s.stop + CONTEXT[f.ndim]) for s in box]
        inputs = inputs_of(padded(f[None, *outer].astype(np.float32)))
        links, strengths, *parts = session.run(None, inputs._asdict(), options)
        own = [slice(s.start - o.start, s.stop - o.start) for s, o in zip(box, outer, strict=True)]
        half = [slice(s.start // 2, (s.stop + 1) // 2) for s in own]
        noise: Any = np.concatenate(parts, 1)
        return Prediction(box, links[0, :, *own], strengths[0, :, *own], noise[0, :, *half])

    with ThreadPoolExecutor(1, "nonconvex-network") as thread:
        try:
            for box in _boxes(f.shape):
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


def _boxes(shape: tuple[int, ...]) -> Iterator[Region]:
    """Few boxes, each of which starts on the network's grid."""
    stride, context, counts = STRIDE[len(shape)], CONTEXT[len(shape)], np.ones(len(shape), int)
    while (
        np.prod((sides := np.divide(shape, counts)) + context * np.minimum(counts - 1, 2)) > _BLOCK
    ):
        counts[np.argmax(sides)] += 1
    steps = [stride * math.ceil(side / stride) for side in sides]
    pairs = zip(shape, steps, strict=True)
    return itertools.product(*([slice(a, min(a + k, n)) for a in range(0, n, k)] for n, k in pairs))


@functools.cache
def _session(network: str, ndim: int, workers: int, process: int) -> Any:
    """A forked process needs its own, since it inherits none of a session's threads."""
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = workers, 4
    options.enable_cpu_mem_arena = False  # which would never give its memory back
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    weights = Path(__file__).with_name("weights") / network / f"{ndim}d.onnx"
    return onnxruntime.InferenceSession(weights.read_bytes(), options, ["CPUExecutionProvider"])
