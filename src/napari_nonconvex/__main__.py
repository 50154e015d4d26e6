"""python -m napari_nonconvex is the command napari-nonconvex."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
