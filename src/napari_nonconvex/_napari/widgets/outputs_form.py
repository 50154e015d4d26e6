"""Which layers a run adds beside the restored image."""

from magicgui.widgets import CheckBox

from ..restoring import OUTPUTS
from .controls import Form, column

_OUTPUTS = {
    "edges": ("Edge map", "An overlay that colours the edges, ω"),
    "topographic": ("Topographic map", "The level lines of the result"),
    "regions": ("Regions", "The flat regions, with a table of sizes and means"),
    "removed": ("Removed", "Input minus result, divided by the noise. It should be an even grain"),
    "put_back": (
        "Put back",
        "Where more than noise was removed, and put back. It takes a second run",
    ),
    "residual": ("Residual", "Input minus result, in the image's units"),
    "noise_map": ("Noise map", "The standard deviation of the input's noise at each voxel"),
    "edge_steps": ("Edges at each step", "ω after each outer step, along a new axis"),
}


class OutputsForm(Form):
    def __init__(self, keep: CheckBox) -> None:
        self.boxes = {
            name: CheckBox(value=name in OUTPUTS[:3], text=label, tooltip=f"{tip} ({name})")
            for name, (label, tip) in _OUTPUTS.items()
        }
        boxes = [*self.boxes.values(), keep]
        super().__init__(
            [column(*boxes[:5]), column(*boxes[5:])], layout="horizontal", labels=False
        )
        self._untouched = set(OUTPUTS[1:3])
        for name in self._untouched:
            self.boxes[name].changed.connect(lambda _, name=name: self._untouched.discard(name))

    def read(self) -> list[str]:
        return ["restored", *(name for name, box in self.boxes.items() if box.value)]

    def suit(self, has_channels: bool) -> None:
        """Maps for each channel would bury the results, so those are added only if asked for."""
        for name in self._untouched:
            with self.boxes[name].changed.blocked():
                self.boxes[name].value = not has_channels
