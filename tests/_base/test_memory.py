import subprocess
import sys

import pytest

from napari_nonconvex._base import memory

MB = 10**6


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Stands in for /proc/self/cgroup, and for the files under /sys/fs/cgroup."""

    def make(own, files):
        for name, text in (files | {"own": own}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
        monkeypatch.setattr(memory, "_GROUPS", tmp_path)

    return make


def test_what_a_cgroup_or_its_parent_uses_is_not_free_but_its_file_cache_is(cgroups):
    stat = f"anon {70 * MB}\nactive_file {5 * MB}\ninactive_file {15 * MB}"
    files = {"job/memory.max": 100 * MB, "job/memory.current": 90 * MB, "job/memory.stat": stat}
    cgroups("0::/job/step", files | {"job/step/memory.max": "max"})
    assert memory.available_bytes() == 30 * MB


@pytest.mark.parametrize("folder", ["memory/slurm/job", "memory"], ids=["host", "container"])
def test_cgroup_v1_counts(cgroups, folder):
    files = {"limit_in_bytes": 100 * MB, "usage_in_bytes": 60 * MB}
    files["stat"] = f"inactive_file 0\ntotal_inactive_file {10 * MB}"
    own = "5:cpu,cpuacct:/other\n4:memory:/slurm/job\n1:name=systemd:/"
    cgroups(own, {f"{folder}/memory.{name}": text for name, text in files.items()})
    assert memory.available_bytes() == 50 * MB


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_a_limit_on_the_address_space_gives_a_refusal_with_the_way_out():
    code = """
import resource, numpy as np, psutil
from napari_nonconvex import restore
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 3 * 10**8, -1))
restore(np.broadcast_to(np.float32(0), (5000, 5000)), 1, potential="tv")
"""
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "0.3 GB is free. Use restore_tiled" in error
