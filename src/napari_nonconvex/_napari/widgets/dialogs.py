"""Asking the user for a file or a folder."""

from collections.abc import Callable, Mapping
from pathlib import Path

from magicgui.widgets import LineEdit, Widget
from qtpy.QtWidgets import QFileDialog

from .controls import Form, button, row


def ask_to_save(
    parent: Widget, name: str, kinds: Mapping[str, str], save: Callable[[Path], object]
) -> None:
    """`kinds` has the dialog's label for each suffix. `save` may replace the file that it gets."""
    suffixes = {f"{label} (*{suffix})": suffix for suffix, label in kinds.items()}
    chosen, kind = QFileDialog.getSaveFileName(parent.native, "Save", name, ";;".join(suffixes))
    if not chosen:
        return
    path = Path(chosen)
    if not chosen.lower().endswith(tuple(kinds)):
        path = Path(chosen + suffixes[kind])
        if path.exists():  # the dialog has asked only about the name that was typed
            raise FileExistsError(f"{path.name} exists. To replace it, choose it in the dialog.")
    save(path)


def ask_for_file(parent: Widget, title: str, start: str = "") -> str:
    """An existing file, or nothing."""
    return str(QFileDialog.getOpenFileName(parent.native, title, start)[0])


def ask_for_folder(parent: Widget, title: str, start: str = "") -> str:
    return str(QFileDialog.getExistingDirectory(parent.native, title, start))


def browsing(field: LineEdit, label: str, ask: Callable[[Widget, str, str], str]) -> Form:
    """A path, with a button that asks for it."""

    def choose() -> None:
        field.value = ask(field, label, field.value) or field.value

    return row(field, button("…", "Choose it", choose), label=label)
