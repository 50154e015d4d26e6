"""The report beside each output of a batch, and the index of them."""

from collections.abc import Sequence
from pathlib import Path

from .. import _io
from .._report.index import Summary, is_index, write_index
from .pairs import Pair

INDEX = "report.html"


def report_path(target: Path) -> Path:
    return target.with_name(f"{_io.split_suffix(target)[0]}_{INDEX}")


def is_finished(page: Path, digest: str) -> bool:
    """Whether it is the report of this very work."""
    summary = Summary.read(page)
    return summary is not None and summary.digest == digest


def check_index(folder: Path, overwrite: bool) -> None:
    """An index of ours is always brought up to date."""
    if (path := folder / INDEX).exists() and not (overwrite or is_index(path)):
        raise FileExistsError(f"{path} exists. Move it, or allow overwriting (--overwrite).")


def index_of(folder: Path, pairs: Sequence[Pair], failures: Sequence[str]) -> Path:
    """Write the index of these inputs' reports."""
    pages = {}
    for pair in pairs:
        pages[pair.target.relative_to(folder).as_posix()] = report_path(pair.target)
    write_index(folder / INDEX, pages, failures)
    return folder / INDEX
