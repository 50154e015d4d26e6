"""Choosing one of several images in a file or folder."""

from collections.abc import Sequence

from ._lazy import UnreadableError


def choose_series(descriptions: Sequence[str], series: int | None) -> int:
    """The index of the image to read. Taking the first unasked would drop the others silently."""
    if not descriptions:
        raise UnreadableError("it holds no image. Check that it is complete.")
    if series is None and len(descriptions) == 1:
        return 0
    if series is not None and 0 <= series < len(descriptions):
        return series
    listing = "; ".join(f"{i}: {text}" for i, text in enumerate(descriptions[:8]))
    more = "; ..." if len(descriptions) > 8 else ""
    raise UnreadableError(
        f"it holds {len(descriptions)} series ({listing}{more}). "
        "Choose one by its number, with --series on the command line."
    )
