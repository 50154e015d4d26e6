"""Messages and progress, on a terminal or in a log."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from .._image import Axes
from .._pipeline.recipe import Recipe
from .._report.remedies import FLAGS, reworded
from .._report.words import Outcome, describe

_BAR = "  {desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
_LINE = "  {desc} {percentage:3.0f}%, {elapsed} gone, {remaining} left"
_LOG_INTERVAL = 30.0  # seconds


def _write(text: str, stream: TextIO) -> None:
    """Write one line, in whatever characters the stream has."""
    encoding = stream.encoding or "utf-8"
    line = " ".join(text.splitlines()).encode(encoding, "backslashreplace").decode(encoding)
    tqdm.write(line, file=stream)
    stream.flush()


def complain(text: str) -> None:
    _write(text, sys.stderr)


class Terminal:
    """The log of a batch."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._shown: set[str] = set()

    def say(self, text: str) -> None:
        _write(text, sys.stdout)

    def fail(self, text: str) -> None:
        complain(f"error: {text}")

    def begin(self, number: int, total: int, source: Path) -> None:
        self._shown.clear()  # each file gives its warnings afresh
        self.say(f"[{number}/{total}] {source}")

    def chosen(self, recipe: Recipe, axes: Axes, asked: Mapping[str, object]) -> None:
        layout = recipe.layout
        roles = axes.roles
        names = ", ".join(str(axis) if roles[axis] == "Q" else roles[axis] for axis in layout.axes)
        self.say(f"  axes {names}; spacing {_brief(list(layout.spacing))}")
        for line in describe([Outcome("", recipe, asked)]).splitlines():
            self.say(f"  {line}")
        for number, model in enumerate(recipe.models):
            label = f"settings of channel {number}: " if layout.separate_axes else "settings: "
            fields = [item for item in model.to_dict(layout).items() if item[0] != "flattening"]
            self.say(f"  {label}" + "; ".join(f"{key} {_brief(value)}" for key, value in fields))

    def progress(self) -> "ProgressBar":
        return ProgressBar("Restoring", self._quiet)

    @contextmanager
    def showing_warnings(self) -> Iterator[None]:
        """Show each warning of any thread once, without its place in the source."""

        def show(message: Warning | str, *_: object, **__: object) -> None:
            if str(message) not in self._shown:
                self._shown.add(str(message))
                complain(f"warning: {reworded(str(message), FLAGS)}")

        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
            yield


def _brief(value: object) -> str:
    if isinstance(value, Mapping):
        fields = [f"{k} {_brief(v)}" for k, v in value.items() if k != "name" and v is not None]
        return str(value["name"]) + (f" ({', '.join(fields)})" if fields else "")
    if isinstance(value, list):
        return " ".join(map(_brief, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class ProgressBar:
    """A bar with the time left. In a log it is a line every half minute, and one at the end."""

    def __init__(self, label: str, quiet: bool) -> None:
        self._label = label
        self._quiet = quiet
        self._bar: tqdm | None = None
        self._first: float | None = None  # where a resumed run began
        self._start = self._logged = time.monotonic()

    def __enter__(self) -> Callable[[float], None]:
        return self.show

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
        _write(tqdm.format_meter(fraction, 1, elapsed, **options), sys.stdout)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._bar is not None:
            if kind is None:
                self.show(1)
            self._bar.close()
        elif kind is None and self._first is not None and self._first < 1:
            self._log(1)
