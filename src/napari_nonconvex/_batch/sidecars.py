"""The small files that belong beside an image, such as a diffusion scan's gradient table."""

import json
import os
from collections.abc import Collection
from pathlib import Path

from .._base.warnings import warn
from .._io import Metadata, gradients
from .._io.formats import Nifti, format_by_name, split_suffix
from .._io.partial import write_whole
from . import bids

Sidecars = dict[str, bytes]  # the content for each suffix


def sidecars_of(image: Path) -> list[Path]:
    """Those beside it and those that it inherits. Of each kind, the most specific comes last."""
    inherited = [path for suffix in Nifti.sidecars for path in bids.inherited(image, suffix)]
    return inherited or _own_sidecars(image)


def sidecars_for(
    source: Path, header: Metadata, derivative: bids.Derivative | None = None
) -> Sidecars:
    """What belongs beside the result of an image. Inherited JSON files are merged into one."""
    files = sidecars_of(source)
    sidecars = gradients.gradient_files(header) | {file.suffix: file.read_bytes() for file in files}
    jsons = [file for file in files if file.suffix == ".json"]
    if derivative or len(jsons) > 1:
        entries = {key: value for file in jsons for key, value in bids.read_json(file).items()}
        if derivative:
            entries = derivative.sidecar(source, entries)
        sidecars[".json"] = json.dumps(entries, indent=2).encode()
    return sidecars


def check_sidecars(sidecars: Sidecars, target: Path, overwrite: bool) -> None:
    """Refuse an output that would lie beside another scan's gradient table."""
    for file in _foreign_gradients(sidecars, target):
        if owner := _namesake(target):
            raise FileExistsError(
                f"{file} belongs to {owner.name}, and would pass for the gradient table of "
                f"{target.name}. Choose another name."
            )
        if not overwrite:
            raise FileExistsError(
                f"{file} is another scan's gradient table. Choose another name, or allow "
                "overwriting (--overwrite)."
            )


def write_sidecars(
    sidecars: Sidecars, target: Path, overwrite: bool, kept: Collection[Path]
) -> None:
    """Write them under the output's name. No file in `kept` is replaced, nor another image's."""
    may_replace = overwrite and not _namesake(target)
    if may_replace:
        for file in _foreign_gradients(sidecars, target):
            file.unlink()
    protected = set(map(Path.resolve, kept))
    for file in _own_sidecars(target):
        if file.suffix not in sidecars and file.resolve() not in protected:
            warn(f"{file} is not from the input, and will pass for the sidecar of {target.name}.")
    for suffix, content in sidecars.items():
        file = _beside(target, suffix)
        if file.is_file() and file.read_bytes() == content:
            continue
        if (os.path.lexists(file) and not may_replace) or file.resolve() in protected:
            warn(f"The input's {suffix} is not copied, since {file} is another file.")
            continue
        write_whole(file, content)


def _own_sidecars(image: Path) -> list[Path]:
    kind = format_by_name(image)
    paths = (_beside(image, suffix) for suffix in (kind.sidecars if kind else ()))
    return [path for path in paths if path.is_file()]


def _beside(image: Path, suffix: str) -> Path:
    return image.with_name(split_suffix(image)[0] + suffix)


def _namesake(target: Path) -> Path | None:
    """Another image that has the same sidecars, as a.nii has those of a.nii.gz."""
    images = (_beside(target, suffix) for suffix in Nifti.written)
    return next((image for image in images if image != target and image.exists()), None)


def _foreign_gradients(sidecars: Sidecars, target: Path) -> list[Path]:
    """The files that would be taken for the output's gradient table, and are not."""
    files = {*_own_sidecars(target), *(_beside(target, suffix) for suffix in sidecars)}
    tables = (file for file in sorted(files) if file.suffix in gradients.SUFFIXES)
    return [f for f in tables if f.is_file() and f.read_bytes() != sidecars.get(f.suffix)]
