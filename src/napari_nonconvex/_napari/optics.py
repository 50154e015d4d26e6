"""The PSF for a layer, whose controls come from this function's signature."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from .. import psfs
from .._base import Array, Parameter
from .._base.warnings import warn
from .._image import SPACE
from .._io.optics import Optics
from .._psf.beads import average_beads
from .._psf.extent import half_maximum_widths
from .._psf.optics import IMMERSIONS, SAMPLE_DEPTH, SAMPLE_INDEX, Shape
from . import outputs
from .axes import summary
from .source import Source

if TYPE_CHECKING:
    import napari

Record = dict[str, object]  # of how a PSF was made, as JSON

NEEDED = ("numerical_aperture", "wavelength")
_OPTICS = (*NEEDED, "immersion", "sample_index", "sample_depth")
# The arguments of `psf` that each model reads, beside the extent.
PSF_MODELS = {
    "widefield": _OPTICS,
    "confocal": (*_OPTICS, "excitation_wavelength", "pinhole"),
    "gaussian": ("width", "depth"),
    "beads": ("bead_diameter", *NEEDED, "immersion"),
}
_MODEL = Parameter("Model", "Beads averages those of the layer", choices=tuple(PSF_MODELS))
_IMMERSION = Parameter("Immersion", choices=tuple(IMMERSIONS))
_HIGHEST_APERTURES = {"air": 0.95, "water": 1.27, "oil": 2.0}
_FWHM = 2 * np.sqrt(2 * np.log(2))
_MOST_PLANES = 129


def psf(
    layer: "napari.layers.Image",
    model: Annotated[str | None, _MODEL] = None,
    numerical_aperture: Annotated[
        float | None, Parameter("NA", "The objective's", maximum=2)
    ] = None,
    wavelength: Annotated[float | None, Parameter("Emission (nm)", "The dye's wavelength")] = None,
    immersion: Annotated[str | None, _IMMERSION] = None,
    excitation_wavelength: Annotated[
        float | None, Parameter("Excitation (nm)", "The laser's wavelength")
    ] = None,
    pinhole: Annotated[
        float | None, Parameter("Pinhole (AU)", "Its diameter, in Airy units; by default 1")
    ] = None,
    width: Annotated[
        float | None,
        Parameter("Width", "At half maximum, in the voxel size's unit; by default 3 pixels"),
    ] = None,
    depth: Annotated[
        float | None, Parameter("Depth", "The width along Z; by default 3 times that in the plane")
    ] = None,
    sample_index: Annotated[float | None, SAMPLE_INDEX] = None,
    sample_depth: Annotated[float, SAMPLE_DEPTH] = 0.0,
    bead_diameter: Annotated[
        float,
        Parameter("Diameter (µm)", "Of the beads, whose own size is undone", includes_minimum=True),
    ] = 0.0,
    extent: Annotated[
        int | None,
        Parameter("Extent (pixels)", "The array's side. Haze beyond it stays", integer=True),
    ] = None,
    extent_z: Annotated[
        int | None, Parameter("Extent (planes)", "The array's length along Z", integer=True)
    ] = None,
) -> "list[napari.types.LayerDataTuple]":
    """Make a PSF at an image's voxel size, or average one from an image of beads.

    Optics that are left out come from the layer's file. The NA and the wavelength must be known.
    An unknown model is taken as widefield, and the immersion follows from the NA, with a warning.
    Channels with different optics each get their own PSF.

    The layer's ``metadata["optics"]`` has what was used, and the widths at half maximum. For beads
    it also has their number, and the theory's widths if the NA and the wavelength are known.
    """
    source = Source.of(layer)
    if len(space := source.axes.having(SPACE)) not in (2, 3):
        raise ValueError(f"A PSF needs 2 or 3 axes that are Z, Y or X, not {summary(source.axes)}.")
    for name, value, parameter in (("model", model, _MODEL), ("immersion", immersion, _IMMERSION)):
        if value is not None:
            parameter.check(name, value)
    given = Optics(model, numerical_aperture, immersion, wavelength, excitation_wavelength, pinhole)
    # The models have Z first.
    order = np.argsort([source.axes.roles[axis] != "Z" for axis in space], stable=True)
    axes = np.take(space, order).tolist()
    shape = [extent_z, extent, extent][-len(axes) :]
    if model == "beads":
        made = [_from_beads(source, axes, shape, bead_diameter, given)]
    elif model == "gaussian":
        voxel = source.axes.spacing(axes)
        width = 3 * voxel[-1] if width is None else width
        widths = [3 * width if depth is None else depth, width, width][-len(voxel) :]
        made = [
            (psfs.gaussian([w / _FWHM for w in widths], shape, spacing=voxel), {"model": model})
        ]
    else:
        each = [merged(given, stated) for stated in optics_of(source)]
        each = each if len(set(each)) > 1 else each[:1]
        made = [_from_optics(source, axes, shape, one, sample_index, sample_depth) for one in each]
    unit = "µm" if source.axes.is_calibrated else "voxels"
    voxel = source.axes.spacing(axes, "micrometer")
    records = [record | {"fwhm": _widths(kernel, voxel), "unit": unit} for kernel, record in made]
    return [outputs.psf(source, [one.transpose(np.argsort(order)) for one, _ in made], records)]


def optics_of(source: Source) -> tuple[Optics, ...]:
    """What its file says, for each of the layer's channels."""
    kept = source.provenance
    stated = kept.header.optics if kept else ()
    if kept and stated and kept.channel is not None:
        return tuple(stated[kept.channel : kept.channel + 1]) or (Optics(),)
    return tuple(stated) if len(stated) == source.axes.num_channels else (Optics(),)


