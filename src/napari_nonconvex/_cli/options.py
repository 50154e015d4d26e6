"""From the flags to the settings of a batch."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

from .. import _io
from .._batch.one_file import PsfFile, Settings
from .._batch.options import Options
from .._batch.outputs import MAPS
from .._pipeline.flattening import parse_window
from .flags import DECLARED, fields_of

_PLAIN = (
    "weight",
    "smoothing",
    "nonnegative",
    "hot_pixels",
    "bound",
    "series_weight",
    "max_num_iter",
    "tol",
)
_GEOMETRY = ("axes", "spacing", "channel_axis", "separate_axes", "series_axis")

Choice = float | str | Mapping[str, object]


def settings_of(flags: argparse.Namespace, inputs: Sequence[Path]) -> Settings:
    is_flatten = flags.command == "flatten"
    others = filter(None, (flags.psf, flags.mask, flags.recipe))
    return Settings(
        model=_flattening_options(flags) if is_flatten else _model_options(flags),
        geometry=geometry_options(flags),
        psf=PsfFile(*_io.read_image(flags.psf), flags.psf.name) if flags.psf else None,
        series=flags.series,
        maps=[name for name in MAPS if getattr(flags, name)],
        dtype=flags.dtype,
        recipe_path=flags.save_recipe,
        overwrite=flags.overwrite,
        protected={path.resolve() for path in (*inputs, *others)},
        mask=_io.read_image(flags.mask) if flags.mask else None,
        report=flags.report,
    )


def _flattening_options(flags: argparse.Namespace) -> Options:
    given = {key: vars(flags)[key] for key in ("potential", "hot_pixels", "max_num_iter", "tol")}
    flattening = {"size": flags.size, "window": parse_window(flags.window)}
    return given | {"order": 1, "flattening": flattening}


def _model_options(arguments: argparse.Namespace) -> Options:
    """The recipe, changed by the flags that don't depend on the file."""
    options = _io.load_recipe(arguments.recipe) if arguments.recipe else {}
    flags = vars(arguments)
    options |= {key: flags[key] for key in _PLAIN if flags[key] is not None}
    if arguments.potential or arguments.order:
        options.pop("solver", None)  # the recipe's may not suit
    for key in DECLARED:
        given = {field: flags[f"{key}_{field}"] for field in fields_of(DECLARED[key])}
        if key == "noise" and (values := arguments.noise_correlation):
            given["correlation"] = values if len(values) > 1 else values[0]
        fields = {field: value for field, value in given.items() if value is not None}
        choice = flags[key] or options.get(key, "auto")
        if isinstance(choice, list):
            options[key] = [_with_fields(key, each, fields) for each in choice]
        else:
            options[key] = _with_fields(key, choice, fields)
    return options


def _with_fields(key: str, choice: Choice, fields: Options) -> Choice:
    if not isinstance(choice, str | Mapping):
        if fields:
            flag = f"--{key}-{min(fields)}".replace("_", "-")
            raise ValueError(f"{flag} doesn't go with {key} {choice:g}.")
        return choice
    if choice == "auto":
        if not fields:
            return choice
        # --potential-p alone means the first potential that has a p.
        names = list(DECLARED[key].registry)
        owners = [fields_of(DECLARED[key]).get(field, names) for field in fields]
        choice = next(
            (name for name in names if all(name in each for each in owners)), next(iter(owners[0]))
        )
    merged = ({"name": choice} if isinstance(choice, str) else dict(choice)) | fields
    DECLARED[key].parse(merged, key)  # a fault stops a batch before its first file
    return merged


def geometry_options(arguments: argparse.Namespace) -> Options:
    """The flags about axes, each as one flat list."""
    given = {key: getattr(arguments, key, None) for key in _GEOMETRY}
    return {key: sum(lists, []) for key, lists in given.items() if lists is not None}  # noqa: RUF017
