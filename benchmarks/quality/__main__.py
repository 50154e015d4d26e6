"""NAPARI_NONCONVEX_DATA=folder python -m benchmarks.quality [SECTION ...] [--write]

The peers take about half an hour on two cores; `--cache` keeps their scores for the next run.
"""

import argparse
from pathlib import Path

from .. import pages
from .run import Run
from .sections import SECTIONS


def _cell(value: object) -> object:
    return f"{value:.2f}" if isinstance(value, float) else value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--cache", type=Path, help="a JSON file for the peers' scores")
    parser.add_argument("--write", action="store_true", help="put the tables in docs/benchmarks.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()!r}. Choose from {', '.join(SECTIONS)}.")
    run = Run(arguments.cache)
    for name in arguments.sections or SECTIONS:
        print(f"\n## {name}\n\n{SECTIONS[name].__doc__}\n", flush=True)
        try:
            header, *rows = SECTIONS[name](run)
        except FileNotFoundError as error:
            print(f"Skipped: {error}")
            continue
        print(table := pages.table(header, [list(map(_cell, row)) for row in rows]), flush=True)
        if arguments.write:
            pages.fill("benchmarks.md", name, table)


if __name__ == "__main__":
    main()
