"""What takes a process of its own to measure: start-up, peak memory and Ctrl-C."""

import os
import signal
import subprocess
import sys
import tempfile
import time

START = """
import time
start = time.perf_counter()
import napari_nonconvex
import numpy as np
f = np.random.default_rng(0).standard_normal((512, 512), np.float32)
f += 3 * np.sin(np.arange(512) / 9)
napari_nonconvex.restore(f)
print(time.perf_counter() - start)
"""
MEMORY = """
import re, numpy as np
from napari_nonconvex import restore
peak = lambda: 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
f = np.random.default_rng(0).standard_normal((60, 512, 512), np.float32)
f += 3 * np.sin(np.arange(512) / 9)
restore(f[:8, :32, :32], {options})
before = peak()
restore(f, {options})
print((peak() - before) / f.size)
"""
INTERRUPT = """
import signal, time, numpy as np
from napari_nonconvex import psfs, restore
signal.signal(signal.SIGINT, signal.default_int_handler)
f = np.random.default_rng(0).standard_normal((64, 512, 512), np.float32)
options = dict(potential="tv", tol=1e-6, psf={psf})
restore(f[:24, :32, :32], 5.0, max_num_iter=1, **options)
try:
    print(flush=True)
    restore(f, 5.0, **options)
except KeyboardInterrupt:
    print(time.time())
"""


def numbers(code, **environment):
    command = [sys.executable, "-c", code]
    output = subprocess.check_output(command, env=os.environ | environment, text=True)
    return [float(word) for word in output.split()]


def interrupt(psf):
    command = [sys.executable, "-c", INTERRUPT.format(psf=psf)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        time.sleep(3)
        sent = time.time()
        process.send_signal(signal.SIGINT)
        return float(process.stdout.readline()) - sent


def run(quick):
    warm = min(numbers(START)[0] for _ in range(3))
    with tempfile.TemporaryDirectory() as empty:
        cold = numbers(START, NUMBA_CACHE_DIR=empty)[0]
    yield f"A new process has its first 512² result in {warm:.1f} s; with compiling, {cold:.1f} s."
    if sys.platform == "linux" and not quick:
        options = "", "1.0, potential='tv', max_num_iter=3", "1.0, max_num_iter=3"
        peaks = [numbers(MEMORY.format(options=each))[0] for each in options]
        yield (
            "Beyond its input, 60×512×512 takes {:.0f} bytes a voxel with everything automatic, "
            "{:.0f} with TV and {:.0f} with `fractional`.".format(*peaks)
        )
        slowest = max(interrupt(psf) for psf in ("None", "psfs.gaussian([2, 2, 2])"))
        yield f"Ctrl-C stops TV on a stack within {slowest:.2f} s."
