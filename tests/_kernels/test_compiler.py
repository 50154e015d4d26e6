import errno

import numba
from numba.core.caching import IndexDataCacheFile

from napari_nonconvex._kernels.compiler import kernel


def double(x):
    return 2 * x


def test_a_kernel_runs_though_its_cache_is_full(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", refuse)
    assert kernel(double)(21) == 42
