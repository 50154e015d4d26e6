"""What the sections share."""

import json
import os
from collections.abc import Callable
from pathlib import Path


class Run:
    """The folder of real images, and the peers' scores so far."""

    def __init__(self, cache: Path | None) -> None:
        self._cache = cache
        self._scores = _read(cache)

    def path(self, name: str) -> Path:
        if not (folder := os.environ.get("NAPARI_NONCONVEX_DATA")):
            raise FileNotFoundError("set NAPARI_NONCONVEX_DATA to the folder of real images")
        return Path(folder, name)

    def peer(self, case: str, method: Callable[..., float], *arguments: object) -> float:
        key = f"{case}: {method.__name__}"
        if key not in self._scores:
            self._scores[key] = float(method(*arguments))
            if self._cache:
                self._scores = _read(self._cache) | self._scores  # another run may share it
                self._cache.write_text(json.dumps(self._scores, indent=1))
        return self._scores[key]


def _read(cache: Path | None) -> dict[str, float]:
    return json.loads(cache.read_text()) if cache and cache.exists() else {}
