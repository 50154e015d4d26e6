"""The work of the widgets for maps, whose controls come from these signatures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

import numpy as np

from .._base import Array, Parameter
from .._base.memory import check_fit, usable_bytes
from .._batch.finders import Finder
from .._batch.maps import Levels, check_regions_fit, levels_of
from .._image.values import read
from .._pipeline.flattening import DEFAULT_SIZE, DEFAULT_TOL, SIZE, parse_window
from ..maps._regions import MIN_SIZE, TOLERANCE
from ..maps._topography import SIGNIFICANCE
from . import outputs, segments
from .masks import masked
from .methods import ORDER
from .pending import PendingRecipe
from .restoring import OUTPUTS, output_names, restore_source
from .source import Source

if TYPE_CHECKING:
    import napari

Layers: TypeAlias = "list[napari.types.LayerDataTuple]"


def topographic_map(
    layer: "napari.layers.Image",
    levels: Annotated[
        int, Parameter("Levels", "How many intensities get a line", maximum=255, integer=True)
    ] = 10,
    significance: Annotated[float, SIGNIFICANCE] = 1.0,
    original: "napari.layers.Image | None" = None,
) -> Layers:
    """Draw the level lines that noise can't explain. They are cleanest on a restored image.

    With `original`, the layer that was restored, its noise counts, and not what is left of that.
    """
    source = Source.of(layer)
    chosen = map_levels(source, levels, significance, original)
    return [outputs.topographic(source, source.data, source.layout, chosen)]


def map_levels(
    source: Source, levels: int, significance: float, original: "napari.layers.Image | None"
) -> Levels:
    significance = SIGNIFICANCE.check("significance", significance)
    raw = (_original(source, original) or source).data
    if isinstance(source.data, np.ndarray):
        check_fit(source.data.shape, 1)
    return levels_of(source.data, raw, source.layout, levels, significance)


def _original(source: Source, original: "napari.layers.Image | None") -> Source | None:
    before = None if original is None else Source.of(original)
    if before and before.data.shape != source.data.shape:
        raise ValueError(
            f"The original {before.name!r} has shape {before.data.shape}, and {source.name!r} has "
            f"{source.data.shape}. Choose the layer that was restored, or none."
        )
    return before


def regions(
    layer: "napari.layers.Image",
    tolerance: Annotated[float | None, TOLERANCE] = None,
    min_size: Annotated[int, MIN_SIZE] = 4,
    original: "napari.layers.Image | None" = None,
) -> Layers:
    """Label an image's flat regions, with a table of their sizes and mean intensities.

    With `original`, the layer that was restored, the table has the means of both.
    """
    source = Source.of(layer)
    before = _original(source, original)
    check_regions_fit(source.data.shape, usable_bytes())
    arrays = read(source.data), read(before.data) if before else None
    return [outputs.regions(source, *arrays, source.layout, tolerance=tolerance, min_size=min_size)]


def flatten(
    layer: "napari.layers.Image",
    size: float = DEFAULT_SIZE,
    *,
    window: tuple[float, float] | None = None,
    mask: "napari.layers.Layer | Array | None" = None,
    outputs: Sequence[str] = OUTPUTS[:3],
    **options: Any,
) -> Layers:
    """Flatten a layer, as the Coll-Duran-Sbert widget does. The arguments are those of `flatten`.

    The widget passes the layer's contrast limits as `window`, if they have been narrowed. `mask`
    and `outputs` are as for `restore_layer`.
    """
    source = replace(masked(layer, mask), window=parse_window(window))
    own = {"size": SIZE.check("size", size), "order": ORDER, "tol": DEFAULT_TOL}
    callback = options.pop("callback", None)
    recipe = PendingRecipe(source, own | options).resolve()
    return list(restore_source(source, output_names(outputs), recipe, callback).values())


def segment(
    layer: "napari.layers.Image",
    find: Literal["objects", "classes", "brain", "tissues", "regions", "level"] = "objects",
    *,
    channel: int | None = None,
    mask: "napari.layers.Layer | Array | None" = None,
    **values: Any,
) -> Layers:
    """Label a layer, as the Segment widget does, with a table as the features.

    `values` are `diameter` in µm or `size` in voxels, and `dark`, for objects; `classes` and `bias`
    for classes; `tolerance` and `min_size` for regions; and `level` and `dark` for one level. After
    the tissues come the brain's mask and the bias field. `mask` may be a Labels or a Shapes layer.
    A class that spans several frames has no features: use `maps.measure`. A layer with several
    channels needs `channel`.
    """
    finder = Finder.parse({"name": find} | values, "find")
    source = masked(layer, mask)
    box = segments.whole_box(source, channel)
    found = finder.find(segments.subject_of(source, box))
    made = segments.layers_of(source, found, box, [source])[0]
    return [made.pop("labels"), *made.values()]
