"""Where the user says what a layer's axes are. The answer is kept on the layer, for all widgets."""

from dataclasses import replace

from napari.layers import Layer

from ..._base import Parameter
from ..._image import SPACE, Axes
from ..axes import KEY, ROLES, as_metadata, axes_of
from .controls import Choice, Form, Number, row

_SIZE = Parameter("Voxel size", "The distance between voxels along this axis")


class AxesForm(Form):
    """A role and a voxel size for each axis."""

    def __init__(self) -> None:
        super().__init__()
        self._layer: Layer | None = None
        self.roles: list[Choice] = []
        self.sizes: list[Number] = []
        self._showing = False

    def show_layer(self, layer: Layer | None) -> None:
        self._layer = layer
        axes = None if layer is None else axes_of(layer)
        self._showing = True
        while axes and len(self.roles) < len(axes.roles):
            self._add_row()
        for axis, line in enumerate(self):
            line.visible = axes is not None and axis < len(axes.roles)
            if axes and axis < len(axes.roles):
                line.label = f"Axis {axis} ({axes.shape[axis]})"
                self.roles[axis].value = axes.roles[axis]
                self.sizes[axis].enabled = axes.roles[axis] in SPACE
                if not _says(self.sizes[axis], axes.scale[axis]):  # or it is being typed
                    self.sizes[axis].value = f"{axes.scale[axis]:.9g}"
                    self.sizes[axis].native.setCursorPosition(0)
        self._showing = False

    def read(self) -> Axes:
        """What the controls say. A size that is no positive number is an error."""
        assert self._layer is not None
        ndim = self._layer.ndim
        roles = "".join(role.value for role in self.roles[:ndim])
        sizes = tuple(size.read() or 1.0 for size in self.sizes[:ndim])
        return replace(axes_of(self._layer), roles=roles, voxel_size=sizes)

    def _add_row(self) -> None:
        role = Choice(
            [(word, letter) for letter, word in ROLES.items()],
            tooltip="Z, Y and X are smoothed together (axes). Each channel gets its own "
            "parameters, and time points share them.",
        )
        self.roles.append(role)
        self.sizes.append(Number("spacing", _SIZE, 1.0))
        self.append(row(role, self.sizes[-1]))
        role.changed.connect(self._store)
        self.sizes[-1].changed.connect(self._store)

    def _store(self) -> None:
        if self._showing or self._layer is None:
            return
        try:
            axes = self.read()
        except ValueError:
            return  # half typed; Run reports it if it stays so
        # A new dict, so that the layer tells every widget.
        self._layer.metadata = self._layer.metadata | {KEY: as_metadata(axes, self._layer)}


def _says(field: Number, size: float) -> bool:
    try:
        return field.read() == size
    except ValueError:
        return False
