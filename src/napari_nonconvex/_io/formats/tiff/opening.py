"""Opening a TIFF with the XML that describes it, and noticing what tifffile only logs."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import tifffile
from tifffile import TiffFile

from ...lazy import UnreadableError
from . import ome

# On these faults tifffile only logs, and goes on with fewer planes or with zeros. Planes that were
# never written are no fault: `images` finds those.
_DATA_LOST = re.compile(
    r"corrupted (file|tag list)|invalid (page offset|offset to)|missing data offset"
    r"|failed to reshape|incorrect Strip\w+ count|segments, got|OME series raised"
    r"|series failed to read '.*', raised (?!FileNotFoundError)"
)
_FILTERS_LOCK = threading.Lock()


@contextmanager
def opened(path: Path) -> Iterator[tuple[TiffFile, Path | None]]:
    """A TIFF, and the other file that holds its OME-XML, if it names one. That may be missing."""
    with _strictly():
        if ome.is_companion(path):
            holder = path
        else:
            with tifffile.TiffFile(path) as tiff:
                named = ome.metadata_file(tiff.ome_metadata, path.parent)
                if named is None or not named.is_file():
                    ome.check_claims(tiff.ome_metadata, path)
                    yield tiff, named
                    return
            holder = named
        first = holder
        xml = None
        if ome.is_companion(holder):
            xml = holder.read_text("utf-8-sig")
            first = ome.first_file(xml, holder)
        with tifffile.TiffFile(first, omexml=xml) as tiff:
            ome.check_claims(tiff.ome_metadata, first)
            yield tiff, holder


@contextmanager
def _strictly() -> Iterator[None]:
    """Raise if tifffile reports lost data meanwhile."""
    faults: list[str] = []
    thread = threading.get_ident()

    def catch(record: logging.LogRecord) -> bool:
        if record.thread == thread and _DATA_LOST.search(record.getMessage()):
            faults.append(re.sub(r"^<tifffile\.[^>]*>\s*", "", record.getMessage()))
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    # The list is replaced, not changed, since other threads may be going through it.
    with _FILTERS_LOCK:
        logger.filters = [*logger.filters, catch]
    try:
        yield
    finally:
        with _FILTERS_LOCK:
            logger.filters = [f for f in logger.filters if f is not catch]
        if faults:
            raise UnreadableError(
                f"the TIFF is truncated or damaged ({faults[0]:.150}). Copy or export it again."
            )
