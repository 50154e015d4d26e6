"""The voxel-wise steps of ADMM. Each moves a dual by α of its proximal step, and also gives the
extrapolated dual, 2·new − old, which is what acts on u."""

from typing import Any

import numpy as np

from .._declarations import Array
from .compiler import kernel

_RUN = 1024


@kernel
def data_step(q: Array, blurred: Array, f: Array, trust: Array, rho: Any, alpha: Any) -> None:
    """`trust` is confidence / (confidence + ρ). The extrapolated q replaces `blurred`."""
    for i in range(q.size):
        old = q[i]
        change = trust[i] * (old + rho * (blurred[i] - f[i])) - old
        q[i] = old + alpha * change
        blurred[i] = old + change + change


@kernel
def bound_step(s: Array, u: Array, force: Array, bound: Any, rho: Any, alpha: Any) -> None:
    """The extrapolated s is added to `force`."""
    for i in range(s.size):
        old = s[i]
        change = min(rho * (u[i] - bound), -old)
        s[i] = old + alpha * change
        force[i] += old + change + change


@kernel
def penalty_step(
    p: Array, gradient: Array, radius: Array, squared: bool, rho: Any, alpha: Any
) -> None:
    """Rows are components. The extrapolated p replaces `gradient`. `radius` may be one number."""
    one, scratch = p.dtype.type(1), np.empty((2, _RUN), p.dtype)
    scratch[1] = radius[0]
    for start in range(0, p.shape[1], _RUN):
        stop = min(start + _RUN, p.shape[1])
        shrink = scratch[0, : stop - start]
        limit = radius[start:stop] if radius.size > 1 else scratch[1]
        shrink[:] = 1e-30
        for k in range(len(p)):
            old, new = p[k, start:stop], gradient[k, start:stop]
            for j in range(shrink.size):
                new[j] = old[j] + rho * new[j]
                shrink[j] += new[j] * new[j]
        for j in range(shrink.size):
            r = limit[j]
            shrink[j] = r / (r + rho) if squared else min(one, r / np.sqrt(shrink[j]))
        for k in range(len(p)):
            old, new = p[k, start:stop], gradient[k, start:stop]
            for j in range(shrink.size):
                change = shrink[j] * new[j] - old[j]
                new[j] = old[j] + change + change
                old[j] += alpha * change
