"""All that is known of one restoration, and the files that show it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from .._base import Result
from .._base.cancelling import Watcher
from .._image.values import Sliceable
from .._io.partial import check_free, write_whole
from .._pipeline.assessment.findings import Findings, findings_of
from .._pipeline.recipe import Recipe
from .pages import check_installed, write_page
from .plane import Plane
from .subject import Subject

PAGES = (".html", ".htm")
_FIGURES = (".png", ".svg")


@dataclass(frozen=True, eq=False)
class Report:
    array: Sliceable  # with NaN outside a mask
    recipe: Recipe
    subject: Subject
    findings: tuple[Findings, ...]  # for each index of the separate axes

    @classmethod
    def of(cls, array: Sliceable, recipe: Recipe, subject: Subject, watcher: Watcher) -> Self:
        return cls(array, recipe, subject, tuple(findings_of(array, recipe, watcher)))

    def save(
        self, path: Path, overwrite: bool, channel: int = 0, result: Result | None = None
    ) -> None:
        """The page, or the figure of one channel. A `result` in memory saves restoring a part."""
        suffix = path.suffix.lower()
        if suffix not in PAGES + _FIGURES:
            raise ValueError(f"A report is saved as .html, .png or .svg, not as {path.name!r}.")
        check_installed()
        check_free(path, overwrite)
        from .figure import drawn
        from .page import page_values

        recipe = self.recipe
        subject = self.subject
        chosen = self.findings if suffix in PAGES else [self.findings[channel]]
        planes = [Plane.of(self.array, recipe, one.richest, subject, result) for one in chosen]
        if suffix in PAGES:
            write_page(path, "page.html", page_values(recipe, chosen, planes, subject))
        else:
            write_whole(path, drawn(planes[0], chosen[0], subject, recipe.layout, suffix[1:]))
