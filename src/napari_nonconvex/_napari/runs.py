"""One press of Run: several layers in turn, under one progress bar."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from .._base import Progress
from .._base.warnings import redirected, warn
from .._model.recipe import Recipe
from .outputs import LayerData
from .pending import PendingRecipe
from .restoring import restore_source
from .source import Source

Report = Callable[[float, str], object]


class Run(NamedTuple):
    source: Source
    recipe: Recipe
    outputs: dict[str, LayerData]


def resolve_all(pendings: Sequence[PendingRecipe], report: Report) -> tuple[list[Recipe], float]:
    """The recipes, and the share of a run's work that choosing them was."""
    shares = [0.0] * len(pendings)

    def choosing(number: int, progress: Progress) -> None:
        shares[number] = progress.fraction / len(shares)
        report(sum(shares), progress.stage)

    recipes = []
    for number, pending in enumerate(pendings):
        with _named(pending.source, len(pendings)):
            recipes.append(pending.resolve(partial(choosing, number)))
    return recipes, sum(shares)


def run_all(
    sources: Sequence[Source],
    recipes: Sequence[Recipe],
    names: Sequence[str],
    report: Report,
    is_stopped: Callable[[], bool],
) -> list[Run]:
    """Once it is stopped, the layer under way is kept as it is, and the rest are left out."""
    runs: list[Run] = []

    def restoring(progress: Progress) -> bool:
        report((len(runs) + progress.fraction) / len(sources), progress.stage)
        return is_stopped()

    for source, recipe in zip(sources, recipes, strict=True):
        with _named(source, len(sources)):
            runs.append(Run(source, recipe, restore_source(source, names, recipe, restoring, True)))
        if is_stopped():
            break
    return runs


@contextmanager
def _named(source: Source, count: int) -> Iterator[None]:
    """Among several layers, say which one a warning or an error is about."""
    name = f"{source.name}: " * (count > 1)
    try:
        with redirected((messages := list[str]()).append):
            yield
    except ValueError as error:
        raise ValueError(f"{name}{error}") from error
    for message in messages:
        warn(name + message)
