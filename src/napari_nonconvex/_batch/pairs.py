"""Which inputs a command names, and where each one's output goes."""

import glob
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from .. import _io
from .._base.warnings import USER_ERRORS, redirected, warn
from .._io.formats import ANY_TITLE, ANY_WRITTEN, format_by_name, is_a_slice
from .._io.lazy import SeveralSeriesError
from . import bids
from .sidecars import sidecars_of
from .watching import watched


@dataclass(frozen=True)
class Pair:
    source: Path
    target: Path
    rival: Path | None = None  # an earlier input with the same target
    derivative: bids.Derivative | None = None  # that the target is a part of

    def open(self, series: int | None) -> tuple[_io.LazyArray, _io.Metadata]:
        array, header = _io.open_image(self.source, series)
        return watched(array), header


def pairs_of(
    source: str, target: Path, suffix: str | None, is_labels: bool = False, desc: str = "denoised"
) -> tuple[list[Pair], bool]:
    """The work, and whether it is a batch. A name that exists is never read as a pattern.

    `desc` describes the images of a BIDS derivative.
    """
    root = Path(source)
    derivative = bids.Derivative(root, target) if bids.is_root(root) else None
    if derivative:
        listed = bids.scans_in(root)
    elif root.exists():
        listed = list(_entries_of(root)) if root.is_dir() else [root]
    elif glob.has_magic(source):
        matches = map(Path, sorted(glob.glob(source, recursive=True)))
        found = dict.fromkeys(path for path in matches if not _is_a_part(path))
        listed = [path for path in found if not (path.parent in found and is_a_slice(path))]
        root = Path(*takewhile(lambda part: not glob.has_magic(part), root.parts))
    else:
        raise FileNotFoundError(f"{source}: no such file or folder.")
    inputs = listed if root.is_file() else [path for path in listed if _io.format_of(path)]
    inputs, parts = _each_once(inputs)
    images = [*inputs, *parts]
    if not inputs:
        _name_the_rest(listed, images, target)
        raise FileNotFoundError(f"{source}: found no {ANY_TITLE} there. Check the path.")
    is_batch = inputs != [Path(source)]
    if own := _io.split_suffix(target)[1]:
        is_one = root in inputs or all(path.is_file() for path in inputs)
        if len(inputs) > 1 and Path(source).is_dir() and is_one:
            inputs = [root]  # a series, or the stack of its files
        if len(inputs) > 1:
            raise ValueError(
                f"{source} names {len(inputs)} images, so OUTPUT must be a folder, not {target}."
            )
        if suffix and own.lower() != f".{suffix}":
            raise ValueError(f"--format {suffix} contradicts the name {target}. Leave it out.")
        return [Pair(inputs[0], target)], False
    if target.is_file() or (not is_batch and target.suffix and not target.is_dir()):
        raise ValueError(f"{target}: OUTPUT must be a folder, or end with {ANY_WRITTEN}.")
    if is_batch and (outputs := target.resolve()) != root.resolve():
        # A pattern such as **/*.tif also finds what an earlier run wrote.
        inputs = [path for path in inputs if outputs not in path.resolve().parents] or inputs
    if is_batch and not derivative:
        _name_the_rest(listed, images, target)
    pairs = {}
    taken: dict[str, Path] = {}
    for path in _written_first(inputs):
        folder = target if path == root else target / path.parent.relative_to(root)
        stem, ending = _output_name(path, suffix)
        if derivative:
            stem = bids.derived_stem(stem, is_labels, desc)
        output = folder / (stem + ending)
        first = taken.setdefault(str(output).casefold(), path)
        pairs[path] = Pair(path, output, None if first == path else first, derivative)
    return [pairs[path] for path in inputs], is_batch


def _written_first(inputs: list[Path]) -> list[Path]:
    """A file whose output keeps its name has the first claim to that name."""
    return sorted(inputs, key=lambda path: not getattr(format_by_name(path), "written", ()))


def _each_once(inputs: list[Path]) -> tuple[list[Path], set[Path]]:
    """Of the files that hold one image between them only the first, and all files of such sets."""
    repeats = set()
    covered: set[Path] = set()
    for path in _written_first(inputs):
        if path.resolve() in covered:
            repeats.add(path)
        elif (kind := format_by_name(path)) and kind.spans_files:
            # A file's faults are reported when its turn comes.
            with suppress(*USER_ERRORS), redirected(lambda _: None):
                files = _files_of(path)
                covered.update(files if len(files) > 1 else ())
    return [path for path in inputs if path not in repeats], covered


def _files_of(path: Path) -> tuple[Path, ...]:
    try:
        return _io.open_image(path)[0].files
    except SeveralSeriesError:
        return _io.open_image(path, 0)[0].files


def _name_the_rest(listed: list[Path], images: list[Path], target: Path) -> None:
    used = {file.resolve() for image in images for file in (image, *sidecars_of(image))}
    rest = [path for path in listed if path.resolve() not in used and not path.is_dir()]
    if rest := [path for path in rest if path.parent == target or target not in path.parents]:
        warn(f"Skipped, as no format that can be read: {', '.join(map(str, rest))}")


def _entries_of(folder: Path) -> Iterator[Path]:
    """The folder itself if it is an image, and what else lies directly inside it."""
    if kind := _io.format_of(folder):
        yield folder
    if not (kind and kind.is_chunked):
        for path in sorted(folder.iterdir()):
            if not path.name.startswith(".") and not is_a_slice(path):
                yield path


def _is_a_part(path: Path) -> bool:
    """Whether a match lies inside a Zarr image or an unfinished output."""
    return any(parent.suffix.lower() in (".zarr", ".partial") for parent in path.parents)


def _output_name(source: Path, suffix: str | None) -> tuple[str, str]:
    """The stem and the suffix."""
    stem, own = _io.split_suffix(Path(source.resolve().name) if source.is_dir() else source)
    if suffix:
        return stem, f".{suffix}"
    kind = _io.format_of(source)
    if kind and not (own and kind.written):
        own = kind.stand_in or kind.written[0]
    return stem, own
