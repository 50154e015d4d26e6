"""One recipe for the channels of a file, from and to a recipe for each of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._psf.cleaning import is_several

Parameters = dict[str, Any]

_MODEL = ("weight", "potential", "order", "noise", "solver", "flattening")


def renumbered(parameters: Parameters, numbers: Mapping[int, int]) -> Parameters:
    """With new numbers for its axes. The spacing and the PSF follow `axes`, and so stay."""

    def new(axis: int) -> int:
        if axis not in numbers:
            raise ValueError(
                f"The recipe uses axis {axis}, which this image lacks. Make a recipe on such an "
                "image."
            )
        return numbers[axis]

    changed = dict(parameters)
    for key in ("axes", "separate_axes", "channel_axis", "series_axis"):
        if isinstance(value := parameters.get(key), list | tuple):
            changed[key] = list(map(new, value))
        elif isinstance(value, int):
            changed[key] = new(value)
    return changed


def joined(each: Sequence[Parameters], axis: int) -> Parameters:
    """The recipe for channels along an axis, from theirs, whose axes are numbered as its are."""
    first = each[0]
    for key in first.keys() - {*_MODEL, "psf", "psf_info"}:
        if any(one.get(key) != first[key] for one in each) or first.get("separate_axes"):
            what = "separate_axes" if first.get("separate_axes") else key
            raise ValueError(
                f"One recipe can't hold the {what} of all these channels. Select them all, and "
                "run them together."
            )
    psfs = [one.get("psf") for one in each]
    sharp = np.ones((1,) * len(first["axes"])).tolist()
    psf = psfs[0] if psfs.count(psfs[0]) == len(psfs) else [one or sharp for one in psfs]
    models = {key: [one.get(key, "auto") for one in each] for key in _MODEL}
    if not any(one.get("flattening") for one in each):
        del models["flattening"]
    infos = [one.get("psf_info") or {} for one in each]
    if any(infos):
        models["psf_info"] = infos
    return first | models | {"psf": psf, "separate_axes": [axis]}


def picked(parameters: Parameters, axis: int, index: int | None, count: int) -> Parameters:
    """The recipe for one index of an axis that is `count` long."""
    separate = parameters.get("separate_axes")
    if not isinstance(separate, list | tuple) or axis not in separate:
        return parameters
    keys = [key for key in (*_MODEL, "psf_info") if isinstance(parameters.get(key), list)]
    keys += ["psf"] * is_several(parameters.get("psf"), len(parameters.get("axes") or ()))
    own: Parameters = {"separate_axes": [other for other in separate if other != axis]}
    for key in keys:
        if index is None or len(parameters[key]) != count:
            raise ValueError(
                f"The recipe is for {len(parameters[key])} channels, and this layer is not known "
                "to be one of so many. Open its file with the Nonconvex reader, or use another."
            )
        own[key] = parameters[key][index]
    return parameters | own
