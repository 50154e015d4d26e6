"""From arguments to a recipe, and from a recipe to a result. The images come from `load`."""

import itertools
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._analysis.noise.maps import noise_map, series_map
from .._base import Array, Progress, Result, Status
from .._base.cancelling import Watcher
from .._base.warnings import warn
from .._energy.noise import SERIES
from .._image import Layout
from .._image.channels import guess_separate_axes
from .._image.values import result_type
from .arguments import Arguments
from .auto.choice import choose
from .blocks import solve_in_blocks
from .recipe import Recipe
from .series import solve_series
from .stack import Solution, summed

_CHOOSING = 0.2  # the share of the progress bar that the automatic choice takes


def resolve(image: Array, arguments: Arguments, watcher: Watcher) -> Recipe:
    """Fill in all that is automatic."""
    if arguments.guesses_channels:
        arguments = arguments.with_channels(guess_separate_axes(image, arguments.layout))
    layout, setting, requests = arguments.layout, arguments.setting, arguments.requests
    models = []
    share = _CHOOSING / len(requests) if any(r.needs_trials for r in requests) else 0
    for i, (group, request) in enumerate(zip(layout.groups(), requests, strict=True)):
        part = watcher.part(i * share, share)
        stacks = (layout.series if layout.is_series else layout.stacks)(image[group])
        models.append(model := choose(stacks, request, setting.of_model(i), part))
        if request.solver and request.solver != model.solver:
            warn(
                f"The order {model.regulariser.name!r} can't honour the options of the solver "
                f"{request.solver.to_dict()}, and runs without them. Leave them out."
            )
    return Recipe(layout, setting, tuple(models), arguments.noise_map)


def run(image: Array, recipe: Recipe, watcher: Watcher) -> Result:
    """Solve each member of the batch. After a cancel, the rest stay as they came."""
    layout, flat = recipe.layout, recipe.layout.without_channels()
    members, maps = _members(layout, recipe.joins_series), recipe.noise_map
    if maps is None and any(model.noise.map == SERIES for model in recipe.models):
        maps = noise_map_of(image, recipe)
    start, share = watcher.fraction, (1 - watcher.fraction) / len(members)
    stacks, dtype = layout.stacks(image), result_type(image.dtype)
    parts = []
    for i, index in enumerate(members):
        stack, model = stacks[index], recipe.models[number := layout.group_of(index)]
        setting = recipe.setting.of_model(number)
        report = partial(_report, watcher.part(start + i * share, share), layout, index)
        if report(Progress(0.0, "Restoring")):
            solution = Solution.cancelled(stack, len(setting.spacing))
        else:
            is_mapped = maps is not None and model.noise.map and not model.noise.network
            levels = layout.stacks(maps)[index] if maps is not None and is_mapped else None
            method = solve_series if recipe.joins_series else solve_in_blocks
            solution = method(
                stack, model, setting, report if watcher.callback else None, levels=levels
            )
        parts.append(solution.without_arrays())
        if len(members) == 1 and not recipe.joins_series:  # no second copy of a large stack
            restored = layout.unstack(solution.image).reshape(layout.shape)
            edges = solution.edge_weights.reshape(flat.shape)
            continue
        if i == 0:
            restored, edges = np.empty(layout.shape, dtype), np.empty(flat.shape, dtype)
        layout.stacks(restored)[index] = solution.image
        flat.stacks(edges)[index] = np.expand_dims(solution.edge_weights, -1 - len(setting.spacing))
    *_, status, history, hot = summed(restored, edges, parts)
    if status == Status.MAX_NUM_ITER:
        warn("The solve stopped before converging. Raise max_num_iter (the most steps) or tol.")
    if hot:
        warn(f'Hot pixels were removed: {hot:,}. If they are real, pass hot_pixels="keep".')
    noise, parameters = partial(noise_map_of, image, recipe), recipe.to_dict()
    steps = len(history), tuple(history)
    return Result(restored, edges, recipe.weight, status, *steps, parameters, noise, hot)


def _members(layout: Layout, as_series: bool) -> list[Any]:
    """The indices of the batch. With `as_series`, each takes the whole series axis."""
    sides = [
        [slice(None)] if as_series and axis == layout.series_axis else range(layout.shape[axis])
        for axis in layout.batch_axes
    ]
    return list(itertools.product(*sides))


def noise_map_of(image: Array, recipe: Recipe) -> Array:
    """The user's map, or else each stack's."""
    layout, result = recipe.layout, np.empty(image.shape, result_type(image.dtype))
    if recipe.noise_map is not None:
        result[...] = recipe.noise_map
        return result
    measure = series_map if layout.is_series else noise_map
    for index in _members(layout, layout.is_series):
        model, stack = recipe.models[layout.group_of(index)], layout.stacks(image)[index]
        gauge = model.gauge(recipe.setting.workers)
        layout.stacks(result)[index] = measure(stack, model.noise, gauge)
    return result


def _report(watcher: Watcher, layout: Layout, index: Any, progress: Progress) -> bool:
    """Pass on the progress of one member, with its arrays in the image's own axis order."""
    if (image := progress._image) and (edges := progress._edge_weights):
        flat = layout.without_channels()
        readers = lambda: layout.unstack(image()), lambda: flat.unstack(edges()[None])
        progress = replace(progress, _image=readers[0], _edge_weights=readers[1])
    return watcher(replace(progress, index=tuple(i if isinstance(i, int) else 0 for i in index)))
