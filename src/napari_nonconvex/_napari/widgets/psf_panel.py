"""The PSF widget."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from ..._io.optics import Optics
from ..._report.words import optics_in_words
from .. import optics, view
from ..outputs import LayerData
from ..source import OPTICS, Source
from . import microscopes
from .controls import Choice, Form, Number, fields_of, text
from .panel import Panel

_PURPOSE = "Make a PSF at an image's voxel size, or average one from an image of beads."


class PsfPanel(Panel):
    """It makes a PSF for each selected layer. What is left empty comes from that one's file."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        tip = "Fill in the optics of an earlier PSF"
        self.microscope = Choice([], label="Microscope", tooltip=tip)
        self._microscope_row = Form([self.microscope])
        self.fields = fields_of(optics.psf)
        form = Form(list(self.fields.values()))
        self.remark = text()
        self.body.insert(0, text(_PURPOSE))
        self.body.extend([self._microscope_row, form, self.remark, self.keep])
        self.add_axes_section()
        self.axes_section.set_open(True)
        self._offer_microscopes()
        form.changed.connect(self._show_fields, max_args=0)
        self.microscope.changed.connect(self._fill_in)
        self.reset_choices()

    def _offer_microscopes(self) -> None:
        earlier = [(optics_in_words(one), one) for one in microscopes.remembered()]
        with self.microscope.changed.blocked():
            self.microscope.offer([("Used before…", None), *earlier])
        self._microscope_row.visible = bool(earlier)

    def _fill_in(self, typed: microscopes.Typed | None) -> None:
        if typed is None:
            return
        for name in microscopes.KEPT:
            field = self.fields[name]
            field.reset()
            if name in typed and (isinstance(field, Number) or typed[name] in field.choices):
                field.value = str(typed[name]).removesuffix(".0")
        self.microscope.reset()

    def _layer_edited(self) -> None:
        super()._layer_edited()
        self._show_fields()

    def _stated(self) -> Optics:
        layer = self.layer.value
        return Optics() if layer is None else optics.optics_of(Source.of(layer))[0]

    def _typed(self) -> Optics:
        """Without a number that is unfinished."""
        values: list[Any] = []
        for name in Optics._fields:
            try:
                values.append(self.fields[name].read())
            except ValueError:
                values.append(None)
        return Optics(*values)

    def _used(self) -> list[str]:
        model = self.fields["model"].value or self._stated().model or "widefield"
        return ["model", *optics.PSF_MODELS[str(model)], "extent", "extent_z"]

    def _show_fields(self) -> None:
        stated = self._stated()
        typed = self._typed()
        known = optics.merged(typed, stated)
        used = self._used()
        for name, field in self.fields.items():
            field.visible = name in used
            field.suggest(getattr(stated, name, None))
        is_computed = "sample_index" in used
        lacking = [self.fields[name] for name in optics.NEEDED if not getattr(known, name)]
        for field in lacking:
            field.native.setPlaceholderText("needed" if is_computed else "to compare with theory")
        untyped = [name for name in used if getattr(typed, name, True) is None]
        from_file = {name: getattr(stated, name) for name in untyped}
        remarks = {"From the file": optics_in_words(from_file)}
        if is_computed:
            assumed = optics.assumed(known)._asdict()
            remarks["Please give"] = ", ".join(field.label for field in lacking)
            remarks["Assumed unless you choose"] = optics_in_words(assumed)
        self.remark.value = "\n".join(f"{key}: {said}." for key, said in remarks.items() if said)

    def _start(self) -> None:
        self.source()
        layers = self.selected
        arguments: dict[str, Any] = {name: self.fields[name].read() for name in self._used()}
        sources = list(map(Source.of, layers))

        def done(made: list[LayerData]) -> None:
            with self.not_following():
                added = [
                    self.shelf.put(layer, {"psf": one}, self.keep.value)["psf"]
                    for layer, one in zip(layers, made, strict=True)
                ]
                self.viewer.layers.selection = layers
            shown = added[0]
            self._show_focus(shown)
            shape = " × ".join(map(str, shown.data.shape))
            use = "Choose it in Restore" if arguments["model"] == "beads" else "Restore now uses it"
            lines = [f"Made a PSF of {shape} voxels. {use}."]
            for _, keywords, _ in made:
                record = keywords["metadata"][OPTICS]
                for one in record if isinstance(record, list) else [record]:
                    lines += _described(one)
            self.say("\n".join(lines))
            microscopes.remember(arguments)
            self._offer_microscopes()

        self.start_job(lambda _: [optics.psf(s, **arguments)[0] for s in sources], done, *layers)

    def _show_focus(self, psf: Image) -> None:
        """Go to its brightest slice, since the others are nearly black."""
        dims = self.viewer.dims
        peak = np.unravel_index(psf.data.argmax(), psf.data.shape)
        places = psf.data_to_world(peak) * view.world_factors(self.viewer, psf)
        for axis, place in enumerate(places, dims.ndim - psf.ndim):
            if axis in dims.not_displayed:
                dims.set_point(axis, place)


def _described(record: Mapping[str, Any]) -> list[str]:
    """What `layers.psf` recorded of one PSF."""

    def sizes(widths: list[float]) -> str:
        return f"{' × '.join(f'{width:.3g}' for width in widths)} {record['unit']}"

    lines = [f"Width at half maximum: {sizes(record['fwhm'])}."]
    if "beads_used" in record:
        lines.insert(0, f"Used {record['beads_used']} of {record['beads_found']} beads.")
    theory = record.get("theory", {})
    return lines + [f"In theory, {model}: {sizes(widths)}." for model, widths in theory.items()]
