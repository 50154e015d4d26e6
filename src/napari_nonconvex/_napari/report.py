"""Messages for a widget, which name its controls."""

from collections.abc import Iterable

from .._report.remedies import CONTROLS, reworded


def with_warnings(message: str, warnings: Iterable[str]) -> str:
    """The message, and then each warning once."""
    lines = (f"⚠ {reworded(warning, CONTROLS)}" for warning in dict.fromkeys(warnings))
    return "\n".join([message, *lines]).strip()
