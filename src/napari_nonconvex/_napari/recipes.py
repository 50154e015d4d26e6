"""Recipes between the layers of a viewer and their file, whose axes a batch goes by."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from .._base.warnings import redirected
from .._batch.options import fitted
from .._batch.segmenting import Correction
from .._image import SPACE, Axes
from .._io import Metadata
from .._io.channel_recipes import Parameters, joined, picked, renumbered
from .axes import axes_of
from .provenance import Provenance, channels_beside, provenance_of

if TYPE_CHECKING:
    from napari.layers import Layer


def channels_of(
    layer: "Layer", selected: Sequence["Layer"], layers: Sequence["Layer"]
) -> list["Layer"]:
    """The layers that one recipe is for: a file's channels, or selected layers that are alike."""
    if beside := channels_beside(layer, layers):
        return beside
    are_alike = all(
        one.data.shape == layer.data.shape and not provenance_of(one) for one in selected
    )
    return list(selected) if are_alike and layer in selected else [layer]


def for_file(each: Sequence[Parameters], channels: Sequence["Layer"]) -> Parameters:
    """One recipe, from those of the layers that `channels_of` gave."""
    whole = _within(channels[0], channels)
    each = [renumbered(one, dict(enumerate(whole.axes))) for one in each]
    return each[0] if len(each) == 1 or whole.cut is None else joined(each, whole.cut)


def for_layer(parameters: Parameters, layer: "Layer", channels: Sequence["Layer"]) -> Parameters:
    """The part of a file's recipe that is for one of `channels`, at the layer's own voxel size."""
    part = for_part(parameters, _within(layer, channels))
    return part | {"spacing": None} if axes_of(layer).is_calibrated else part


def for_part(parameters: Parameters, part: Provenance) -> Parameters:
    with redirected(lambda _: None):  # that the axes are moved, as is the point here
        parameters = fitted(parameters, part.header)
    if part.cut is not None:
        parameters = picked(parameters, part.cut, part.index, part.header.shape[part.cut])
    numbers = {axis: number for number, axis in enumerate(part.axes)}
    from_end = {axis - len(part.header.shape): number for axis, number in numbers.items()}
    return renumbered(parameters, numbers | from_end)


def roles_in_file(layer: "Layer", own: Axes) -> str:
    """The layer's roles. Axes of space keep the file's letters, though a scan is turned."""
    roles = axes_of(layer).roles.ljust(len(own.roles), "S")
    is_turned = sorted(roles) == sorted(own.roles) and all(
        new == old or {new, old} <= set(SPACE) for new, old in zip(roles, own.roles, strict=True)
    )
    return own.roles if is_turned else roles


def correction_of(layer: "Layer") -> Correction:
    """The axes that the widgets show for a layer. With no file, its roles hold for plain TIFFs."""
    part = _within(layer, [layer])
    whole = part.header
    roles = whole.roles.replace("Q", "O")
    if (kept := provenance_of(layer)) is None:
        return Correction(Axes(whole.shape, re.sub("[^YXS]", "Q", roles)), Axes(whole.shape, roles))
    shown = axes_of(layer)
    sizes = list(whole.voxel_size)
    units = list(whole.units)
    for axis, size, unit in zip(part.axes, shown.voxel_size, shown.units, strict=False):
        sizes[axis] = size
        units[axis] = unit
    return Correction(kept.header, Axes(whole.shape, roles, tuple(sizes), tuple(units)))


def _within(layer: "Layer", channels: Sequence["Layer"]) -> Provenance:
    """The layer's place in its file, or in one that has `channels` along a first axis."""
    if kept := provenance_of(layer):
        own = dict(zip(kept.axes, roles_in_file(layer, kept.header.select(kept.axes)), strict=True))
        roles = "".join(own.get(axis, role) for axis, role in enumerate(kept.header.roles))
        return replace(kept, header=replace(kept.header, roles=roles))
    shape = layer.data.shape
    many = len(channels) > 1 and layer in channels
    roles = "C" * many + axes_of(layer).roles.ljust(len(shape), "S")
    header = Metadata((*[len(channels)] * many, *shape), roles)
    whole = Provenance("", None, header, tuple(range(many, len(roles))), layer.affine.affine_matrix)
    return replace(whole, cut=0, index=channels.index(layer)) if many else whole
