"""The control that takes the noise's level from a region."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from napari.layers import Image, Labels, Layer, Shapes

from ..._energy.noise import Gaussian, Poisson
from ..masks import mask_on, mask_signature
from ..noise_region import NoiseRegion
from ..source import Source
from .controls import AUTO
from .layer_choice import DRAWN, LayerChoice
from .panel import Panel


class DrawnNoise(NamedTuple):
    """What the controls ask for. Two are equal until the controls or the drawing change."""

    region: Labels | Shapes
    signature: object
    given: Mapping[str, object]

    def on(self, layer: Image, source: Source, others: Sequence[Layer]) -> NoiseRegion:
        """A shape counts only in its own slice, since the others may not be even there."""
        inside = mask_on(self.region, layer, source, others, goes_through=False)
        return NoiseRegion(self.region.name, inside, self.given)


class RegionChoice(LayerChoice):
    def __init__(self, panel: Panel) -> None:
        tip = "A Shapes or Labels layer over an even area, in which to measure the noise's level"
        super().__init__(panel, DRAWN, "Noise from", tip, "The whole image")

    def applied_to(self, noise: str | Mapping[str, object]) -> object:
        """`noise` is what the other controls say."""
        if self.value is None:
            return noise
        name = Gaussian.name if noise == AUTO else noise
        given = noise if isinstance(noise, Mapping) else {"name": name}
        if given["name"] == Poisson.name:
            raise ValueError(
                "One region shows one level, and not how the noise grows with the signal. Set "
                "Noise to Automatic, or Noise from to The whole image."
            )
        if "sigma" in given:
            raise ValueError("Empty the field Noise level, or set Noise from to The whole image.")
        return DrawnNoise(self.value, mask_signature(self.value), given)
