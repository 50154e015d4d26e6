"""What can't be done is refused with a remedy, before any of it is tried."""

import dask.array as da
import numpy as np
import pytest
from napari.layers import Image

from napari_nonconvex import layers, maps, psfs

HUGE = (10**5, 10**4, 10**4)
OIL = {"numerical_aperture": 1.4, "wavelength": 520}
SMALL = np.ones((8, 8))


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        maps.label_classes,
        maps.label_objects,
        maps.label_regions,
        maps.measure,
        maps.object_size,
        psfs.from_beads,
        lambda image: maps.label_level(image, 0),
        lambda image: maps.measure(SMALL, image),
        lambda image: maps.to_csv({"a": image}),
    ],
)
def test_an_array_that_is_too_large(function, is_lazy):
    huge = da.ones(HUGE, dtype="u1", chunks=-1) if is_lazy else np.broadcast_to(np.uint8(1), HUGE)
    with pytest.raises(MemoryError, match="Use a crop"):
        function(huge)


@pytest.mark.parametrize(
    "function",
    [
        layers.regions,
        layers.segment,
        layers.topographic_map,
        lambda layer: layers.psf(layer, "beads"),
        lambda layer: layers.resample(layer, layer),
    ],
)
def test_a_layer_that_is_too_large(function):
    huge = np.broadcast_to(np.uint8(1), (10**7, 1000, 1000))
    with pytest.raises(MemoryError, match="a crop"):
        function(Image(huge, contrast_limits=(0, 1), visible=False))


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: maps.label_objects(SMALL, 1e9), "at most"),
        (lambda: maps.label_classes(SMALL, spacing=(1e9, 1)), "in one unit"),
        (lambda: maps.label_regions(np.eye(8), 1e-300), "Raise it"),
        (lambda: maps.measure(SMALL, spacing=(1e200, 1e200)), "usual unit"),
        (lambda: psfs.gaussian(1, spacing=(1e-7, 1e-7)), "Check the units"),
        (lambda: psfs.from_beads(SMALL, (5000, 5000)), "smaller one"),
        (lambda: psfs.confocal(**OIL, spacing=(1e-7, 1e-7)), "Check the units"),
        (lambda: psfs.widefield(**OIL, spacing=(1, 0.1, 0.1), shape=(10**5, 9, 9)), "smaller"),
    ],
)
def test_an_absurd_size_or_spacing(call, remedy):
    with pytest.raises(ValueError, match=remedy):
        call()
