"""The regularisers R(u), which the argument `order` chooses among. Nothing else names one."""

from collections.abc import Mapping
from typing import Any

from . import deblurred, learned  # noqa: F401  (they join the registry)
from .base import Regulariser
from .finite_differences import FiniteDifferences

PLAIN: Regulariser = FiniteDifferences(1)  # the papers' own, and what a bare weight refers to


def all_kinds() -> list[type[Regulariser]]:
    """The class that a number stands for, and then those with a name."""
    return [FiniteDifferences, *Regulariser.registry.values()]


def presets() -> dict[str, Any]:
    """Values of `order`, each under the label that a widget gives it."""
    return {label: order for kind in all_kinds() for label, order in kind.presets.items()}


def parse_order(order: Any) -> Regulariser:
    """The regulariser for a number, a name, or a dict of a name and fields."""
    if isinstance(order, str | Mapping | Regulariser):
        return Regulariser.parse(order, "order")
    return FiniteDifferences(order)
