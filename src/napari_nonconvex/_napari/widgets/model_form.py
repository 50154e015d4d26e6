"""The controls of the model: weight, potential, order, noise and solver."""

import math
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Widget

from ..._declarations import Parameter
from ..._noise import Noise
from ..._restore.requests import parse_order
from ..._solvers import Solver
from ..._tiles.overlap import models_of
from ...potentials import Potential
from ..methods import BASELINES, Method
from ..plan import Parameters
from ..report import title
from .controls import AUTO, Choice, Family, Form, Number, column, text
from .plot import Plot

_WEIGHT = Parameter(
    "Weight",
    "Left empty, Smoothing sets it. With a number, Automatic means flat regions, Gaussian noise "
    "and the fractional potential. More smooths more",
    intensity=True,
    includes_minimum=True,
)
_ORDERS = [
    ("Automatic", AUTO),
    ("Flat regions", 1),
    ("Smooth structures", 2),
    ("Both", 1.7),
    ("Fine detail", "steered"),
]
# What Compare offers in Restore: a label, a potential and an order.
_RIVALS = (
    ("Automatic", AUTO, AUTO),
    ("Flat regions", AUTO, 1),
    ("Shapes", "power", 1),
    ("TV", "tv", 1),
    ("Fine detail", AUTO, "steered"),
)


class ModelForm(Form):
    """With a method, its own potentials on Gaussian noise. Without one, every choice."""

    def __init__(self, method: Method | None) -> None:
        super().__init__(labels=False)
        self._method = method
        names = method.choices if method else [AUTO, *Potential.registry]
        self.weight = Number("weight", _WEIGHT)
        self.discrepancy = CheckBox(
            text="Weight by the discrepancy principle",
            tooltip='Take away just as much as there is noise (weight="discrepancy")',
        )
        self.potential = Family(Potential, "Potential", names)
        self.potential.choice.enabled = len(names) > 1
        self.solver = Family(Solver, "Solver", [])
        self.order = Choice(
            _ORDERS, label="Image has", tooltip="First or second differences (order)"
        )
        self.noise = Family(Noise, "Noise", [AUTO, *Noise.registry])
        self.citation = text()
        self.plot = Plot("φ", "difference")
        frame = column()
        frame.native.layout().addWidget(self.plot)
        general: list[Widget] = [] if method else [Form([self.order]), self.noise]
        self.extend([*general, self.potential, frame, Form([self.weight]), self.discrepancy])
        self.extend([self.solver, self.citation])
        self._frame = frame
        for setting in (self.potential, self.order):
            setting.changed.connect(self._potential_changed, max_args=0)
        self.weight.changed.connect(self._weight_changed)
        self._potential_changed()

    def read(self) -> dict[str, Any]:
        """The keywords for `restore`."""
        weight = self.weight.read()
        rule = "discrepancy" if self.discrepancy.value else AUTO
        return {
            "weight": rule if weight is None else weight,
            "potential": self.potential.read(),
            "order": 1 if self._method else self.order.value,
            "noise": "gaussian" if self._method else self.noise.read(),
            "solver": self.solver.read(),
        }

    def suggest(self, parameters: Parameters | None) -> None:
        """Show the automatic values, which are those of the first channel."""
        model = models_of(parameters)[0] if parameters else {}
        self.weight.suggest(model.get("weight"))
        for key in ("potential", "noise", "solver"):
            getattr(self, key).suggest(model.get(key))
        if model and self.potential.choice.value != AUTO:
            self._draw(model["potential"])

    def rivals(self) -> list[tuple[str, dict[str, Any]]]:
        """Other methods to compare, each as a label and the keywords that it changes."""
        if not self._method:
            return [
                (label, {"weight": AUTO, "potential": name, "order": order, "solver": AUTO})
                for label, name, order in _RIVALS
            ]
        if len(names := self._method.choices) > 1:
            return [
                (title(name), {"weight": AUTO, "potential": name, "solver": self._method.solver})
                for name in names
            ]
        solvers = self._method.solvers(self.potential.read())
        return [(title(name), {"solver": name}) for name in solvers if name != AUTO]

    def adopt(self, changes: dict[str, Any]) -> None:
        """Set the controls to one of `rivals`."""
        if "weight" in changes:
            self.weight.value, self.discrepancy.value = "", False
        if "order" in changes:
            self.order.value = changes["order"]
        for key in ("potential", "solver"):
            if key in changes:
                getattr(self, key).reset_to(changes[key])

    def _weight_changed(self, typed: str) -> None:
        self.discrepancy.enabled = not typed.strip()

    def _potential_changed(self) -> None:
        name, order = self.potential.choice.value, self.order.value
        self._frame.visible = self.citation.visible = name != AUTO
        if name == AUTO:
            self.solver.offer([AUTO, *Solver.registry])
            return
        method = self._method or BASELINES
        self.citation.value = f"{method.citation(name)}."
        try:
            potential = self.potential.read()
            self.solver.offer(method.solvers(potential, parse_order(1 if order == AUTO else order)))
            self._draw(potential)
        except (ValueError, TypeError):
            self.plot.draw([], [])  # half typed; the panel reports it if it stays so

    def _draw(self, choice: Any) -> None:
        potential = Potential.parse(choice, "potential")
        if getattr(potential, "scale", 1) is None:
            potential = potential.replace(scale=1)
        t = np.linspace(0, math.sqrt(6 * getattr(potential, "scale", 1)), 80) ** 2
        self.plot.draw(t, potential(t))
