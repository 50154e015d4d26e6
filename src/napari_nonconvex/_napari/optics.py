"""The PSF for a layer, whose controls come from this function's signature."""

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from .. import psfs
from .._base import Array, Parameter
from .._image import SPACE
from .._io.optics import Optics
from .._psf.optics import SAMPLE_DEPTH, SAMPLE_INDEX
from . import outputs
from .axes import summary
from .provenance import FILE
from .source import Source

if TYPE_CHECKING:
    import napari

_OPTICS = ("numerical_aperture", "wavelength", "immersion", "sample_index", "sample_depth")
# The arguments of `psf` that each model reads.
PSF_MODELS = {
    "widefield": _OPTICS,
    "confocal": (*_OPTICS, "excitation_wavelength", "pinhole"),
    "gaussian": ("width", "depth"),
    "beads": (),
}
USUAL = Optics("widefield", 1.4, "oil", 520.0)  # for what neither the user nor the file says
_IMMERSIONS = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}
_FWHM = 2 * np.sqrt(2 * np.log(2))
_MOST_PLANES = 129


def psf(
    layer: "napari.layers.Image",
    model: Annotated[
        str | None,
        Parameter("Model", "Beads averages those of the layer", choices=tuple(PSF_MODELS)),
    ] = None,
    numerical_aperture: Annotated[
        float | None, Parameter("NA", "The objective's", maximum=2)
    ] = None,
    wavelength: Annotated[float | None, Parameter("Emission (nm)", "The dye's wavelength")] = None,
    immersion: Annotated[str | None, Parameter("Immersion", choices=tuple(_IMMERSIONS))] = None,
    excitation_wavelength: Annotated[
        float | None, Parameter("Excitation (nm)", "The laser's wavelength")
    ] = None,
    pinhole: Annotated[float, Parameter("Pinhole (AU)", "Its diameter, in Airy units")] = 1.0,
    width: Annotated[
        float | None,
        Parameter("Width", "At half maximum, in the voxel size's unit; by default 3 pixels"),
    ] = None,
    depth: Annotated[
        float | None, Parameter("Depth", "The width along Z; by default 3 times that in the plane")
    ] = None,
    sample_index: Annotated[float | None, SAMPLE_INDEX] = None,
    sample_depth: Annotated[float, SAMPLE_DEPTH] = 0.0,
) -> "list[napari.types.LayerDataTuple]":
    """Make a PSF at an image's voxel size, or average one from an image of beads.

    Optics that are left out come from the layer's file, or else are those of a widefield microscope
    with NA 1.4 in oil, at 520 nm. Channels with different optics each get their own PSF.
    """
    source = Source.of(layer)
    if len(space := source.axes.having(SPACE)) not in (2, 3):
        raise ValueError(f"A PSF needs 2 or 3 axes that are Z, Y or X, not {summary(source.axes)}.")
    given = Optics(model, numerical_aperture, immersion, wavelength, excitation_wavelength)
    each = [merged(given, stated, USUAL) for stated in optics_of(source)]
    for name, known in (("model", PSF_MODELS), ("immersion", _IMMERSIONS)):
        Parameter(name, choices=tuple(known)).check(name, getattr(each[0], name))
    # The models have Z first.
    order = np.argsort([source.axes.roles[axis] != "Z" for axis in space], stable=True)
    axes = np.take(space, order).tolist()
    if model == "beads":
        if source.data.size > np.prod(lengths := np.take(source.shape, space)):
            raise ValueError("The beads must be one channel of one stack. Split the layer first.")
        kernels = [psfs.from_beads(source.data.reshape(lengths.tolist())).transpose(order)]
    elif model == "gaussian":
        voxel = source.axes.spacing(axes)
        width = 3 * voxel[-1] if width is None else width
        widths = [3 * width if depth is None else depth, width, width][-len(voxel) :]
        kernels = [psfs.gaussian([w / _FWHM for w in widths], spacing=voxel)]
    else:
        sample = {"sample_index": sample_index, "sample_depth": sample_depth}
        each = each if len(set(each)) > 1 else each[:1]
        kernels = [_computed(source, axes, optics, pinhole, sample) for optics in each]
    turned = [kernel.transpose(np.argsort(order)) for kernel in kernels]
    return [outputs.psf(source, turned, str(each[0].model))]


def optics_of(source: Source) -> tuple[Optics, ...]:
    """What its file says, for each of the layer's channels."""
    kept: Any = source.inherited.get(FILE)
    stated = kept.header.optics if kept else ()
    if stated and kept.channel is not None:
        return tuple(stated[kept.channel : kept.channel + 1]) or (Optics(),)
    return tuple(stated) if len(stated) == source.axes.num_channels else (Optics(),)


def merged(*optics: Optics) -> Optics:
    """The first value that is known, of each."""
    columns = zip(*optics, strict=True)
    return Optics(*(next((v for v in values if v is not None), None) for values in columns))


def _computed(
    source: Source, axes: list[int], optics: Optics, pinhole: float, sample: dict[str, Any]
) -> Array:
    if not source.axes.is_calibrated:
        raise ValueError(f"{source.name!r} has no voxel size. Set it, in micrometres.")
    arguments: dict[str, Any] = sample | {
        "numerical_aperture": optics.numerical_aperture,
        "wavelength": optics.wavelength,
        "refractive_index": _IMMERSIONS[str(optics.immersion)],
        "spacing": list(source.axes.spacing(axes, "micrometer")),
    }
    if optics.model == "confocal":
        excitation = optics.excitation_wavelength
        return psfs.confocal(**arguments, excitation_wavelength=excitation, pinhole=pinhole)
    kernel = psfs.widefield(**arguments)
    planes = min(source.shape[axes[0]] | 1, _MOST_PLANES)
    if len(axes) == 3 and planes != len(kernel):  # haze reaches across the whole stack
        return psfs.widefield(**arguments, shape=(planes, *kernel.shape[1:]))
    return kernel
