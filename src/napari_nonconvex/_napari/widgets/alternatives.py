"""What Compare offers: weights around the present one, and other methods."""

from functools import partial

from magicgui.widgets import Slider

from ..pending import PendingRecipe
from .compare import Alternative
from .model_form import ModelForm

STEPS = 4  # of the slider, for each doubling of the weight


def weights(pending: PendingRecipe, slider: Slider, model: ModelForm) -> list[Alternative]:
    """Five, an octave apart. They multiply a typed weight, while that disables the slider."""

    def adopt(step: int) -> None:
        if slider.enabled:
            slider.value = step
        else:
            model.weight.value = f"{pending.options['weight'] * 2 ** (step / STEPS):.9g}"

    present = slider.value if slider.enabled else 0
    reachable = range(int(slider.min) + present % STEPS, int(slider.max) + 1, STEPS)
    alternatives = []
    for step in sorted(sorted(reachable, key=lambda step: abs(step - present))[:5]):
        factor = 2 ** (step / STEPS)
        choice = partial(adopt, step)
        label = f"Smoothing × {factor:.2g}"
        alternatives.append(Alternative(label, pending, factor, choice, step == present))
    return alternatives


def methods(pending: PendingRecipe, slider: Slider, model: ModelForm) -> list[Alternative]:
    alternatives = []
    for label, changes in model.rivals("psf" in pending.options):
        rival = PendingRecipe(pending.source, pending.options | changes)
        factor = 2 ** (slider.value / STEPS) if slider.enabled or "weight" in changes else 1.0
        choice = partial(model.adopt, changes)
        alternatives.append(Alternative(label, rival, factor, choice, model.has(changes)))
    return alternatives
