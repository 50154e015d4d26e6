"""ScanImage's TIFFs: a flat run of pages, whose order and size its settings give."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import TiffFile

from ...._base.warnings import warn
from ...lazy import UnreadableError
from ...metadata import Metadata

Settings = dict[str, Any]
_MOST_PAGES = 2**24  # of one volume


def settings_of(tiff: TiffFile) -> Settings:
    """Empty for other files, and for those from before ScanImage 2016."""
    settings = (tiff.scanimage_metadata or {}).get("FrameData", {})
    if "SI.hChannels.channelSave" not in settings:
        return {}
    return {key.removeprefix("SI."): value for key, value in settings.items()}


def _number(settings: Settings, *keys: str) -> float:
    """The first of some settings that is a finite number other than 0, or else 0."""
    values = (settings.get(key) for key in keys)
    return next((abs(v) for v in values if isinstance(v, int | float) and 0 < abs(v) < math.inf), 0)


def _z_step(settings: Settings) -> float:
    return _number(settings, "hStackManager.actualStackZStepSize", "hStackManager.stackZStepSize")


def _averaged(settings: Settings) -> float:
    return _number(settings, "hScan2D.logAverageFactor") or 1


def arrange(tiff: TiffFile, settings: Settings) -> tuple[str, NDArray[np.object_]]:
    """The leading axes, and the pages along them. Channels vary fastest, and volumes slowest."""
    tiff.pages.useframes = True
    pages = list(tiff.pages)
    channels = np.size(settings["hChannels.channelSave"])
    repeats = max(int(_number(settings, "hStackManager.framesPerSlice") / _averaged(settings)), 1)
    slices = int(_number(settings, "hStackManager.actualNumSlices", "hStackManager.numSlices"))
    if not slices and _z_step(settings):
        slices = math.ceil(len(pages) / (repeats * channels))
    is_fast = bool(settings.get("hFastZ.enable"))
    if slices < 2 or not settings.get("hStackManager.enable", True):
        slices = 1
        repeats = 1
        is_fast = False
    frames = slices * repeats
    # The frames that are scanned while the focus flies back are saved too.
    flyback = int(_number(settings, "hFastZ.numDiscardFlybackFrames"))
    period = frames + flyback * (is_fast and settings.get("hFastZ.discardFlybackFrames", True))
    if period * channels > _MOST_PAGES:
        raise UnreadableError(
            f"the header claims {period:,} frames for each volume. Copy or export it again."
        )
    # A later file of a long acquisition may begin within a volume.
    counter = re.search(r"frameNumberAcquisition = (\d+)", tiff.pages.first.description)
    before = max(math.ceil(int(counter[1]) / _averaged(settings)) - 1, 0) if counter else 0
    start = before % period * channels
    volumes = math.ceil((start + len(pages)) / (period * channels))
    grid = np.full(volumes * period * channels, None, object)
    grid[start : start + len(pages)] = np.fromiter(pages, object)
    shape = (volumes, slices, repeats, channels)
    axes = "TZOC" if volumes > 1 else "OZTC"
    kept = [axis for axis, n in enumerate(shape) if n > 1]
    cut = grid.reshape(volumes, period, channels)[:, :frames]
    return "".join(axes[a] for a in kept), cut.reshape([shape[a] for a in kept])


def read(metadata: Metadata, tiff: TiffFile) -> Metadata:
    settings = settings_of(tiff)
    lengths = dict(zip(metadata.roles, metadata.shape, strict=True))
    sizes = {"Z": _z_step(settings)}
    corners = np.array(settings.get("hRoiManager.imagingFovUm", ()), float)
    if settings.get("hRoiManager.mroiEnable"):
        warn("ScanImage stores several regions one below the other. They are read as one plane.")
    elif corners.shape == (4, 2):
        width, height = np.linalg.norm(np.diff(corners[:3], axis=0), axis=1)
        sizes |= {"X": width / lengths["X"], "Y": height / lengths["Y"]}
    has_volumes = 0 <= metadata.roles.find("T") < metadata.roles.find("Z")
    if has_volumes:
        rate = _number(settings, "hRoiManager.scanVolumeRate")
    else:
        rate = _number(settings, "hRoiManager.scanFrameRate") / _averaged(settings)
        if period := _number(settings, "hRoiManager.scanFramePeriod"):
            rate = 1 / (period * _averaged(settings))
    known = settings.get("hChannels.channelName", ())
    saved = np.ravel(settings["hChannels.channelSave"])
    names = [known[i - 1] for i in saved if isinstance(known, list) and i <= len(known)]
    return metadata.calibrated(sizes | {"T": rate and 1 / rate}, names)
