"""The scripts' Python environment, `.venv` in the checkout, made with the standard library."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import debian

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def prepare(extra):
    """Install the checkout with one of its extras and a Qt binding, unless that is done."""
    if sys.version_info < (3, 11):  # noqa: UP036 (this is what tells the user of an old Python)
        sys.exit(f"napari-nonconvex needs Python 3.11 or later, not {sys.version.split()[0]}.")
    if not _succeeds(PYTHON, "-m", "pip", "--version"):
        _create()
    # The path is part of the stamp, since an editable install breaks when the checkout moves.
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / f"installed-{extra}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing the packages into {VENV}. The first time takes a few minutes.", flush=True)
    installers = [[PYTHON, "-m", "pip", "install", "--disable-pip-version-check"]]
    if uv := shutil.which("uv"):  # much quicker, but it does not read pip's settings
        installers.insert(0, [uv, "pip", "install", "--python", PYTHON])
    packages = ["--quiet", "--editable", f".[{extra}]", "napari[pyqt6]"]
    if all(subprocess.call([*installer, *packages], cwd=ROOT) for installer in installers):
        sys.exit("The packages could not be installed. See pip's message above, then run again.")
    stamp.write_text(wanted)


def variables():
    """The environment variables of a shell in which `.venv` is active."""
    inherited = {k: v for k, v in os.environ.items() if k not in ("PYTHONHOME", "QT_API")}
    path = os.pathsep.join([str(PYTHON.parent), os.environ.get("PATH", os.defpath)])
    return inherited | {"PATH": path, "VIRTUAL_ENV": str(VENV), "PYTHONUTF8": "1"}


def _create():
    if VENV.exists() and any(VENV.iterdir()) and not (VENV / "pyvenv.cfg").exists():
        sys.exit(f"{VENV} is not a virtual environment. Move it away, then run again.")
    print(f"Creating {VENV}", flush=True)
    venv.create(VENV, clear=True, symlinks=os.name != "nt")
    if _succeeds(PYTHON, "-m", "ensurepip"):
        return
    # Debian and Ubuntu ship Python without ensurepip, and pip's wheel in a package of its own.
    if not shutil.which("apt-get"):
        sys.exit("This Python has no ensurepip. Install your system's python3-venv package.")
    with tempfile.TemporaryDirectory() as folder:
        debian.unpack(["python3-pip-whl"], Path(folder), even_if_installed=True)
        wheel = next(Path(folder).glob("usr/share/python-wheels/pip-*.whl"))
        subprocess.check_call([PYTHON, wheel / "pip", "install", "--quiet", "--no-index", wheel])


def _succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False
