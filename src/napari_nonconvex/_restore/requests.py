"""From the model arguments of `restore` to a `Request`, and from a `Model` back to arguments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._auto import Request
from .._declarations import Parameter
from .._noise import Noise
from .._operators.steering import Steered
from .._solvers import Model, Solver, match_solver
from .._traits import check_derivative, is_built_in
from ..potentials import Potential

_WEIGHT = Parameter("Smoothing", includes_minimum=True)
_ORDER = Parameter("Order", minimum=1, maximum=2, includes_minimum=True)


class _Unnamed(dict[str, Any]):
    """Describes a potential that no name stands for, and holds it, to be used again."""

    def __init__(self, potential: Potential) -> None:
        super().__init__(name=type(potential).__qualname__)
        self.potential = potential


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def is_many(value: Any) -> bool:
    """Whether an argument holds one entry for each index of the separate axes."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def parse_requests(arguments: dict[str, Any], num_groups: int) -> list[Request]:
    """One request for each index of the separate axes."""
    for name, value in arguments.items():
        if is_many(value) and len(value) != num_groups:
            raise ValueError(
                f"{name} has {len(value)} entries, but separate_axes makes {num_groups}. Pass one "
                f"{name} for the whole image, or one for each index of separate_axes."
            )
    if not any(map(is_many, arguments.values())):
        return [_parse(**arguments)] * num_groups
    return [
        _parse(**{name: value[i] if is_many(value) else value for name, value in arguments.items()})
        for i in range(num_groups)
    ]


def _parse(weight: Any, potential: Any, order: Any, noise: Any, solver: Any) -> Request:
    request = Request(
        None if is_auto(weight) else _weight(weight),
        None if is_auto(potential) else _potential(potential),
        None if is_auto(order) else parse_order(order),
        None if is_auto(noise) else Noise.parse(noise, "noise"),
        None if is_auto(solver) else Solver.parse(solver, "solver"),
    )
    if request.potential:
        match_solver(request.potential, request.solver, request.order or 1)
    return request


def _weight(weight: Any) -> Any:
    if isinstance(weight, str) and weight == "discrepancy":
        return weight
    weight = weight.item() if isinstance(weight, np.ndarray) else weight
    return _WEIGHT.check("weight, unless 'auto' or 'discrepancy',", weight)


def parse_order(order: Any) -> float | Steered:
    """1, 2, a mix between them, or the steered model."""
    if isinstance(order, str | Mapping | Steered):
        return Steered.parse(order, "order")
    number: float = _ORDER.check("order, unless 'auto',", order)
    return int(number) if number.is_integer() else number


def _potential(choice: Any) -> Potential:
    held = choice.potential if isinstance(choice, _Unnamed) else choice
    potential = Potential.parse(held, "potential")
    if not is_built_in(potential):
        check_derivative(potential)
    return potential


def model_arguments(models: Sequence[Model], separate: bool) -> dict[str, Any]:
    """The arguments of `restore` that give these models."""
    entries: list[dict[str, Any]] = [
        {
            "weight": float(model.weight),
            "potential": (
                model.potential.to_dict()
                if Potential.registry.get(model.potential.name) is type(model.potential)
                else _Unnamed(model.potential)
            ),
            "order": model.order.to_dict() if isinstance(model.order, Steered) else model.order,
            "noise": model.noise.to_dict(),
            "solver": model.solver.to_dict(),
        }
        for model in models
    ]
    return (
        {name: [entry[name] for entry in entries] for name in entries[0]}
        if separate
        else entries[0]
    )
