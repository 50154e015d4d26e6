"""The note that every output carries: its recipe, and the geometry that its format can't hold."""

import json
import warnings
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from .. import _recipe
from ._metadata import Metadata

KEY = "napari_nonconvex"
VERSION = 1


def note_of(metadata: Metadata) -> dict[str, Any]:
    note: dict[str, Any] = {"version": VERSION, "release": version("napari-nonconvex")}
    if metadata.parameters is not None:
        note["recipe"] = _recipe.to_recipe(metadata.parameters)
    if metadata.job is not None:
        note["job"] = metadata.job
    if metadata.affine is not None:
        note["affine"] = metadata.affine.tolist()
    if any(metadata.origin):
        note["origin"] = dict(zip(metadata.axes, metadata.origin, strict=True))
    return note


def with_note(metadata: Metadata, note: str | bytes | dict[str, Any] | None) -> Metadata:
    """Add what a note says. The format's own geometry comes first."""
    if not note:
        return metadata
    try:
        entries = note if isinstance(note, dict) else json.loads(note)
        if entries["version"] > VERSION:
            raise ValueError(f"version {entries['version']} needs a newer napari-nonconvex")
        changes: dict[str, Any] = {"job": entries.get("job")}
        if "recipe" in entries:
            changes["parameters"] = _recipe.from_recipe(entries["recipe"])
        if "affine" in entries and metadata.affine is None:
            changes["affine"] = np.array(entries["affine"], float).reshape(4, 4)
        if "origin" in entries and not any(metadata.origin):
            changes["origin"] = tuple(entries["origin"].get(a, 0.0) for a in metadata.axes)
        return replace(metadata, **changes)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        warnings.warn(f"The recipe stored in this file is ignored: {error}", stacklevel=2)
        return metadata
