"""One input, from opening it to publishing its outputs."""

import argparse
import hashlib
import json
import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from .. import _io, _recipe
from . import outputs
from .batch import Pair
from .options import Options, geometry_options, model_options, options_for
from .outputs import IMAGE, MAPS
from .psf import PsfFile
from .run import Restoration
from .scheduler import Scheduler
from .terminal import ProgressBar, describe, say


@dataclass(frozen=True)
class Settings:
    """What the flags say about every input."""

    flags: argparse.Namespace
    model: Options
    geometry: Options
    psf: PsfFile | None

    @classmethod
    def of(cls, flags: argparse.Namespace) -> Self:
        psf = PsfFile(flags.psf) if flags.psf else None
        return cls(flags, model_options(flags), geometry_options(flags), psf)


class Job:
    """Reads an input's header. `protected` are the files that no output may replace."""

    def __init__(self, pair: Pair, settings: Settings, protected: Collection[Path]) -> None:
        if pair.rival:
            raise ValueError(
                f"{pair.rival} has the same output, {pair.target}. Rename one of the two inputs."
            )
        self._flags = flags = settings.flags
        self._array, self._header = _io.open_image(pair.source, flags.series)
        self._options = options_for(self._header, settings.model, settings.geometry)
        if settings.psf:
            self._options["psf"] = settings.psf.fitted(self._header, self._options["axes"])
        self._paths = outputs.paths_of(pair.target, [name for name in MAPS if getattr(flags, name)])
        for path in (*self._paths.values(), *filter(None, [flags.save_recipe])):
            _check_apart(path, pair.source, protected)
        chosen = [self._array.stamp, pair.source.name, self._options, flags.dtype]
        text = json.dumps(chosen, sort_keys=True, default=lambda value: value.tolist())
        self._digest = hashlib.sha256(text.encode()).hexdigest()[:32]

    def skip_finished(self) -> bool:
        """Leave out the outputs that an earlier run of this job wrote. True if that is all."""
        self._paths = {name: path for name, path in self._paths.items() if not self._is_own(path)}
        return not self._paths

    def _is_own(self, path: Path) -> bool:
        try:
            return _io.read_metadata(path).job == self._digest
        except (OSError, ValueError):
            return False

    def run(self, scheduler: Scheduler) -> None:
        """Check the outputs, restore, and write."""
        flags, first = self._flags, next(reversed(self._paths.values()))
        for name in self._paths:
            _io.check_output(self._output(name), flags.overwrite)
        if flags.save_recipe:
            _recipe.check_target(flags.save_recipe, flags.overwrite)
        plan = _io.unfinished_plan(first)
        restoration = Restoration(
            self._array,
            self._header,
            self._options,
            scheduler,
            plan if plan and plan.get("job") == self._digest else None,
            resumable=_io.format_of(first) == "zarr",
            regions="regions" in self._paths,
        )
        parameters = restoration.parameters
        for line in (*describe(parameters, self._header.axes), *restoration.remarks):
            say(f"  {line}")
        plan = restoration.plan and restoration.plan | {"job": self._digest}
        with ProgressBar("Restoring", flags.quiet) as bar, restoration.scheduled():
            image, edges = restoration.solve(bar.show)
            made = [
                self._output(name, self._data(name, image, edges, restoration), parameters, plan)
                for name in self._paths
            ]
            try:
                callback = bar.show if plan else None
                _io.write_images(made, overwrite=flags.overwrite, callback=callback)
            except OSError as error:
                if error.errno is None:
                    raise
                raise OSError(f"{first} could not be written: {error.strerror}.") from error
        if flags.save_recipe:
            _recipe.save(flags.save_recipe, parameters, flags.overwrite)
        say(f"  wrote {', '.join(map(str, self._paths.values()))}")

    def _data(self, name: str, image: Any, edges: Any, restoration: Restoration) -> Any:
        data = outputs.data_of(name, image, edges, restoration.parameters)
        return restoration.with_alpha(data) if name == IMAGE else data

    def _output(
        self,
        name: str,
        data: Any = None,
        parameters: Options | None = None,
        plan: Options | None = None,
    ) -> _io.Output:
        header = outputs.header_of(name, self._header, self._options["channel_axis"])
        return _io.Output(
            self._paths[name],
            outputs.stand_in(name, header) if data is None else data,
            replace(header, parameters=parameters, job=self._digest),
            self._flags.dtype if name == IMAGE else None,
            plan,
        )


def _check_apart(output: Path, source: Path, protected: Collection[Path]) -> None:
    """Refuse to replace an input, even with --overwrite, or to write inside a Zarr one."""
    place, origin = output.resolve(), source.resolve()
    is_input = place in protected or (output.exists() and os.path.samefile(output, source))
    is_inside = origin in place.parents and _io.format_of(source) == "zarr"
    if is_input or is_inside or place in origin.parents:
        raise ValueError(
            f"the output {output} would replace or change an input. Choose another name or folder."
        )
