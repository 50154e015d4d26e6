"""Messages and progress, on a terminal or in a log."""

import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any, Self, TextIO

import numpy as np
from tqdm import tqdm

from .._tiles.overlap import models_of

_BAR = "  {desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
_LINE = "  {desc} {percentage:3.0f}%, {elapsed} gone, {remaining} left"
_LOG_INTERVAL = 30.0  # seconds


def _write(text: str, stream: TextIO) -> None:
    """Write one line, in whatever characters the stream has."""
    encoding = stream.encoding or "utf-8"
    line = " ".join(text.splitlines()).encode(encoding, "backslashreplace").decode(encoding)
    tqdm.write(line, file=stream)
    stream.flush()


def say(text: str) -> None:
    _write(text, sys.stdout)


def complain(text: str) -> None:
    _write(text, sys.stderr)


def describe(parameters: Mapping[str, Any], letters: str) -> Iterator[str]:
    """Lines that say what was chosen, for a file with these axes."""
    axes, psf = parameters["axes"], parameters["psf"]
    names = ", ".join(str(axis) if letters[axis] == "Q" else letters[axis] for axis in axes)
    blur = "" if psf is None else f"; PSF of shape {np.shape(psf)}"
    yield f"axes {names}; spacing {_brief(parameters['spacing'])}{blur}"
    for number, model in enumerate(models_of(parameters)):
        label = f"channel {number}: " if parameters["separate_axes"] else ""
        yield label + "; ".join(f"{key} {_brief(value)}" for key, value in model.items())


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        fields = [f"{k} {_brief(v)}" for k, v in value.items() if k != "name" and v is not None]
        return str(value["name"]) + (f" ({', '.join(fields)})" if fields else "")
    if isinstance(value, list):
        return " ".join(map(_brief, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class ProgressBar:
    """A bar with the time left. In a log it is a line every half minute, and one at the end."""

    def __init__(self, label: str, quiet: bool) -> None:
        self._label, self._quiet = label, quiet
        self._bar: Any = None
        self._first: float | None = None  # where a resumed run began
        self._start = self._logged = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def show(self, fraction: float) -> None:
        if self._quiet:
            return
        if self._first is None:
            self._first = fraction
            if sys.stderr.isatty():
                options = {"initial": fraction, "bar_format": _BAR, "smoothing": 0}
                self._bar = tqdm(desc=self._label, total=1, **options)
        if self._bar is not None:
            self._bar.update(min(fraction, 1) - self._bar.n)
        elif time.monotonic() - self._logged > _LOG_INTERVAL:
            self._log(fraction)

    def _log(self, fraction: float) -> None:
        self._logged = time.monotonic()
        elapsed = self._logged - self._start
        options = {"prefix": self._label, "bar_format": _LINE, "initial": self._first}
        say(tqdm.format_meter(fraction, 1, elapsed, **options))

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._bar is not None:
            if kind is None:
                self.show(1)
            self._bar.close()
        elif kind is None and self._first is not None and self._first < 1:
            self._log(1)
