"""Keywords for `restore`: the flags come first, then the recipe, then what the file says."""

import argparse
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _io
from .arguments import FAMILIES, fields_of

_PLAIN = ("weight", "nonnegative", "max_num_iter", "tol")
_GEOMETRY = ("axes", "spacing", "channel_axis", "separate_axes")
_SAME = 0.01  # relative difference of two voxel sizes

Options = dict[str, Any]


def model_options(arguments: argparse.Namespace) -> Options:
    """The recipe, changed by the flags that don't depend on the file."""
    options = _io.read_recipe(arguments.recipe) if arguments.recipe else {}
    flags = vars(arguments)
    options |= {key: flags[key] for key in _PLAIN if flags[key] is not None}
    if arguments.potential or arguments.order:
        options.pop("solver", None)  # the recipe's may not suit
    for family in FAMILIES:
        given = {field: flags[f"{family}_{field}"] for field in fields_of(family)}
        if family == "noise" and (values := arguments.noise_correlation):
            given["correlation"] = values if len(values) > 1 else values[0]
        fields = {field: value for field, value in given.items() if value is not None}
        choice = flags[family] or options.get(family, "auto")
        if isinstance(choice, list):
            options[family] = [_with_fields(family, each, fields) for each in choice]
        else:
            options[family] = _with_fields(family, choice, fields)
    return options


def _with_fields(family: str, choice: float | str | Mapping[str, Any], fields: Options) -> Any:
    if not isinstance(choice, str | Mapping):
        if fields:
            raise ValueError(f"--{family}-{min(fields)} doesn't go with {family} {choice:g}.")
        return choice
    if choice == "auto":
        if not fields:
            return choice
        # --potential-p alone means the first potential that has a p.
        names = list(FAMILIES[family].registry)
        owners = [fields_of(family).get(field, names) for field in fields]
        choice = next(
            (name for name in names if all(name in each for each in owners)), next(iter(owners[0]))
        )
    merged = ({"name": choice} if isinstance(choice, str) else dict(choice)) | fields
    FAMILIES[family].parse(merged, family)  # a fault stops a batch before its first file
    return merged


def geometry_options(arguments: argparse.Namespace) -> Options:
    """The flags about axes, each as one flat list."""
    given = {key: getattr(arguments, key) for key in _GEOMETRY}
    return {key: sum(lists, []) for key, lists in given.items() if lists is not None}  # noqa: RUF017


def options_for(metadata: _io.Metadata, model: Options, flags: Options) -> Options:
    """Complete the model with the axes and the spacing of one file."""
    own = metadata.restore_options()
    options = _fitted(model, metadata, own) if "axes" not in flags else dict(model)
    for key in ("axes", "channel_axis", "separate_axes"):
        if key in flags:
            options[key] = [_axis_number(axis, key, metadata) for axis in flags[key]]
    if "channel_axis" in flags:
        if len(options["channel_axis"]) != 1:
            raise ValueError("--channel-axis takes one axis.")
        options["channel_axis"] = options["channel_axis"][0]
    if "axes" in flags:
        options.pop("spacing", None)
    if options.get("channel_axis") is None and own["channel_axis"] not in options.get("axes", ()):
        options["channel_axis"] = own["channel_axis"]
    if "axes" not in options:
        spatial = own["axes"] or range(len(metadata.shape))
        options["axes"] = [axis for axis in spatial if axis != options["channel_axis"]]
        if len(options["axes"]) > 3:
            raise ValueError(
                f"the file doesn't say what its axes {metadata.shape} are, and at most 3 can be "
                f"smoothed together. Name them, as in --axes {','.join(map(str, spatial[-3:]))}."
            )
    axes = options["axes"]
    if "axes" not in flags and len(metadata.shape) - 1 in axes and _looks_like_colour(metadata):
        warnings.warn(
            f"The last axis of shape {metadata.shape} looks like colour. Give --channel-axis -1 "
            "if it is, or --axes to smooth along it.",
            stacklevel=2,
        )
    if "separate_axes" not in options:
        options["separate_axes"] = metadata.separate_axes([*axes, options.get("channel_axis")])
    if "spacing" in flags:
        options["spacing"] = flags["spacing"]
    else:
        options |= _spacing(options, metadata)
    return options


