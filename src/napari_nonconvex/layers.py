"""What each widget does, as a plain function: an image layer in, napari layer data out.

In the functions of the methods, None is automatic, and `options` are the other arguments of
`restore_layer`. None of them needs Qt.
"""

from typing import TYPE_CHECKING, Any, Literal

from ._base import Parameter, declared_parameters
from ._napari.functions import Layers, flatten, regions, segment, topographic_map
from ._napari.methods import METHODS, ORDER
from ._napari.optics import psf
from ._napari.resampling import resample
from ._napari.restoring import restore_layer
from .potentials import Potential

if TYPE_CHECKING:
    import napari

__all__ = ["antropov", "baseline", "chartrand", "coll_duran_sbert", "liu_gao", "wei_xu"]
__all__ += ["flatten", "psf", "regions", "resample", "segment", "topographic_map"]

_ForConcave = Literal["auto", "half_linear", "gnc", "lagged_diffusivity"]
_ForSmooth = Literal["auto", "el_hamidi", "lagged_diffusivity", "half_quadratic"]


def chartrand(
    layer: "napari.layers.Image",
    weight: float | None = None,
    *,
    potential: Literal["power"] = "power",
    p: float | None = None,
    scale: float | None = None,
    solver: _ForConcave = "lagged_diffusivity",
    **options: Any,
) -> Layers:
    """Keep cusps, thin lines and contrast, with φ(t) = tᵖ (Chartrand, 2007)."""
    return _restore("chartrand", layer, weight, potential, solver, p=p, scale=scale, **options)


def coll_duran_sbert(
    layer: "napari.layers.Image",
    weight: float | None = None,
    *,
    potential: Literal["fractional", "log", "saturating"] = "fractional",
    scale: float | None = None,
    solver: _ForConcave = "half_linear",
    **options: Any,
) -> Layers:
    """Denoise to flat regions, by the half-linear method (Coll, Duran and Sbert). See `flatten`."""
    return _restore("coll_duran_sbert", layer, weight, potential, solver, scale=scale, **options)


def antropov(
    layer: "napari.layers.Image",
    weight: float | None = None,
    *,
    potential: Literal["quasi_duration"] = "quasi_duration",
    beta: float | None = None,
    scale: float | None = None,
    solver: _ForSmooth = "lagged_diffusivity",
    **options: Any,
) -> Layers:
    """Keep thin borders between flat objects (Antropov, Kyrgyzova, Borulko and Vovk)."""
    return _restore("antropov", layer, weight, potential, solver, beta=beta, scale=scale, **options)


def wei_xu(
    layer: "napari.layers.Image",
    weight: float | None = None,
    *,
    potential: Literal["wei_xu"] = "wei_xu",
    scale: float | None = None,
    solver: _ForSmooth = "lagged_diffusivity",
    **options: Any,
) -> Layers:
    """Keep ramps smooth, where TV makes stairs (Wei and Xu, 2009)."""
    return _restore("wei_xu", layer, weight, potential, solver, scale=scale, **options)


def liu_gao(
    layer: "napari.layers.Image",
    weight: float | None = None,
    *,
    potential: Literal["fractional", "log", "power"] = "fractional",
    p: float | None = None,
    scale: float | None = None,
    solver: _ForConcave = "gnc",
    **options: Any,
) -> Layers:
    """Move step by step from TV to a nonconvex model (Liu and Gao)."""
    return _restore("liu_gao", layer, weight, potential, solver, p=p, scale=scale, **options)


def baseline(
    layer: "napari.layers.Image",
    weight: float | None = None,
    *,
    potential: Literal["tv", "variable_exponent", "quadratic", "huber", "charbonnier"] = "tv",
    scale: float | None = None,
    solver: Literal[_ForConcave, _ForSmooth] = "auto",
    **options: Any,
) -> Layers:
    """Restore with one of the models that the papers compare with."""
    return _restore("baseline", layer, weight, potential, solver, scale=scale, **options)


def _restore(
    method: str,
    layer: "napari.layers.Image",
    weight: float | None,
    name: str,
    solver: str,
    **options: Any,
) -> Layers:
    choices = METHODS[method].choices
    Parameter("", choices=tuple(choices)).check("potential", name)
    fields = {key for one in choices for key in declared_parameters(Potential.registry[one])}
    given = {key: value for key in fields if (value := options.pop(key, None)) is not None}
    own: dict[str, Any] = {"potential": {"name": name} | given, "solver": solver, "order": ORDER}
    return restore_layer(layer, "auto" if weight is None else weight, **own | options)
