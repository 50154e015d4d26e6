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
print(time.perf_counter() - start)
import numpy as np
f = np.random.default_rng(0).standard_normal((512, 512), np.float32)
f[128:384, 128:384] += 5
napari_nonconvex.restore(f, {weight!r})
print(time.perf_counter() - start)
"""
MEMORY = """
import re, numpy as np
from napari_nonconvex import restore
peak = lambda: 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
restore(np.random.default_rng(0).standard_normal((8, 32, 32), np.float32), 1.0)
before = peak()
f = np.random.default_rng(0).standard_normal((64, 512, 512), np.float32)
restore(f, 1.0, potential={potential!r}, max_num_iter=3)
print((peak() - before) / f.nbytes)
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
    plain, automatic = (
        min((numbers(START.format(weight=weight)) for _ in range(3)), key=sum)
        for weight in (1.0, "auto")
    )
    yield (
        f"In a new process, `import napari_nonconvex` takes {plain[0]:.2f} s. The first 512² "
        f"result comes after {plain[1]:.2f} s, or {automatic[1]:.2f} s if all is automatic."
    )
    if quick:
        return
    with tempfile.TemporaryDirectory() as empty:
        cold = numbers(START.format(weight="auto"), NUMBA_CACHE_DIR=empty)[1]
    yield f"The very first call also compiles the kernels, and takes {cold:.0f} s."
    if sys.platform == "linux":
        tv, fractional = (numbers(MEMORY.format(potential=p))[0] for p in ("tv", "fractional"))
        yield (
            f"At its peak, first-order 3-D denoising holds {tv:.1f} times the volume for TV, and "
            f"{fractional:.1f} times for `fractional`, the input included."
        )
        slowest = max(interrupt(psf) for psf in ("None", "psfs.gaussian([2, 2, 2])"))
        yield f"Ctrl-C stops the denoising or deconvolution of 64×512×512 within {slowest:.2f} s."
