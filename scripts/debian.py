"""System packages on Debian and Ubuntu: installed for root, and unpacked in a folder for others."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path


def install(packages):
    """Install for the whole machine."""
    _apt("update", check=False)  # one unreachable source need not be the one that has them
    _apt("-o", "DPkg::Lock::Timeout=120", "install", "--no-install-recommends", *packages)


def unpack(packages, folder, even_if_installed=False):
    """Unpack the packages into `folder`, with the dependencies that the machine lacks."""
    with tempfile.TemporaryDirectory() as scratch:
        for part in ("lists", "archives"):
            Path(scratch, part, "partial").mkdir(parents=True)
        private = [
            f"-oDir::State::Lists={scratch}/lists",
            f"-oDir::Cache={scratch}",
            "-oDebug::NoLocking=1",
        ]
        again = ["--reinstall"] if even_if_installed else []
        _apt(*private, "update", check=False)
        _apt(*private, "install", "--download-only", "--no-install-recommends", *again, *packages)
        folder.mkdir(parents=True, exist_ok=True)
        for archive in Path(scratch, "archives").glob("*.deb"):
            subprocess.check_call(["dpkg-deb", "--extract", archive, folder])


def _apt(*arguments, check=True):
    done = subprocess.run(
        ["apt-get", "--yes", "--quiet", *arguments],
        env=os.environ | {"DEBIAN_FRONTEND": "noninteractive"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if check and done.returncode:
        sys.exit(f"{done.stdout}\napt-get failed. Check the network, then run again.")
