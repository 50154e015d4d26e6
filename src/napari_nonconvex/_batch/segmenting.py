"""Files to labels, and files with their labels to one table."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from .. import _io
from .._base import Array, Parameter, Progress, checkpoint
from .._base.memory import check_fit
from .._image import SPACE, Axes
from ..maps._arguments import LABELLING_BYTES
from . import tables
from .finders import BIAS_FIELD, Finder, Subject, compact
from .folder import BatchLog, for_each
from .masks import cut_out, mask_of_file, without_padding
from .one_file import check_apart, digest_of
from .options import Options, options_for
from .outputs import IMAGE, paths_of
from .pairs import Pair

_UNITS = {"size": " voxels", "diameter": " micrometres"}


@dataclass(frozen=True)
class Correction:
    """What the user says of one file's axes. It holds for each file that states the same."""

    stated: Axes
    said: Axes

    def applied(self, header: _io.Metadata) -> _io.Metadata:
        stated = self.stated
        if header.roles != stated.roles:
            return header
        sizes = list(header.voxel_size)
        units = list(header.units)
        for axis, role in enumerate(self.said.roles):
            is_alike = (sizes[axis], units[axis]) == (stated.voxel_size[axis], stated.units[axis])
            if is_alike or role != stated.roles[axis]:
                sizes[axis] = self.said.voxel_size[axis]
                units[axis] = self.said.units[axis]
        return replace(header, roles=self.said.roles, voxel_size=tuple(sizes), units=tuple(units))


@dataclass(frozen=True)
class Segmenting:
    """One run. The target of each pair is its file of labels."""

    log: BatchLog
    geometry: Options = field(default_factory=dict)  # the user's own word on the axes
    series: int | None = None
    channel: int | None = None
    mask: tuple[Array, _io.Metadata] | None = None
    overwrite: bool = False
    protected: Collection[Path] = ()  # files that no output may replace, beside the inputs
    correction: Correction | None = None

    def run(self, pairs: Sequence[Pair], finder: Finder | None, table: Path | None) -> list[str]:
        """Write the labels if there is a finder, and then the table. Returns the failures."""
        if table:
            tables.check_table_path(table, self.overwrite)
        if finder and (derivative := pairs[0].derivative):
            derivative.describe()
        measured: dict[str, tables.Table] = {}
        protected = {path.resolve() for path in (*self.protected, *(one.source for one in pairs))}

        names = finder.class_names if finder else ()

        def work(pair: Pair) -> bool:
            if pair.rival:
                raise ValueError(f"{pair.rival} has the same labels, {pair.target}. Rename one.")
            array, header = pair.open(self.series)
            corrected = self.correction.applied(header) if self.correction else header
            axes = _axes_of(corrected, self.geometry)
            check_fit(array.shape, LABELLING_BYTES)
            if finder:
                inputs = protected | {file.resolve() for file in array.files}
                for path in paths_of(pair.target, finder.map_names).values():
                    check_apart(path, pair.source, inputs)
            is_new = finder is None or self._label(pair, array, header, axes, finder)
            if table:
                measured[str(pair.source)] = _measure(pair.target, array, header, axes, names)
            return is_new

        failures = for_each(pairs, work, self.log, "labelled" if finder else "measured")
        if table and measured:
            tables.save_table(table, tables.joined(measured), self.overwrite)
            self.log.say(f"The table of {len(measured)} of {len(pairs)} files is {table}.")
        return failures

    def _label(
        self, pair: Pair, array: _io.LazyArray, header: _io.Metadata, axes: Axes, finder: Finder
    ) -> bool:
        """False if an earlier run has written these very labels."""
        inside = None if self.mask is None else mask_of_file(*self.mask, header)
        digest = digest_of([array.stamp, finder.to_dict(), repr(axes), self.channel], inside)
        with suppress(OSError, ValueError):
            if not self.overwrite and _io.read_metadata(pair.target).digest == digest:
                return False
        flat = header.select([a for a, role in enumerate(axes.roles) if role not in "CS"]).of_map()
        flat = replace(flat.of_channels([]), is_labels=True, parameters=None, digest=digest)
        paths = paths_of(pair.target, finder.map_names)

        def output(name: str, data: Array) -> _io.Output:
            if name == BIAS_FIELD:
                return _io.Output(paths[name], data.astype("f4"), replace(flat, is_labels=False))
            return _io.Output(paths[name], compact(data), flat)

        for name in paths:
            _io.check_output(output(name, np.zeros(flat.shape, np.uint8)), self.overwrite)

        if header.padding:
            is_data = np.isin(array[...], header.padding, invert=True)
            inside = is_data if inside is None else inside & is_data
        subject = self._subject(array, axes, inside, header.is_anatomical)
        space = axes.having(SPACE)
        spacing = " ".join(f"{step:.4g}" for step in axes.spacing(space))
        self.log.say(f"  axes {axes.select(space).roles} of {axes.shape}; spacing {spacing}")
        if finder.restores:
            with self.log.progress() as show:
                finder.part_of(subject).frames(partial(_report, show))
        labels, used, others = finder.find(subject)
        made = {**others, IMAGE: labels}
        outputs = [output(name, made[name].reshape(flat.shape)) for name in paths]
        _io.write_images(outputs, overwrite=self.overwrite)
        self.log.say(f"  {describe(labels, used)} Wrote {', '.join(map(str, paths.values()))}")
        return True

    def _subject(
        self, array: _io.LazyArray, axes: Axes, inside: Array | None, is_scan: bool
    ) -> Subject:
        count = axes.num_channels
        channel = self.channel or 0
        if not 0 <= channel < count:
            raise ValueError(f"--channel must be from 0 to {count - 1} here, not {channel}.")
        if self.channel is None and count > 1:
            raise ValueError(f"it has {count} channels. Give --channel, from 0 to {count - 1}.")
        parts = {"C": slice(channel, channel + 1)}
        if (colour := axes.channel_axis) is not None:
            parts["S"] = slice(3 if axes.shape[colour] > 2 else 1)  # without alpha
        box = tuple(parts.get(role, slice(None)) for role in axes.roles)
        image = array[box]
        if inside is not None:
            image = cut_out(image, np.broadcast_to(inside, array.shape)[box])
        return Subject(lambda: image, replace(axes, shape=image.shape), inside is not None, is_scan)


