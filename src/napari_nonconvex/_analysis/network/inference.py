"""Running the network with ONNX Runtime. A stack is (z, y, x), and a plane a stack of one."""

import ctypes
import functools
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._base import Array
from ..._base.cancelling import checkpoint
from .features import hint_of, inputs_of, padded

WEIGHTS = Path(__file__).with_name("weights.onnx")
BYTES_PER_VOXEL = 330  # while the network runs

_SMALL = 300_000  # voxels, for which the process keeps the memory, as `reuse_memory` does
_HEARTBEAT = 0.05  # seconds

_thread = threading.local()
_sessions: weakref.WeakSet[object] = weakref.WeakSet()


@dataclass(frozen=True)
class Network:
    """It takes stacks with no gaps. `pause` is called often, and may raise to end a run."""

    workers: int = 1
    pause: Callable[[], object] = checkpoint

    def read(self, f: Array) -> Array:
        """ln σ, ln of the error to expect in that, and the correlations along z, y and x.

        They lie along the first axis, over cells of 2 × 2 voxels.
        """
        unit, cells = self._run("noise", f, None, ())
        height, width = ((n + 1) // 2 for n in f.shape[1:])
        found = cells.swapaxes(0, 1)[..., :height, :width]
        found[0] += np.log(unit)
        return found

    def steer(self, f: Array, sigma: Array, correlations: Sequence[float]) -> Iterator[Array]:
        """For this noise, at each voxel: nine links, and then three strengths, all in (0, 1)."""
        cells = self._run("weights", f, sigma, correlations)[1]
        depth, _, height, width = cells.shape
        for weight in cells.reshape(depth, -1, 2, 2, height, width).swapaxes(0, 1):
            voxels = np.empty((depth, 2 * height, 2 * width), cells.dtype)
            for y, x in np.ndindex(2, 2):
                voxels[:, y::2, x::2] = weight[:, y, x]
            yield voxels[:, : f.shape[1], : f.shape[2]]

    def _run(
        self, output: str, f: Array, sigma: Array | None, correlations: Sequence[float]
    ) -> tuple[float, Array]:
        """The unit in which the network saw f, and one of its outputs."""
        own = getattr(_thread, "session", None)
        keeps_memory = own is not None or f.size <= _SMALL
        session = (own or _shared_session)(self.workers, keeps_memory, os.getpid())
        options = _runtime().RunOptions()
        origin = float(np.mean(f, dtype=float))
        unit = max(float(f.max()) - origin, origin - float(f.min())) or 1.0

        def run() -> Array:
            scaled = np.subtract(f, origin, dtype=float) / unit
            inputs = inputs_of(padded(scaled.astype(np.float32)))
            if sigma is None:
                hint = hint_of(inputs.size, None)
            else:
                hint = hint_of(inputs.size, padded(sigma / unit), correlations)
            return np.asarray(session.run([output], inputs._asdict() | {"hint": hint}, options)[0])

        with ThreadPoolExecutor(1, "nonconvex-network") as thread:
            try:
                future = thread.submit(run)
                self.pause()
                while not wait([future], _HEARTBEAT).done:
                    self.pause()
                return unit, future.result()
            finally:
                options.terminate = True  # for a caller that has gone


def reuse_memory() -> None:
    """Have this thread keep the network's memory until it ends, which saves a third of the time."""
    _thread.session = functools.cache(_session)


def _runtime() -> Any:
    """ONNX Runtime, without its telemetry, which would start on import. Import it nowhere else."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # on Windows, or if another plugin imported it first
    return onnxruntime


def _session(workers: int, keeps_memory: bool, process: int) -> Any:
    """A forked process needs its own, since it inherits none of a session's threads."""
    onnxruntime = _runtime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = workers
    options.log_severity_level = 4
    options.enable_cpu_mem_arena = keeps_memory
    options.enable_mem_pattern = False
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    session = onnxruntime.InferenceSession(WEIGHTS.read_bytes(), options, ["CPUExecutionProvider"])
    _sessions.add(session)
    return session


def _abandon_sessions() -> None:
    """Keep a forked child from closing those it inherits, which would wait for their threads."""
    for session in _sessions:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(session))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_abandon_sessions)


_shared_session = functools.cache(_session)
