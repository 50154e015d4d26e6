"""Data sets in the Brain Imaging Data Structure: their scans, inheritance and derivatives."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._io.formats import format_by_name, split_suffix
from .._io.note import RELEASE
from .._io.partial import write_whole
from .outputs import MAPS

_DESCRIPTION = "dataset_description.json"
_VERSION = "1.10.0"
_PROGRAM = "napari-nonconvex"
_DATATYPES = ("anat", "dwi", "fmap", "func", "micr", "perf", "pet")  # those that hold images
# The schema has no name for these in a derivative, so a validator is to pass over them.
_IGNORED = ["*.bval", "*.bvec", "*.csv", "*.html", "*.partial", *(f"*_{name}.*" for name in MAPS)]
_IGNORED += [f"**/{datatype}/*_dseg.*" for datatype in ("fmap", "micr", "perf", "pet")]
_NAME = re.compile(r"((?:[a-z]+-[a-zA-Z0-9+]+_)*)([a-zA-Z0-9]+)")


def parse_name(stem: str) -> tuple[dict[str, str], str]:
    """The entities and the suffix, as in sub-01_T1w. Both are empty for any other name."""
    if not (match := _NAME.fullmatch(stem)):
        return {}, ""
    return dict(re.findall(r"([a-z]+)-([^_]+)_", match[1])), match[2]


def is_root(folder: Path) -> bool:
    return (folder / _DESCRIPTION).is_file() and any(folder.glob("sub-*/"))


def scans_in(root: Path) -> list[Path]:
    """The subjects' images, without those under sourcedata and derivatives."""
    paths = sorted([*root.glob("sub-*/*/sub-*"), *root.glob("sub-*/ses-*/*/sub-*")])
    images = [path for path in paths if path.parent.name in _DATATYPES and format_by_name(path)]
    return [path for path in images if not split_suffix(path)[0].endswith("_photo")]


def levels_above(image: Path) -> list[Path]:
    """The folders from a data set's root down to this image, or none if it is in no data set."""
    folders = Path(os.path.abspath(image)).parents[:4]  # git-annex links lead out of the tree
    for depth, folder in enumerate(folders[1:], 1):
        if folders[depth - 1].name.startswith("sub-") and (folder / _DESCRIPTION).is_file():
            return list(folders[depth::-1])
    return []


def inherited(image: Path, extension: str) -> list[Path]:
    """The sidecars that apply by the inheritance principle, with the most specific last."""
    entities, suffix = parse_name(split_suffix(image)[0])
    found = []
    for folder in levels_above(image) if entities else ():
        for path in sorted(folder.glob(f"*{suffix}{extension}"), key=lambda path: len(path.name)):
            own_entities, own_suffix = parse_name(path.stem)
            if own_suffix == suffix and own_entities.items() <= entities.items():
                found.append(path)
    return found


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path} is not a JSON object ({error}). Correct it.") from None


def derived_stem(stem: str, is_labels: bool, desc: str) -> str:
    """A derivative may not have the name of a raw file, so it gets a `desc` entity."""
    entities, suffix = parse_name(stem)
    if not entities:
        return stem
    word = suffix if is_labels else desc
    earlier = entities.pop("desc", "")
    entities["desc"] = earlier + word[0].upper() + word[1:] if earlier else word
    pairs = [f"{key}-{value}" for key, value in entities.items()]
    return "_".join([*pairs, "dseg" if is_labels else suffix])


@dataclass(frozen=True)
class Derivative:
    """The data set in `folder`, which is made from that in `source`."""

    source: Path
    folder: Path

    def describe(self) -> None:
        """Write the files at its root, unless they are there."""
        path = self.folder / _DESCRIPTION
        if not path.exists():
            link = self.source.resolve().as_uri()
            description = {
                "Name": f"{read_json(self.source / _DESCRIPTION).get('Name', '')} ({_PROGRAM})",
                "BIDSVersion": _VERSION,
                "DatasetType": "derivative",
                "GeneratedBy": [{"Name": _PROGRAM, "Version": RELEASE}],
                "SourceDatasets": [{"URL": link}],
                "DatasetLinks": {"source": link},
            }
            write_whole(path, json.dumps(description, indent=2).encode())
        elif _PROGRAM not in str(read_json(path).get("GeneratedBy")):
            raise ValueError(
                f"{self.folder} holds another data set. Choose a folder of its own, such as "
                f"{self.source / 'derivatives' / _PROGRAM}."
            )
        if not (self.folder / ".bidsignore").exists():
            write_whole(self.folder / ".bidsignore", "\n".join([*_IGNORED, ""]).encode())

    def sidecar(self, scan: Path, entries: dict[str, Any]) -> dict[str, Any]:
        """The entries for what is made from a scan. Those that name files lead to the source."""
        relative = scan.relative_to(self.source)
        entries = {"SkullStripped": False} | entries
        entries["Sources"] = [f"bids:source:{relative.as_posix()}"]
        if intended := entries.get("IntendedFor"):
            names = [intended] if isinstance(intended, str) else intended
            subject = f"bids::{relative.parts[0]}/"  # to which a plain path is relative
            uris = [name if name.startswith("bids:") else subject + name for name in names]
            entries["IntendedFor"] = [uri.replace("bids::", "bids:source:") for uri in uris]
        return entries
