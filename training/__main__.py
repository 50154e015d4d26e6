"""Train the network on one core, and renew its archive of weights every few minutes."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import torch

from . import network, specimens
from .fitting import Batches, fit


def main():
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    add = parser.add_argument
    add("output", type=Path, help="the zip archive to write")
    add("--images", type=Path, help="a folder of images and volumes with little noise")
    add("--raw", type=Path, nargs="+", default=[], help="MR scans with their own noise")
    add("--start", type=Path, help="an archive to go on from")
    add("--minutes", type=float, default=240)
    add("--rate", type=float, default=1, help="a factor on the learning rates")
    add("--seed", type=int, default=0, help="give each run that goes on from another a new one")
    flags = parser.parse_args()

    warnings.simplefilter("ignore")  # of the export to ONNX
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(flags.seed)
    model = network.Network()
    if flags.start:
        network.load(model, flags.start)
    model.to(memory_format=torch.channels_last)
    real = specimens.read_scenes(flags.images) if flags.images else {2: [], 3: []}
    raw = [specimens.read_raw_scan(path) for path in flags.raw]

    def keep(trained):
        unfinished = flags.output.with_suffix(".partial")
        network.save(trained, unfinished)
        unfinished.replace(flags.output)

    batches = Batches(np.random.default_rng(flags.seed), real, raw)
    fit(model, batches, flags.minutes, flags.rate, keep)


if __name__ == "__main__":
    main()
