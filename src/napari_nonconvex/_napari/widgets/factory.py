"""The widget classes that the manifest names."""

from typing import Any

from .. import methods
from .restore_panel import RestorePanel
from .tool_panel import PsfPanel, RegionsPanel, TopographicPanel

__all__ = ["PsfPanel", "RegionsPanel", "TopographicPanel"]


def _widget(name: str, method: methods.Method | None) -> type[RestorePanel]:
    # napari passes the viewer to an argument of this name.
    def initialise(self: RestorePanel, napari_viewer: Any) -> None:
        RestorePanel.__init__(self, napari_viewer, method)

    return type(name, (RestorePanel,), {"__init__": initialise, "__module__": __name__})


Restore = _widget("Restore", None)
Chartrand = _widget("Chartrand", methods.CHARTRAND)
CollDuranSbert = _widget("CollDuranSbert", methods.COLL_DURAN_SBERT)
Antropov = _widget("Antropov", methods.ANTROPOV)
WeiXu = _widget("WeiXu", methods.WEI_XU)
LiuGao = _widget("LiuGao", methods.LIU_GAO)
Baselines = _widget("Baselines", methods.BASELINES)
