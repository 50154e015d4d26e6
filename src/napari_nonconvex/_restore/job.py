"""One call of `restore`: its checked arguments, its models, and the run through its batch."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._auto import choose
from .._declarations import Array, Parameter
from .._kernels.threads import available_cores
from .._memory import check_memory
from .._result import Progress, Result, Status
from .._solvers import Model, Setting, Solution, result_type, solve
from .._warnings import warn
from .batch_axes import guess_separate_axes
from .layout import Index, Layout
from .psf import clean_psf, stack_psf
from .requests import is_auto, is_many, model_arguments, parse_requests
from .values import as_array_like, load

_COUNT = Parameter("", minimum=1, includes_minimum=True, integer=True)
_TOL = Parameter("", maximum=1, includes_minimum=True)
_SWITCH = Parameter("", choices=(False, True))
_CHOOSING = 0.2  # the share of the progress bar that the automatic choice takes


class Job:
    """Checks the arguments, cheapest first, and then resolves all that is automatic."""

    def __init__(
        self,
        image: Any,
        weight: Any = "auto",
        *,
        potential: Any = "auto",
        order: Any = "auto",
        noise: Any = "auto",
        psf: Any = None,
        solver: Any = "auto",
        axes: Any = None,
        spacing: Any = None,
        channel_axis: Any = None,
        separate_axes: Any = "auto",
        nonnegative: Any = False,
        max_num_iter: Any = None,
        tol: Any = None,
        num_workers: Any = None,
        callback: Callable[[Progress], object] | None = None,
    ) -> None:
        image = as_array_like(image)
        self._layout = layout = Layout.parse(tuple(image.shape), axes, spacing, channel_axis)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one argument, not {callback!r}.")
        self._callback, self._cancelled, self._fraction = callback, False, 0.0
        self._psf = None if psf is None else clean_psf(psf, layout)
        self._setting = Setting(
            layout.stack_spacing,
            None if self._psf is None else stack_psf(self._psf, layout),
            _SWITCH.check("nonnegative", nonnegative),
            _COUNT.check("max_num_iter", _or(max_num_iter, Setting.max_num_iter)),
            _TOL.check("tol", _or(tol, Setting.tol)),
            _COUNT.check("num_workers", _or(num_workers, available_cores())),
        )
        arguments = {
            "weight": weight,
            "potential": potential,
            "order": order,
            "noise": noise,
            "solver": solver,
        }
        self._separate = () if is_auto(separate_axes) else layout.parse_separate(separate_axes)
        requests = parse_requests(arguments, layout.num_groups(self._separate))
        known = self._setting_arguments() | {"psf": self._psf}
        orders = [r.order or ("auto" if r.weight is None else 1) for r in requests]
        check_memory(layout.shape, known | {"order": orders})
        if axes is None and channel_axis is None and image.ndim > 2 and image.shape[-1] in (3, 4):
            warn(
                f"The last axis of the image, of shape {layout.shape}, looks like colour. Pass "
                f"channel_axis=-1 if it is, or axes={layout.axes} to smooth along it."
            )
        self._stacks = layout.stacks(load(image))
        guessable = is_auto(separate_axes) and not any(map(is_many, arguments.values()))
        if guessable and requests[0].needs_data:
            self._separate = guess_separate_axes(self._stacks, layout)
            requests *= layout.num_groups(self._separate)
        self._groups = list(layout.groups(self._separate))
        share = _CHOOSING / len(requests) if any(r.needs_trials for r in requests) else 0
        self._models: list[Model] = [
            choose(
                [self._stacks[index] for index in group],
                request,
                self._setting,
                self._reporter(i * share, share),
            )
            for i, (group, request) in enumerate(zip(self._groups, requests, strict=True))
        ]

    def _setting_arguments(self) -> dict[str, Any]:
        return {
            "axes": list(self._layout.axes),
            "spacing": list(self._layout.spacing),
            "channel_axis": self._layout.channel_axis,
            "separate_axes": list(self._separate),
            "nonnegative": self._setting.nonnegative,
            "max_num_iter": self._setting.max_num_iter,
            "tol": self._setting.tol,
        }

    def parameters(self) -> dict[str, Any]:
        """The arguments of `restore` that repeat this job."""
        psf = {"psf": None if self._psf is None else self._psf.tolist()}
        return model_arguments(self._models, bool(self._separate)) | psf | self._setting_arguments()

    def _reporter(
        self, start: float, share: float, index: Index = ()
    ) -> Callable[[Progress], bool]:
        """Passes the progress of one part of the job on, as progress of the whole."""
        layout = self._layout

        def report(part: Progress) -> bool:
            if self._callback is None or self._cancelled:
                return self._cancelled
            self._fraction = min(1.0, max(self._fraction, start + share * part.fraction))
            whole = dataclasses.replace(part, fraction=self._fraction, index=index)
            if (image := part._image) and (edges := part._edge_weights):
                whole = dataclasses.replace(
                    whole,
                    _image=lambda: layout.unstack(image()),
                    _edge_weights=lambda: layout.without_channels().unstack(edges()[None]),
                )
            self._cancelled = bool(self._callback(whole))
            return self._cancelled

        return report

    def run(self) -> Result:
        """Solve each member of the batch. After a cancel, the rest stay as they came."""
        layout, flat = self._layout, self._layout.without_channels()
        members = [
            (index, model)
            for group, model in zip(self._groups, self._models, strict=True)
            for index in group
        ]
        start, share = self._fraction, (1 - self._fraction) / len(members)
        dtype = result_type(self._stacks.dtype)
        histories, statuses = [], set()
        for i, (index, model) in enumerate(members):
            solution = self._solve(index, model, self._reporter(start + i * share, share, index))
            histories.append(solution.history)
            statuses.add(solution.status)
            if len(members) == 1:  # no second copy of a large stack
                image = layout.unstack(solution.image).reshape(layout.shape)
                edges = solution.edge_weights.reshape(flat.shape)
                continue
            if i == 0:
                image, edges = np.empty(layout.shape, dtype), np.empty(flat.shape, dtype)
            layout.stacks(image)[index] = solution.image
            flat.stacks(edges)[index] = solution.edge_weights
        num_iter = max(map(len, histories))
        history = [sum(h[min(k, len(h) - 1)] for h in histories if h) for k in range(num_iter)]
        weights = tuple(float(model.weight) for model in self._models)
        return Result(
            image,
            edges,
            weights if self._separate else weights[0],
            max(statuses, key=list(Status).index),
            num_iter,
            tuple(history),
            self.parameters(),
        )

    def _solve(self, index: Index, model: Model, report: Callable[[Progress], bool]) -> Solution:
        stack: Array = self._stacks[index]
        if report(Progress(0.0, "Restoring")):
            image = stack.astype(result_type(stack.dtype))
            return Solution(image, np.ones(stack.shape[1:], image.dtype), Status.CANCELLED, [])
        return solve(stack, model, self._setting, report if self._callback else None)


def _or(value: Any, default: Any) -> Any:
    return default if value is None else value
