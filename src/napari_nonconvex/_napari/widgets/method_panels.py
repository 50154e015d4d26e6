"""The widgets that restore with one paper's method, as the manifest names them."""

from ..methods import METHODS
from .restore_panel import RestorePanel


class Chartrand(RestorePanel):
    method = METHODS["chartrand"]


class Antropov(RestorePanel):
    method = METHODS["antropov"]


class WeiXu(RestorePanel):
    method = METHODS["wei_xu"]


class LiuGao(RestorePanel):
    method = METHODS["liu_gao"]


class Baselines(RestorePanel):
    method = METHODS["baseline"]
