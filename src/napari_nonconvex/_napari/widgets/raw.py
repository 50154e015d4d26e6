"""Showing the raw images in place of their results, while a key or a button is held."""

from collections.abc import Iterator
from contextlib import suppress

from magicgui.widgets import PushButton
from napari import Viewer

from .controls import button
from .shelf import PREVIEW, source_of

KEY = "H"


def raw_button(viewer: Viewer) -> PushButton:
    """The button. It binds the key too, unless that is taken."""
    held: list[Iterator[None]] = []

    def press() -> None:
        held.append(_showing_raw(viewer))
        next(held[-1])

    def release() -> None:
        while held:
            next(held.pop(), None)

    with suppress(ValueError):
        viewer.bind_key(KEY, _showing_raw)
    pushed = button("Hold for raw", f"Show the input while this, or {KEY}, is held", release)
    pushed.native.pressed.connect(press)
    pushed.native.released.connect(release)
    return pushed


def _showing_raw(viewer: Viewer) -> Iterator[None]:
    """Show the raw images while this is held."""
    shown = [layer for layer in viewer.layers if layer.visible]
    results = [one for one in shown if source_of(one, "restored") in list(viewer.layers)]
    sources = [source for source in filter(None, map(source_of, results)) if not source.visible]
    covers = [*results, *(one for one in shown if PREVIEW in one.metadata)]
    for is_held in (True, False):
        for layer in covers:
            layer.visible = not is_held
        for layer in sources:
            layer.visible = is_held
        if is_held:
            yield
