"""The note that every output carries: its recipe, and the geometry that its format can't hold."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.warnings import warn
from . import recipes
from .metadata import Metadata
from .partial import RELEASE as RELEASE

KEY = "napari_nonconvex"
VERSION = 1


def note_of(metadata: Metadata) -> dict[str, Any]:
    note: dict[str, Any] = {"version": VERSION, "release": RELEASE}
    if metadata.parameters is not None:
        note["recipe"] = recipes.to_stored(metadata.parameters)
    if metadata.digest is not None:
        note["job"] = metadata.digest
    if metadata.affine is not None:
        note["affine"] = metadata.affine.tolist()
    if metadata.is_anatomical:
        note["anatomical"] = True
    if metadata.is_labels:
        note["labels"] = True
    if metadata.times:
        note["times"] = list(metadata.times)
    if any(metadata.origin):
        note["origin"] = dict(zip(metadata.roles, metadata.origin, strict=True))
    return note


def with_note(metadata: Metadata, note: str | bytes | dict[str, Any] | None) -> Metadata:
    """Add what a note says. The format's own geometry comes first."""
    if not note:
        return metadata
    try:
        entries = note if isinstance(note, dict) else json.loads(note)
        if entries["version"] > VERSION:
            raise ValueError(f"version {entries['version']} needs a newer napari-nonconvex")
        changes: dict[str, Any] = {"digest": entries.get("job")}
        if "recipe" in entries:
            changes["parameters"] = recipes.from_recipe(entries["recipe"])
        if "affine" in entries and metadata.affine is None:
            changes["affine"] = np.array(entries["affine"], float).reshape(4, 4)
            changes["is_anatomical"] = bool(entries.get("anatomical"))
        changes["is_labels"] = metadata.is_labels or bool(entries.get("labels"))
        changes["times"] = metadata.times or tuple(map(float, entries.get("times", ())))
        if "origin" in entries and not any(metadata.origin):
            changes["origin"] = tuple(entries["origin"].get(a, 0.0) for a in metadata.roles)
        return replace(metadata, **changes)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        warn(f"The recipe stored in this file is ignored: {error}")
        return metadata
