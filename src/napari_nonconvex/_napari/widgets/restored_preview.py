"""A preview of the view restored, which follows the controls and the camera."""

import math
from functools import partial

from ..._base import Array
from ..._image.boxes import size_of
from .. import outputs, view
from ..drafts import Drafts
from ..pending import PendingRecipe
from .jobs import Job, single_shot
from .panel import Panel
from .preview import Preview

_LOOK = ("contrast_limits", "colormap", "gamma")
# The longest side that is restored, by the number of axes on the screen.
_LONGEST = {2: 1024, 3: 160}
# The last picture bridges this gap to the next, so that a moving slider doesn't flash the noise.
_GRACE_MS = 100
# Seconds before a draft is refined. Until then the cores are free to draw it, and for the next.
_REST = 0.12
# The slider's range. These are restored in idle time, and a draft is then a blend of two.
_OCTAVES = [2.0**power for power in range(-3, 4)]


class RestoredPreview(Preview):
    """Shows a quick draft first, and then the result that a full run gives."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel, "Restore what is on the screen, and follow the controls")
        self._drafts: Drafts | None = None
        self._factor = 1.0
        self._is_styled = False
        self._limits: tuple[float, float] | None = None  # of its own, under a PSF
        self._expiry = single_shot(panel.native, self.hide)
        panel.watch(panel.layer, _LOOK, self._restyle)

    def follow(self, pending: PendingRecipe, factor: float) -> None:
        """Bring the preview up to date, if it is on."""
        if not self.switch.value:
            return
        panel = self._panel
        recipe = pending.recipe
        seen = view.visible_box(panel.viewer, panel.layer.value, pending.source)
        if seen is None or recipe is None:
            self.drop()
            panel.say(f"Preview: {'measuring the image…' if seen else 'the layer is out of view.'}")
            return
        longest = _LONGEST[panel.viewer.dims.ndisplay] // (3 if recipe.joins_series else 1)
        box = view.middle(seen, longest)
        drafts = self._drafts if self._drafts and self._drafts.recipe is recipe else None
        is_same = drafts is not None and factor == self._factor
        if drafts is not None and not view.contains(drafts.box, box):
            drafts = None
        if drafts is not None and is_same:
            return
        if not is_same and not self._expiry.isActive():
            self._expiry.start(_GRACE_MS)
        if drafts is None or size_of(drafts.box) > 2 * size_of(box):
            drafts = Drafts(pending.source, recipe, box)
        self._drafts = drafts
        self._factor = factor
        what = "Preview" if box == seen else "Preview of the middle of the view"
        draft = panel.with_warnings(f"{what}: a draft, being refined…", pending.warnings)
        final = panel.with_warnings(f"{what}: up to date.", pending.warnings)
        self._start(drafts, factor, draft, final)

    def _start(self, drafts: Drafts, factor: float, draft: str, final: str) -> None:
        show = partial(self._show_restored, drafts)
        is_ready = factor in drafts.finals
        if (blend := drafts.blend(factor)) is not None:
            show(blend, final if is_ready else draft)
        else:
            self._panel.say("Preview: working…")

        def work(job: Job) -> None:
            if blend is None and drafts.is_worth_sketching:
                job.post(show, drafts.sketch(factor), draft)
            job.pause(_REST)
            if not is_ready:
                job.post(show, drafts.final(factor), final)
            drafts.anticipate(sorted(_OCTAVES, key=lambda one: abs(math.log(one / factor))))

        self.worker.start(work, lambda _: None)

    def drop(self) -> None:
        super().drop()
        self._drafts = None
        self._is_styled = False

    def _show_restored(self, drafts: Drafts, image: Array, message: str) -> None:
        self._expiry.stop()
        data, keywords, kind = outputs.restored(drafts.source, image, "preview", drafts.box)
        self.show((data, keywords | {"blending": "translucent", "opacity": 1}, kind))
        is_sharpened = drafts.recipe.setting.psf is not None
        if is_sharpened or not self._is_styled:
            self._limits = outputs.sharpened_limits(drafts.source, image) if is_sharpened else None
            self._restyle()
            self._is_styled = True
        self._panel.say(message)

    def _restyle(self) -> None:
        """Take on the look of the layer."""
        if self.layer is not None:
            for key in _LOOK:
                setattr(self.layer, key, getattr(self._panel.layer.value, key))
            if self._limits:
                self.layer.contrast_limits = self._limits
