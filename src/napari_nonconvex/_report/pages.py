"""Self-contained HTML. The templates escape all text, and the pages forbid loading anything."""

import base64
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

from .._io.note import RELEASE
from .._io.partial import write_whole


def check_installed() -> None:
    if not (find_spec("matplotlib") and find_spec("jinja2")):
        raise ImportError(
            'A report needs Matplotlib and Jinja. Run: pip install "napari-nonconvex[report]"'
        )


def write_page(path: Path, template: str, values: Mapping[str, object]) -> None:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader(__package__)
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    page = environment.get_template(template).render(values, release=RELEASE)
    write_whole(path, page.encode("utf-8", "backslashreplace"))  # a file's name may be no Unicode


def embedded(png: bytes) -> str:
    """What follows "data:image/png;base64," in a page."""
    return base64.b64encode(png).decode()
