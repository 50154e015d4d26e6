"""The work of the widgets for maps and PSFs, whose controls come from these signatures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

import numpy as np

from .. import psfs
from .._base import Parameter
from .._batch.finders import Finder
from .._batch.maps import check_regions_fit, levels_of
from .._image import SPACE
from .._image.values import read
from .._model.memory import usable_bytes
from .._restore.flatten import DEFAULT_SIZE, DEFAULT_TOL, SIZE, parse_window
from ..maps._regions import MIN_SIZE, TOLERANCE
from . import outputs, segments
from .axes import summary
from .masks import masked
from .methods import ORDER
from .pending import PendingRecipe
from .restoring import OUTPUTS, output_names, restore_source
from .source import Source

if TYPE_CHECKING:
    import napari

Layers: TypeAlias = "list[napari.types.LayerDataTuple]"

OPTICS = ("numerical_aperture", "wavelength", "immersion")
# The arguments of `psf` that each model reads.
PSF_MODELS = {
    "widefield": OPTICS,
    "confocal": (*OPTICS, "excitation_wavelength", "pinhole"),
    "gaussian": ("width", "depth"),
    "beads": (),
}
_IMMERSIONS = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}
_FWHM = 2 * np.sqrt(2 * np.log(2))


def topographic_map(
    layer: "napari.layers.Image",
    levels: Annotated[
        int, Parameter("Levels", "How many intensities get a line", maximum=255, integer=True)
    ] = 10,
) -> Layers:
    """Draw an image's level lines in every slice. They are cleanest on a restored image."""
    source = Source.of(layer)
    heights = levels_of(source.data, source.layout, levels)
    return [outputs.topographic(source, source.data, source.layout, heights)]


def regions(
    layer: "napari.layers.Image",
    tolerance: Annotated[float | None, TOLERANCE] = None,
    min_size: Annotated[int, MIN_SIZE] = 4,
    original: "napari.layers.Image | None" = None,
) -> Layers:
    """Label an image's flat regions, with a table of their sizes and mean intensities.

    With `original`, the layer that was restored, the table has the means of both.
    """
    source, before = Source.of(layer), None if original is None else Source.of(original)
    if before and before.data.shape != source.data.shape:
        raise ValueError(
            f"The original {before.name!r} has shape {before.data.shape}, and {source.name!r} has "
            f"{source.data.shape}. Choose the layer that was restored, or none."
        )
    check_regions_fit(source.data.shape, usable_bytes())
    arrays = read(source.data), read(before.data) if before else None
    return [outputs.regions(source, *arrays, source.layout, tolerance=tolerance, min_size=min_size)]


def flatten(
    layer: "napari.layers.Image",
    size: float = DEFAULT_SIZE,
    *,
    window: tuple[float, float] | None = None,
    mask: Any = None,
    outputs: Sequence[str] = OUTPUTS[:3],
    **options: Any,
) -> Layers:
    """Flatten a layer, as the Coll-Duran-Sbert widget does. The arguments are those of `flatten`.

    The widget passes the layer's contrast limits as `window`. `mask` and `outputs` are as for
    `restore_layer`.
    """
    source = replace(masked(layer, mask), window=parse_window(window))
    own = {"size": SIZE.check("size", size), "order": ORDER, "tol": DEFAULT_TOL}
    callback = options.pop("callback", None)
    recipe = PendingRecipe(source, own | options).resolve()
    return list(restore_source(source, output_names(outputs), recipe, callback).values())


def segment(
    layer: "napari.layers.Image",
    find: Literal["objects", "classes", "regions", "level"] = "objects",
    *,
    channel: int = 0,
    mask: Any = None,
    **values: Any,
) -> Layers:
    """Label a layer, as the Segment widget does, with a table as the features.

    `values` are `size` and `dark` for objects, `classes` and `bias` for classes, `tolerance` and
    `min_size` for regions, and `level` and `dark` for one level. `mask` may be a Labels or a Shapes
    layer. A class that spans several frames has no features: use `maps.measure`.
    """
    finder, source = Finder.parse({"name": find} | values, "find"), masked(layer, mask)
    box = segments.whole_box(source, channel)
    labels, _ = finder.find(segments.subject_of(source, box))
    made = segments.labels_layer(source, labels, finder.name, box)
    return [segments.with_table(made, segments.measure(made[0], [source]))]


def psf(
    layer: "napari.layers.Image",
    model: Annotated[
        str, Parameter("Model", "Beads averages those of the layer", choices=tuple(PSF_MODELS))
    ] = "widefield",
    numerical_aperture: Annotated[float, Parameter("NA", "The objective's", maximum=2)] = 1.4,
    wavelength: Annotated[float, Parameter("Emission (nm)", "The dye's wavelength")] = 520.0,
    immersion: Annotated[str, Parameter("Immersion", choices=tuple(_IMMERSIONS))] = "oil",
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
) -> Layers:
    """Make a PSF at an image's voxel size, or average one from an image of beads."""
    source = Source.of(layer)
    space = source.axes.having(SPACE)
    spacing = source.axes.spacing(space)
    for name, choice, known in (
        ("model", model, PSF_MODELS),
        ("immersion", immersion, _IMMERSIONS),
    ):
        Parameter(name, choices=tuple(known)).check(name, choice)
    if len(space) not in (2, 3):
        raise ValueError(f"A PSF needs 2 or 3 axes that are Z, Y or X, not {summary(source.axes)}.")
    if model == "beads":
        if source.data.size > np.prod(lengths := np.take(source.shape, space)):
            raise ValueError("The beads must be one channel of one stack. Split the layer first.")
        kernel = psfs.from_beads(read(source.data).reshape(lengths))
    else:
        # The models have Z first.
        order = np.argsort([source.axes.roles[axis] != "Z" for axis in space], stable=True)
        voxel = np.take(spacing, order).tolist()
        optics: dict[str, Any] = {
            "numerical_aperture": numerical_aperture,
            "wavelength": wavelength,
            "refractive_index": _IMMERSIONS[immersion],
            "spacing": np.take(source.axes.spacing(space, "micrometer"), order).tolist(),
        }
        if model == "gaussian":
            width = 3 * voxel[-1] if width is None else width
            widths = [3 * width if depth is None else depth, width, width][-len(voxel) :]
            kernel = psfs.gaussian([w / _FWHM for w in widths], spacing=voxel)
        elif not source.axes.is_calibrated:
            raise ValueError(f"{source.name!r} has no voxel size. Set it, in micrometres.")
        elif model == "widefield":
            kernel = psfs.widefield(**optics)
        else:
            optics |= {"excitation_wavelength": excitation_wavelength, "pinhole": pinhole}
            kernel = psfs.confocal(**optics)
        kernel = kernel.transpose(np.argsort(order))
    return [outputs.psf(source, kernel, model)]
