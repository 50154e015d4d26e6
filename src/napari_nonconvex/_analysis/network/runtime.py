"""The network's stages in ONNX Runtime. Import that nowhere else: its telemetry must stay off."""

import ctypes
import functools
import os
import zipfile
from pathlib import Path

from ..._base import Array

WEIGHTS = Path(__file__).with_name("weights.zip")  # an ONNX file for each stage
OUTPUT_PREFIX = "new_"  # since ONNX allows no output to have an input's name

_MOST_THREADS = 8  # each stage has its own


class Stage:
    """A function from named tensors to named tensors. Several threads may call it at once."""

    def __init__(self, name: str, threads: int) -> None:
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # which would start on import
        import onnxruntime

        onnxruntime.disable_telemetry_events()  # on Windows, or if another plugin imported it first
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.log_severity_level = 4
        options.enable_cpu_mem_arena = False  # which would keep its peak for good
        options.enable_mem_pattern = False
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        with zipfile.ZipFile(WEIGHTS) as archive:
            graph = archive.read(f"{name}.onnx")
        self._session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
        # It is never closed, since a forked child would then wait for threads that it lacks.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._session))
        self.inputs: list[str] = [each.name for each in self._session.get_inputs()]
        self._outputs = [x.name.removeprefix(OUTPUT_PREFIX) for x in self._session.get_outputs()]

    def __call__(self, tensors: dict[str, Array]) -> dict[str, Array]:
        return dict(zip(self._outputs, self._session.run(None, tensors), strict=True))


def load_stage(name: str, workers: int) -> Stage:
    """A forked process loads its own, since it inherits none of the threads."""
    return _loaded(name, min(workers, _MOST_THREADS), os.getpid())


@functools.cache
def _loaded(name: str, threads: int, process: int) -> Stage:
    return Stage(name, threads)
