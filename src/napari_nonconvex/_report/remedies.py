"""A warning names arguments of `restore`. Each face of the program puts its own controls there."""

from collections.abc import Mapping

_HOT_PIXELS = 'pass hot_pixels="keep"'
_STEPS = "Raise max_num_iter or tol"
_CROP = "Choose the parameters on a crop that shows the specimen, and pass those"
_SERIES = "Pass series_weight=0"

FLAGS = {
    _HOT_PIXELS: "give --hot-pixels keep",
    _STEPS: "Raise --max-num-iter or --tol",
    _CROP: "Restore a crop that shows the specimen, and give that output as --recipe",
    _SERIES: "Give --series-weight 0",
}
CONTROLS = {
    _HOT_PIXELS: "set Advanced > Hot pixels to Keep",
    _STEPS: "Raise Advanced > Most steps, or Advanced > Tolerance",
    _CROP: "Use Advanced > Save recipe on a crop that shows the specimen, and load that here",
    _SERIES: "Untick Use the time axis",
    "Restore it without the recipe": "Press Stop using the recipe",
    "runs without them. Leave them out": "runs without them. Set Advanced > Solver to Automatic",
    "psfs.from_beads averages": "The PSF widget's model Beads averages",
    "give --axes 0,1,2": "call its first axis Z in the Restore widget, under Advanced",
    "Give both theirs": "Give both theirs under Advanced",
    "call that axis a channel": "call that axis a channel under Advanced",
}
_IN_RESTORE = "in the Restore widget, and use its recipe here"
BATCH_CONTROLS = {
    _HOT_PIXELS: f"{CONTROLS[_HOT_PIXELS]} {_IN_RESTORE}",
    _STEPS: f"{CONTROLS[_STEPS]} {_IN_RESTORE}",
    _CROP: "Restore a crop that shows the specimen, and choose that output as Recipe",
    "Restore it without the recipe": "Leave Recipe empty",
    "allow overwriting (--overwrite)": "tick Replace outputs that exist",
    "Give --spacing": "Correct it in the Restore widget, under Advanced,",
    "Give --axes": "Use the Restore widget",
    "Give --channel-axis -1 if it is, or --axes to smooth along it": "Use the Restore widget",
    "give --psf": "use the Restore widget",
    "--memory allows or ": "",
}


def reworded(message: str, remedies: Mapping[str, str]) -> str:
    for argument, control in remedies.items():
        message = message.replace(argument, control)
    return message
