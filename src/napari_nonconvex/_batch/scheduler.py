"""Where tiles run, and with how much memory."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .._kernels.threads import available_cores
from .._pipeline.tiles.resources import worker_resources

_WAIT = 60  # seconds, for a scheduler to answer


@dataclass(frozen=True)
class Scheduler:
    """`memory` and `cores` are those of this process, or of the smallest worker of a cluster."""

    name: str
    memory: int | None
    cores: int
    stop: threading.Event  # set when the run is interrupted

    @property
    def is_cluster(self) -> bool:
        return self.name == "cluster"

    @property
    def is_remote(self) -> bool:
        """Whether the work is done in other processes."""
        return self.name in ("cluster", "processes")


@contextmanager
def scheduler_of(
    where: str, limit: int | None, cores: int | None, stop: threading.Event
) -> Iterator[Scheduler]:
    if where in ("threads", "processes", "synchronous"):
        yield Scheduler(where, limit, cores or available_cores(), stop)
        return
    is_file = Path(where).is_file()
    if not is_file and ":" not in where:
        raise ValueError(
            "--scheduler must be threads, processes, synchronous, an address such as "
            f"tls://host:8786, or a scheduler file, not {where!r}."
        )
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("a cluster needs distributed: pip install distributed") from None
    with Client(**{"scheduler_file" if is_file else "address": where}, timeout=_WAIT) as client:
        client.wait_for_workers(1)
        memory, threads = worker_resources(client)
        yield Scheduler("cluster", limit or memory, threads or 1, stop)
