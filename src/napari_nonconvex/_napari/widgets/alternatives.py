"""What Compare offers: weights around the present one, and other methods."""

from functools import partial

from ..pending import PendingRecipe
from .compare import Alternative
from .settings import Settings


def weights(settings: Settings) -> list[Alternative]:
    """Five, each twice the last. They multiply a typed weight, while that disables the slider."""
    pending = settings.pending()
    slider = settings.smoothing

    def adopt(step: int) -> None:
        if slider.enabled:
            slider.value = step
        else:
            weight = pending.options["weight"] * slider.factor_at(step)
            settings.model.weight.value = f"{weight:.9g}"

    present = slider.value if slider.enabled else 0
    reachable = range(int(slider.min) + present % slider.steps, int(slider.max) + 1, slider.steps)
    alternatives = []
    for step in sorted(sorted(reachable, key=lambda step: abs(step - present))[:5]):
        factor = slider.factor_at(step)
        choice = partial(adopt, step)
        label = f"Smoothing × {factor:.2g}"
        alternatives.append(Alternative(label, pending, factor, choice, step == present))
    return alternatives


def methods(settings: Settings) -> list[Alternative]:
    if settings.recipe:
        raise ValueError("A recipe fixes the method. Stop using it to compare methods.")
    pending = settings.pending()
    slider = settings.smoothing
    model = settings.model
    alternatives = []
    for label, changes in model.rivals("psf" in pending.options):
        is_present = model.has(changes)
        rival = pending if is_present else PendingRecipe(pending.source, pending.options | changes)
        factor = slider.factor_at(slider.value) if "weight" in changes else slider.factor
        choice = partial(model.adopt, changes)
        alternatives.append(Alternative(label, rival, factor, choice, is_present))
    return alternatives
