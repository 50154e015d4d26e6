"""Restore an OME-Zarr volume from the command line, within a small memory.

It prints the command's peak memory, and its rate as a share of the rate of `restore` on a block of
the same volume in memory. The command's time includes starting, choosing, reading and writing.
Any other flags, such as --weight, go to the command.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask.array as da
import numpy as np
from scipy import ndimage

from napari_nonconvex import _io, load_recipe, restore
from napari_nonconvex._image import phantoms

PERIOD = 256  # the scene repeats, so that one block stands for the whole volume


def scene(kind):
    """Flat ellipsoids get the first-order model, and blurred ones the learned model."""
    head = 100 + 400 * phantoms.head((PERIOD,) * 3).astype(np.float32)
    return head if kind == "flat" else ndimage.gaussian_filter(head, 2)


def write_volume(path, kind, gigabytes):
    """As near a cube as whole periods allow, in float32, with new noise in each block."""
    counts = [1, 1, 1]
    while np.prod(counts) * 4 * PERIOD**3 < gigabytes * 1e9:
        counts[2 - np.argmin(counts[::-1])] += 1
    truth = da.tile(da.from_array(scene(kind), -1), counts)
    noise = da.random.default_rng(0).standard_normal(truth.shape, PERIOD, dtype=np.float32)
    header = _io.Metadata(truth.shape, "ZYX", (0.5,) * 3, ("micrometer",) * 3)
    _io.write_image(path, truth + 20 * noise, header)
    return truth.shape


def run_command(*arguments):
    """The seconds that it takes, and its peak resident memory in bytes."""
    start = time.perf_counter()
    command = subprocess.Popen([sys.executable, "-m", "napari_nonconvex", *map(str, arguments)])
    _, status, usage = os.wait4(command.pid, 0)
    if status:
        sys.exit("The command failed.")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("--scene", choices=("flat", "smooth"), default="flat")
    parser.add_argument("--memory", default="1.5GB")
    parser.add_argument("--folder", help="with room for twice the volume (default: the temporary)")
    flags, others = parser.parse_known_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the volume is removed
    with tempfile.TemporaryDirectory(dir=flags.folder) as folder:
        source, target = Path(folder, "in.ome.zarr"), Path(folder, "out.ome.zarr")
        # In a process of its own, since a child inherits its parent's peak.
        with ProcessPoolExecutor(1) as pool:
            shape = pool.submit(write_volume, source, flags.scene, flags.gigabytes).result()
        seconds, peak = run_command("restore", source, target, "--memory", flags.memory, *others)

        parameters, box = load_recipe(target), (slice(PERIOD),) * 3
        block = _io.open_image(source)[0][box]
        restore(block[:32, :32, :32], **parameters)  # loads the kernels
        start = time.perf_counter()
        whole = restore(block, **parameters).image
        in_memory = block.size / (time.perf_counter() - start)
        inside = (slice(PERIOD - 32),) * 3  # the block has a border where the volume goes on
        difference = np.std(_io.open_image(target)[0][inside] - whole[inside]) / 20

    voxels = np.prod(shape, dtype=float)
    rate = voxels / seconds
    print(f"\n{shape}, {4 * voxels / 1e9:.1f} GB, {os.cpu_count()} cores: {seconds:.0f} s")
    print(f"Peak memory: {peak / 1e9:.2f} GB")
    print(
        f"Rate: {rate / 1e6:.2f} million voxels a second, {rate / in_memory:.2f} of that in memory"
    )
    print(f"Difference from the block restored in memory: {difference:.4f} sigma RMS")


if __name__ == "__main__":
    main()
