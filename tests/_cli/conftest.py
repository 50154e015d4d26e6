import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
import tifffile

from napari_nonconvex._cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    """Runs `restore` with the words of a line, and then with any further arguments as they are."""

    def run(line, *more):
        try:
            code = main(["restore", *line.split(), *map(str, more)])
        except SystemExit as stop:
            code = stop.code
        return Run(code, *capsys.readouterr())

    return run


@pytest.fixture
def succeed(command):
    def run(line, *more):
        outcome = command(line, *more)
        assert outcome.code == 0, outcome.err
        return outcome

    return run


@pytest.fixture
def refuse(command):
    """Runs a command that must fail, and returns its one line of error."""

    def run(line, *more):
        outcome = command(line, *more)
        assert outcome.code != 0
        (error,) = (text for text in outcome.err.splitlines() if "error: " in text)
        assert outcome.err.endswith(error + "\n")
        return error

    return run


@pytest.fixture
def through_tiff(succeed):
    """Restores an array by way of plain TIFFs, and returns the result and the warnings."""

    def run(image, flags="", **options):
        tifffile.imwrite("in.tif", image, **{"photometric": "minisblack"} | options)
        outcome = succeed(f"in.tif out.tif --overwrite {flags}")
        return tifffile.imread("out.tif"), outcome.err

    return run


@pytest.fixture
def in_a_process():
    """Runs a command in a new process, after some lines of Python."""

    def run(line, before="", after=""):
        script = (
            f"import os, signal, sys\nfrom napari_nonconvex._cli import main\n{before}\n"
            f"code = main({['restore', *line.split()]})\n{after}\nsys.exit(code)"
        )
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
        return Run(done.returncode, done.stdout, done.stderr)

    return run


@pytest.fixture
def truth():
    return np.kron([[60, 160, 100], [200, 80, 140]], np.ones((20, 15)))


@pytest.fixture
def image(rng, truth):
    """Blocks with noise of σ = 5, which is also saved as a.tif."""
    values = rng.normal(truth, 5).round().astype(np.uint16)
    tifffile.imwrite("a.tif", values)
    return values
