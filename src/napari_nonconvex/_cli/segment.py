"""What the commands segment and measure do with their flags."""

import argparse

from .. import _io
from .._base import declared_parameters
from .._batch.finders import Finder
from .._batch.pairs import pairs_of
from .._batch.segmenting import Segmenting
from .flags import fields_of
from .options import geometry_options
from .terminal import Terminal


def segment(flags: argparse.Namespace, terminal: Terminal) -> list[str]:
    """Returns the failures."""
    finder = _finder_of(flags)
    pairs, _ = pairs_of(flags.input, flags.output, flags.format, is_labels=True)
    run = Segmenting(
        terminal,
        geometry_options(flags),
        flags.series,
        flags.channel,
        mask=_io.read_image(flags.mask) if flags.mask else None,
        overwrite=flags.overwrite,
        protected=[flags.mask] if flags.mask else [],
    )
    return run.run(pairs, finder, flags.table)


def measure(flags: argparse.Namespace, terminal: Terminal) -> list[str]:
    """Returns the failures."""
    pairs, _ = pairs_of(flags.input, flags.labels, flags.format, is_labels=True)
    run = Segmenting(terminal, geometry_options(flags), flags.series, overwrite=flags.overwrite)
    return run.run(pairs, None, flags.table)


def _finder_of(flags: argparse.Namespace) -> Finder:
    """Without --find, the first that has all the values given: --classes 4 means classes."""
    given = {key: value for key in fields_of(Finder) if (value := vars(flags)[key]) is not None}
    for name in [flags.find] if flags.find else Finder.registry:
        if given.keys() <= declared_parameters(Finder.registry[name]).keys():
            return Finder.parse({"name": name} | given, "--find")
    named = [f"--{key.replace('_', '-')}" for key in given]
    named += [f"--find {flags.find}"] if flags.find else []
    raise ValueError(f"{' and '.join(named)} don't go together. See --help.")
