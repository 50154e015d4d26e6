"""The widget classes that the manifest names."""

from typing import Any

from napari import Viewer

from ..methods import METHODS, Method
from .batch_panel import BatchPanel
from .flatten_panel import FlattenPanel
from .psf_panel import PsfPanel
from .resample_panel import ResamplePanel
from .restore_panel import RestorePanel
from .segment_panel import SegmentPanel
from .tool_panel import TopographicPanel

__all__ = ["BatchPanel", "PsfPanel", "ResamplePanel", "SegmentPanel", "TopographicPanel"]


def _widget(name: str, method: Method | None, base: Any = RestorePanel) -> type[RestorePanel]:
    # napari passes the viewer to an argument of this name.
    def initialise(self: RestorePanel, napari_viewer: Viewer) -> None:
        base.__init__(self, napari_viewer, method)

    return type(name, (base,), {"__init__": initialise, "__module__": __name__})


Restore = _widget("Restore", None)
Chartrand = _widget("Chartrand", METHODS["chartrand"])
CollDuranSbert = _widget("CollDuranSbert", METHODS["coll_duran_sbert"], FlattenPanel)
Antropov = _widget("Antropov", METHODS["antropov"])
WeiXu = _widget("WeiXu", METHODS["wei_xu"])
LiuGao = _widget("LiuGao", METHODS["liu_gao"])
Baselines = _widget("Baselines", METHODS["baseline"])
