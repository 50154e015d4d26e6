"""Time us and the peers in turn, and write the table into docs/benchmarks.md.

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

PARTS = ("nonconvex", "stacks", "total_variation", "scaling", "process")
PACKAGES = ("numpy", "scipy", "numba", "scikit-image", "prox_tv", "bm3d", "bm4d", "dipy")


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
    ratio = row.theirs / row.ours
    shown = f"1/{1 / ratio:.0f}" if ratio < 0.1 else f"{ratio:.{2 if ratio < 10 else 0}f}"
    return row.work, row.peer, f"{row.ours:.3g}", shown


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
        header = ("Work", "Peer", "Our seconds", "Times sooner")
        listed = "\n".join(f"- {note}" for note in notes)
        text = "\n\n".join([machine(), pages.table(header, map(cells, rows)), listed])
        pages.fill("benchmarks.md", "speed", text)


main()
