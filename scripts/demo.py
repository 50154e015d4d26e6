"""Set up `.venv`, and open napari with a sample that is flattened and segmented.

An image of your own is restored instead.
With no display, it saves the layers and a screenshot in `demo-output` instead.
"""

import argparse
import sys
from pathlib import Path

import environment
import screen

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="your own image, instead of a sample")
    file = parser.parse_args().file
    if file and not file.exists():
        parser.error(f"{file} does not exist")
    environment.prepare("all")
    screen.prepare()
    folder = environment.ROOT / "demo-output" if screen.is_headless() else ""
    program = Path(__file__).resolve().with_name("demo_viewer.py")
    sys.exit(screen.run(program, file.absolute() if file else "", folder))