def merged(*optics: Optics) -> Optics:
    """The first value that is known, of each."""
    columns = zip(*optics, strict=True)
    return Optics(*(next((v for v in values if v is not None), None) for values in columns))


def assumed(known: Optics) -> Optics:
    """What stands in for an unknown model, immersion or pinhole.

    The lowest index that suits the NA gives the narrowest PSF, which is the safer error.
    """
    aperture = known.numerical_aperture
    media = (name for name, most in _HIGHEST_APERTURES.items() if aperture and aperture <= most)
    return Optics(
        model=None if known.model else "widefield",
        immersion=None if known.immersion else next(media, None),
        pinhole=1.0 if known.model == "confocal" and known.pinhole is None else None,
    )


def _from_optics(
    source: Source,
    axes: list[int],
    shape: Shape,
    known: Optics,
    sample_index: float | None,
    sample_depth: float,
) -> tuple[Array, Record]:
    voxel = _micrometres(source, axes)
    if lacking := [name for name in NEEDED if getattr(known, name) is None]:
        words = {"wavelength": "the emission in nm (wavelength)"}
        needed = " and ".join(words.get(name, name) for name in lacking)
        raise ValueError(f"The optics of {source.name!r} are not known. Give {needed}.")
    guess = assumed(known)
    optics = merged(known, guess)
    if optics.model == "widefield":
        optics = optics._replace(excitation_wavelength=None, pinhole=None)
        if len(axes) == 3 and shape[0] is None:  # haze reaches across the whole stack
            shape = [min(source.shape[axes[0]] | 1, _MOST_PLANES), *shape[1:]]
    kernel = _computed(optics, voxel, shape, sample_index, sample_depth)
    if guessed := [f"{k} {v!r}" for k in ("model", "immersion") if (v := getattr(guess, k))]:
        warn(f"Assumed the {' and the '.join(guessed)}. If that is wrong, choose another.")
    sample = {"sample_index": sample_index, "sample_depth": sample_depth or None}
    return kernel, _plain(optics._asdict() | sample)


def _from_beads(
    source: Source, axes: list[int], shape: Shape, diameter: float, given: Optics
) -> tuple[Array, Record]:
    lengths = np.take(source.shape, sorted(axes))
    if source.data.size > lengths.prod():
        raise ValueError("The beads must be one channel of one stack. Split the layer first.")
    image = source.data.reshape(lengths.tolist()).transpose(np.argsort(np.argsort(axes)).tolist())
    beads = average_beads(image, shape, diameter, _micrometres(source, axes) if diameter else None)
    record: Record = {"model": "beads", "bead_diameter": diameter or None}
    record |= {"beads_used": beads.num_used, "beads_found": beads.num_found}
    known = merged(given._replace(model=None), optics_of(source)[0])
    if source.axes.is_calibrated and known.numerical_aperture and known.wavelength:
        voxel = _micrometres(source, axes)
        theory = {}
        for model in [known.model] if known.model else ["widefield", "confocal"]:
            optics = known._replace(model=model)
            optics = merged(optics, assumed(optics))
            theory[model] = _widths(_computed(optics, voxel, beads.psf.shape), voxel)
        record |= {name: getattr(optics, name) for name in (*NEEDED, "immersion")}
        record["theory"] = theory
    return beads.psf, _plain(record)


def _computed(
    optics: Optics,
    voxel: Sequence[float],
    shape: Shape,
    sample_index: float | None = None,
    sample_depth: float = 0.0,
) -> Array:
    arguments: dict[str, Any] = {
        "numerical_aperture": optics.numerical_aperture,
        "wavelength": optics.wavelength,
        "refractive_index": IMMERSIONS[optics.immersion or "oil"],
        "sample_index": sample_index,
        "sample_depth": sample_depth,
        "spacing": list(voxel),
        "shape": shape,
    }
    if optics.model == "widefield":
        return psfs.widefield(**arguments)
    arguments |= {"excitation_wavelength": optics.excitation_wavelength, "pinhole": optics.pinhole}
    return psfs.confocal(**arguments)


def _micrometres(source: Source, axes: list[int]) -> tuple[float, ...]:
    if not source.axes.is_calibrated:
        raise ValueError(
            f"{source.name!r} has no voxel size. Type it, in µm, or set the layer's scale."
        )
    return source.axes.spacing(axes, "micrometer")


def _widths(kernel: Array, voxel: Sequence[float]) -> list[float]:
    return [float(f"{width:.4g}") for width in half_maximum_widths(kernel) * voxel]


def _plain(record: Record) -> Record:
    """Without what is unknown, and with Python's numbers for NumPy's."""
    known = {key: value for key, value in record.items() if value is not None}
    return {key: v.item() if isinstance(v, np.generic) else v for key, v in known.items()}