def _looks_like_colour(metadata: _io.Metadata) -> bool:
    is_vague = metadata.dialect in (None, "tiff")  # other formats say what their axes are
    return is_vague and len(metadata.shape) > 2 and metadata.shape[-1] in (3, 4)


def _axis_number(axis: int | str, key: str, metadata: _io.Metadata) -> int:
    letters = metadata.axes if "Z" in metadata.axes else "Z".join(metadata.axes.rsplit("Q", 1))
    if isinstance(axis, str) and letters.count(axis) == 1:
        return letters.index(axis)
    if isinstance(axis, int) and -len(letters) <= axis < len(letters):
        return axis % len(letters)
    raise ValueError(
        f"{key} names axis {axis}, and the file has axes {metadata.axes} {metadata.shape}. "
        f"Choose among those, with --{key.replace('_', '-')}."
    )


def _fitted(model: Options, metadata: _io.Metadata, own: Options) -> Options:
    """A recipe numbers its axes. Move them if this file has its space elsewhere."""
    options = {key: value for key, value in model.items() if key != "axes" or value is not None}
    if not (axes := options.get("axes")):
        return options
    ndim, spatial = len(metadata.shape), own["axes"] or ()
    if all(-ndim <= axis < ndim for axis in axes):
        options["axes"] = [axis % ndim for axis in axes]
        letters = "".join(metadata.axes[axis] for axis in axes)
        if "X" in letters and not set(letters) & set("CS"):
            return options
        if "Q" in metadata.axes or options.get("channel_axis") not in (None, own["channel_axis"]):
            return options  # the recipe knows more than the file
    if len(spatial) < len(axes):
        raise ValueError(
            f"the recipe smooths axes {axes}, and the file has axes {metadata.axes} "
            f"{metadata.shape}. Make a recipe on such a file, or give --axes."
        )
    options["axes"] = list(spatial[-len(axes) :])
    warnings.warn(
        f"The recipe's axes {axes} are not the space of this {metadata.axes} file, so "
        f"{options['axes']} are smoothed. Give --axes to choose others.",
        stacklevel=2,
    )
    options.pop("channel_axis", None)
    options["separate_axes"] = own["separate_axes"] if options.get("separate_axes") else []
    return options


def _alike(first: Sequence[float], second: Sequence[float]) -> bool:
    if len(first) != len(second) or min(first) <= 0:
        return False
    return bool(np.allclose(np.divide(first, min(first)), np.divide(second, min(second)), _SAME))


def _reversed(noise: Any) -> Any:
    """The same noise with the axes in the opposite order."""
    if isinstance(noise, list):
        return list(map(_reversed, noise))
    is_directed = isinstance(noise, dict) and isinstance(noise.get("correlation"), list)
    return noise | {"correlation": noise["correlation"][::-1]} if is_directed else noise


def _spacing(options: Options, metadata: _io.Metadata) -> Options:
    axes = options["axes"]
    own = metadata.spacing(axes)
    if own is None:
        return {}
    if "spacing" not in options:
        unknown = [axis for axis in axes if metadata.voxel_size[axis] is None]
        if unknown and metadata.unit_of("X") not in (None, "inch"):
            warnings.warn(
                f"The file gives no voxel size along axis {unknown[0]}, so that of X is used. "
                "Give --spacing if they differ.",
                stacklevel=2,
            )
        return {"spacing": own}
    given = options["spacing"] or [1.0] * len(axes)
    if _alike(given, own):
        return {}
    if metadata.dialect == "nifti" and _alike(given[::-1], own):
        warnings.warn("The recipe is in nibabel's XYZ order, and is transposed.", stacklevel=2)
        psf = options.get("psf")
        return {
            "spacing": given[::-1],
            "psf": None if psf is None else np.transpose(psf),
            "noise": _reversed(options["noise"]),
        }
    warnings.warn(
        f"The recipe's spacing {given} is used, though the file's is {list(own)}. "
        "Give --spacing to change it.",
        stacklevel=2,
    )
    return {}
