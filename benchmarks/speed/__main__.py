"""Time us and the peers in turn, and write the table and the plot into docs/benchmarks.md.

python -m benchmarks.speed [--quick] [NAME ...]
"""

import argparse
import platform
import re
from importlib import import_module, metadata
from pathlib import Path

import numpy as np

from napari_nonconvex._kernels.threads import available_cores

from .. import pages
from .timing import Row

PARTS = ("total_variation", "nonconvex", "deconvolution", "scaling", "process")
PACKAGES = ("numpy", "scipy", "numba", "scikit-image", "prox_tv", "bm3d")


def machine():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = [f"{name} {found.version}" for name in PACKAGES for found in _installed(name)]
    return (
        f"{available_cores()} cores of {model[1] if model else platform.processor()}, "
        f"{platform.system()}, Python {platform.python_version()}, {', '.join(versions)}."
    )


def _installed(name):
    return list(metadata.distributions(name=name))[:1]


def cells(row):
    ratio, target = row.theirs / row.ours, row.target
    aim = f"{target}×" + (", missed" if ratio < target else "") if target else ""
    times = (f"{seconds:.3g} s" for seconds in (row.theirs, row.ours))
    return row.work, row.peer, *times, f"**{ratio:.{2 if ratio < 10 else 0}f}×**", aim, row.memory


def plot(rows):
    made, [[axis]] = pages.figure(1, 1, 9, 0.3 * len(rows) + 0.9)
    labels = [f"{r.work.partition(':')[0]} / {re.split('[,:]', r.peer)[0]}" for r in rows]
    ratios = [row.theirs / row.ours for row in rows]
    bars = axis.barh([label.replace("`", "") for label in labels], ratios, log=True)
    axis.bar_label(bars, [f"{ratio:.{2 if ratio < 10 else 0}f}×" for ratio in ratios], padding=3)
    axis.axvline(1, color="black", linewidth=0.8)
    axis.set(xlabel="The peer's time over ours", xmargin=0.15)
    axis.invert_yaxis()
    return made


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="leave out the long rows")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    # Once it has freed a large block, glibc reuses memory instead of mapping fresh pages. That is
    # the state of any long-lived process, and it makes the NumPy peers several times faster.
    np.ones(31 << 20, np.uint8)
    rows, notes = [], []
    for name in arguments.names or PARTS:
        for found in import_module(f".{name}", __package__).run(arguments.quick):
            (rows if isinstance(found, Row) else notes).append(found)
            print(" | ".join(cells(found)) if isinstance(found, Row) else found, flush=True)
    if not (arguments.quick or arguments.names):  # only a whole run goes into the manual
        header = ("Work", "Peer", "Theirs", "Ours", "Ratio", "Target", "Peak MB, theirs / ours")
        listed = "\n".join(f"- {note}" for note in notes)
        text = "\n\n".join([machine(), pages.table(header, map(cells, rows)), listed])
        pages.fill("benchmarks.md", "speed", text)
        pages.save(plot(rows), "speed")


main()
