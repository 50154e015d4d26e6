"""Edge-preserving denoising and deconvolution with nonconvex potentials."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import potentials
from ._base import Progress, Result, Status

if TYPE_CHECKING:
    from . import layers, maps, psfs
    from ._io import load_recipe
    from ._napari.restoring import restore_layer
    from ._pipeline.flatten import flatten
    from ._pipeline.restore import restore
    from ._pipeline.tiles import restore_tiled
    from ._report.assessment import Assessment, assess

__all__ = ["Progress", "Result", "Status", "restore", "restore_layer", "restore_tiled"]
__all__ += [
    "Assessment",
    "assess",
    "flatten",
    "layers",
    "load_recipe",
    "maps",
    "potentials",
    "psfs",
]

# These are imported on first use, which keeps SciPy and dask out of `import napari_nonconvex`.
_HOMES = {
    "Assessment": "._report.assessment",
    "assess": "._report.assessment",
    "flatten": "._pipeline.flatten",
    "load_recipe": "._io",
    "restore": "._pipeline.restore",
    "restore_layer": "._napari.restoring",
    "restore_tiled": "._pipeline.tiles",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
