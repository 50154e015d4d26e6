"""Set up `.venv`, and run the tests in it, those in a real viewer included.

python scripts/test.py [PYTEST ARGUMENTS]
python scripts/test.py --setup-only
"""

import sys

import environment
import screen

if __name__ == "__main__":
    environment.prepare("dev")
    screen.prepare()
    if sys.argv[1:] != ["--setup-only"]:
        sys.exit(screen.run("-m", "pytest", *sys.argv[1:], cwd=environment.ROOT))
