"""The folder NAME.partial, where an output grows until it is whole."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from .._base.warnings import warn

RELEASE = version("napari-nonconvex")
_STATE = "napari-nonconvex.json"
_LOCK = ".lock"


class _WriteError(OSError):
    """One that already names its output."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the output in the system's errors, which for a full disk name nothing."""
    try:
        yield
    except (_WriteError, FileExistsError):
        raise
    except OSError as error:
        cause = f"{error.strerror or error}" + (f" ({error.filename})" if error.filename else "")
        raise _WriteError(
            f"{path} could not be written: {cause}. Check the disk's free space and your access."
        ) from error


def _folder_of(final: Path) -> Path:
    return final.absolute().with_name(f"{final.name}.partial")


def _state_of(final: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((_folder_of(final) / _STATE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def unfinished_plan(final: Path) -> dict[str, Any] | None:
    """The plan of the run that left this output unfinished, if it was a run of this release."""
    state = _state_of(final)
    return state.get("plan") if state.get("release") == RELEASE else None


def unfinished_bytes(final: Path) -> int:
    """The disk space that an earlier run took for this output, which this one takes over."""
    return sum(file.stat().st_size for file in _folder_of(final).rglob("*") if file.is_file())


def remove_leftover(final: Path) -> None:
    """Remove the folder with whatever blocks it holds, unless it is in use."""
    if _folder_of(final).is_dir():
        with suppress(OSError), Partial(final, "finished"):
            pass


def check_free(path: Path, overwrite: bool) -> None:
    """Raise if a small file, such as a recipe or a table, may not be saved there."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists. Choose another name, or allow overwriting (--overwrite)."
        )


def write_whole(path: Path, content: bytes) -> None:
    """Write a small file, which appears whole or not at all."""
    with writing(path), Partial(path, uuid.uuid4().hex) as partial:
        partial.output.write_bytes(content)
        partial.publish()


class Partial:
    """Holds the growing output, and a journal with an entry for each finished block.

    What an earlier run of this release left is kept if it had the same `plan`, or with none, the
    same `key`. On leaving, the folder is removed unless it holds blocks to resume from.
    """

    def __init__(self, final: Path, key: str, plan: dict[str, Any] | None = None) -> None:
        self.final = final
        self.folder = _folder_of(final)
        self.output = self.folder / "output"
        self.blocks = self.folder / "blocks"
        self.journal = self.folder / "journal"
        self._state = json.dumps({"release": RELEASE, "key": None if plan else key, "plan": plan})
        self._lock = FileLock(self.folder / _LOCK, timeout=0)

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        names = {path.name for path in self.folder.iterdir() if not path.name.startswith(".")}
        if names and not names & {_STATE, self.journal.name}:
            raise FileExistsError(f"{self.folder} is in the way. Move it, or choose another name.")
        try:
            self._lock.acquire()
        except Timeout:
            raise FileExistsError(
                f"another run is writing {self.final}. Wait for it, or choose another name. "
                f"If there is none, delete {self._lock.lock_file}."
            ) from None
        try:
            self._take_over()
        except BaseException:
            self._lock.release()
            raise
        return self

    def _take_over(self) -> None:
        earlier = _state_of(self.final)
        if earlier and earlier.get("release") != RELEASE:
            warn(f"Another release left {self.folder}, so its work is started afresh.")
        if earlier != json.loads(self._state):
            self._clear()
            (self.folder / _STATE).write_text(self._state)
        self.journal.mkdir(exist_ok=True)
        self.blocks.mkdir(exist_ok=True)

    def _clear(self) -> None:
        # The journal goes first, so that it never vouches for blocks that are gone.
        for path in (self.journal, self.blocks, self.output, self.folder / "replaced"):
            shutil.rmtree(path, ignore_errors=True)  # macOS removes each ._NAME along with NAME
            path.unlink(missing_ok=True)  # which fails on a folder that is still there

    @property
    def resumable(self) -> bool:
        return any(self.journal.glob("[0-9]*.done"))

    def publish(self) -> None:
        """Give the output its final name."""
        if self.output.is_file():
            with self.output.open("r+b") as stream:
                os.fsync(stream.fileno())
        elif self.final.exists():  # a folder can't be replaced in one step
            self.final.rename(self.folder / "replaced")
        self.output.replace(self.final)
        self._clear()

    def __exit__(self, *_: object) -> None:
        keep = self.resumable
        try:
            if (replaced := self.folder / "replaced").exists() and not self.final.exists():
                replaced.rename(self.final)
            if not keep:  # the state goes last, since only it marks the folder as ours
                with suppress(OSError):
                    self._clear()
        finally:
            self._lock.release()
        if not keep:
            shutil.rmtree(self.folder, ignore_errors=True)