def describe(labels: Array, used: Finder) -> str:
    """What was found, and with which values."""
    numbers = {key: value for key, value in used.to_dict().items() if isinstance(value, float)}
    values = " and ".join(f"{k} {v:.4g}{_UNITS.get(k, '')}" for k, v in numbers.items())
    return f"{used.noun.capitalize()}: {labels.max():,}{f', with {values}' if values else ''}."


def _report(show: Callable[[float], object], progress: Progress) -> None:
    checkpoint()
    show(progress.fraction)


def _axes_of(header: _io.Metadata, geometry: Options) -> Axes:
    """The file's axes, in which just those of space are Z, Y and X, as the user says."""
    options = options_for(header, {}, geometry)
    space = options["axes"]
    channel = options["channel_axis"]
    spacing = options.get("spacing") or [None] * len(space)
    if not 1 <= len(set(space)) == len(space) == len(spacing) <= 3 or channel in space:
        raise ValueError("--axes takes 1 to 3 axes of space, and --spacing a size for each.")
    roles = ["Q" if role in SPACE else role for role in header.roles]
    sizes = list(header.voxel_size)
    units = list(header.units)
    letters = [header.roles[axis] for axis in space]
    if not set(letters) <= set(SPACE):
        letters = [SPACE[sorted(space).index(axis) - len(space)] for axis in space]
    unit = header.unit_of("X")
    for axis, letter, size in zip(space, letters, spacing, strict=True):
        roles[axis] = letter
        sizes[axis] = size and Parameter("").check("--spacing", size)
        units[axis] = None if "spacing" in geometry and unit == "inch" else unit
    if channel is not None and roles[channel] != "S":
        roles = ["Q" if role == "C" else role for role in roles]
        roles[channel] = "C"
    return Axes(header.shape, "".join(roles), tuple(sizes), tuple(units))


def _measure(
    path: Path, array: _io.LazyArray, header: _io.Metadata, axes: Axes, class_names: Sequence[str]
) -> tables.Table:
    """The table of the labels in a file."""
    labels = tables.fitted_labels(_read_labels(path, header), axes)
    is_restored = header.parameters is not None
    image = without_padding(array[...], header.padding)
    channels = tables.channels_in(image, axes, is_restored, names=header.channel_names)
    directions = {}
    if header.affine is not None and np.linalg.det(header.affine):
        directions = dict(zip(SPACE, header.affine[:3, :3].T, strict=True))
    patient = header.affine_in("millimeter") if directions and header.is_anatomical else None
    return tables.table_of(labels, axes, directions, channels, patient, class_names)


def _read_labels(path: Path, image: _io.Metadata) -> Array:
    labels, own = _io.read_image(path)
    if own.is_anatomical and image.is_anatomical:
        first, second = (each.affine_in("millimeter") for each in (own, image))
        if not np.allclose(first, second, atol=0.01):
            raise ValueError(f"{path} lies on another grid than its scan. Resample it onto that.")
    return labels
