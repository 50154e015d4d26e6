"""Messages name arguments and flags. Each face of the program puts its own controls in their place.

Only public names are matched, and never a message's other words, so those are free to change.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

# A name with the verb before it and its value, as in "pass tol=0" or "Give --axes 0,1,2".
_MENTION = re.compile(
    r"(?<![^\s(])(?P<verb>(?:[Pp]ass|[Gg]ive) )?"
    r"(?:(?P<flag>--[a-z-]+)(?: -?\d+(?:,\d+)*)?|(?P<argument>\w+(?:\.\w+)?(?:=\"?\w+\"?)?))"
)


class Face(NamedTuple):
    """What a user does to a control, and the control for each name."""

    verb: str
    controls: Mapping[str, str]


def _widget(advanced: str) -> Face:
    controls = {
        'hot_pixels="keep"': f"{advanced} > Hot pixels to Keep",
        "max_num_iter": f"{advanced} > Most steps",
        "tol": f"{advanced} > Tolerance",
        "series_weight=0": "Use the time axis to off",
        "psfs.from_beads": "The PSF widget's model Beads",
        "numerical_aperture": "NA",
        "refractive_index": "refractive index",
        "--axes": f"the axes under {advanced}",
        "--channel-axis": f"the channel axis under {advanced}",
        "--spacing": f"the voxel size under {advanced}",
        "--psf": "the PSF in the Restore widget",
        "--overwrite": "tick Replace outputs that exist",
        "--memory": "the limit",
    }
    return Face("set", controls)


FLAGS = Face(
    "give",
    {
        'hot_pixels="keep"': "--hot-pixels keep",
        "max_num_iter": "--max-num-iter",
        "tol": "--tol",
        "series_weight=0": "--series-weight 0",
    },
)
IN_RESTORE = _widget("Advanced")
IN_OTHER_WIDGETS = _widget("Restore > Advanced")


def reworded(message: str, face: Face) -> str:
    def replacement(mention: re.Match[str]) -> str:
        control = face.controls.get(mention["flag"] or mention["argument"])
        if control is None:
            return mention[0]
        if not mention["verb"]:
            return control
        verb = face.verb.capitalize() if mention["verb"].istitle() else face.verb
        return f"{verb} {control}"

    return _MENTION.sub(replacement, message)
