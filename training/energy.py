"""The minimiser of the learned energy, by the package's kernel, with its gradient in the weights.

With A·u = f and A·v = ∂loss/∂u, the gradient in a weight θ is −vᵀ(∂A/∂θ)u. So the backward pass is
one more solve of the same system.
"""

import functools

import numba
import numpy as np
import torch

from napari_nonconvex._energy.steering import ORDER_FACTORS, Steering
from napari_nonconvex._kernels.directional import RUN, Matrix, add_diagonal, advance, multiply, turn

_FACTORS = np.array(ORDER_FACTORS, np.float32)
_MOST_STEPS = 120
index = np.uint64


@functools.cache
def _grid(shape):
    """The offsets and the slack of one image, and 0 for each link that would leave it."""
    steering = Steering((1, *shape))
    steering.links[:, steering.slack : steering.slack + steering.size] = 1
    steering.close_borders()
    return steering.offsets, steering.slack, steering.links


@numba.njit(fastmath=True)
def _solve(matrix, f, tol):
    """Conjugate gradients from u = f. Returns u with the slack."""
    size = f.size
    slack = matrix.slack
    padded = np.zeros_like(matrix.links[0])
    result = np.zeros_like(matrix.links[0])
    p = padded[slack : slack + size]
    u = result[slack : slack + size]
    q = np.empty_like(f)
    inverse = np.ones_like(f)
    flux = np.empty(RUN, f.dtype)
    add_diagonal(matrix, inverse, 0, size)
    inverse[:] = np.float32(1) / inverse
    u[:] = f
    p[:] = f
    multiply(matrix, padded, q, 0, size, flux)
    r = f - q
    p[:] = r * inverse
    rz = first = np.float64((r * p).sum())
    for _ in range(_MOST_STEPS):
        if rz <= tol * first or rz < 1e-25:
            break
        alpha = rz / max(multiply(matrix, padded, q, 0, size, flux), 1e-30)
        last = rz
        rz = advance(u, r, p, q, inverse, np.float32(alpha))
        turn(p, r, inverse, np.float32(rz / last))
    return result


@numba.njit(fastmath=True, error_model="numpy")
def _add_gradient(matrix, u, v, of_links, of_strengths):
    offsets, slack, links, strengths, factors, mass = matrix
    a1, a2, a3 = strengths[0], strengths[1], strengths[2]
    # Each difference's part of −vᵀAu, without its link and its strength.
    t1 = np.zeros_like(u)
    t2 = np.zeros_like(u)
    t3 = np.zeros_like(u)
    start = index(slack)
    stop = index(slack + mass.size)
    zero = u[0]
    three = np.float32(3)
    for d in range(len(offsets)):
        e = links[d]
        o = index(offsets[d])
        out = of_links[d]
        for i in range(start, stop):
            b = i - o
            f = i + o
            g = i + o + o
            du = u[f] - u[i]
            dv = v[f] - v[i]
            t1[i] = -factors[0] * du * dv
            t2[i] = -factors[1] * (du - u[i] + u[b]) * (dv - v[i] + v[b])
            t3[i] = -factors[2] * (u[g] - u[b] - three * du) * (v[g] - v[b] - three * dv)
        for i in range(start, stop):
            b = i - o
            f = i + o
            c = i - o - o
            g = i + o + o
            behind = min(e[c], e[b])
            near = min(e[b], e[i])
            far = min(e[i], e[f])
            of_strengths[0, i] += e[i] * t1[i] + e[b] * t1[b]
            of_strengths[1, i] += near * t2[i]
            of_strengths[2, i] += min(near, far) * t3[i] + min(behind, near) * t3[b]
        for i in range(start, stop):  # a difference belongs to the weakest link that it spans
            b = i - o
            f = i + o
            c = i - o - o
            g = i + o + o
            left = e[i] < e[b]
            right = e[i] <= e[f]
            total = t1[i] * (a1[i] + a1[f])
            total += t2[i] * a2[i] if left else zero
            total += t2[f] * a2[f] if right else zero
            total += t3[i] * (a3[i] + a3[f]) if left & right else zero
            total += t3[b] * (a3[b] + a3[i]) if left & (e[i] < e[c]) else zero
            total += t3[f] * (a3[f] + a3[g]) if right & (e[i] <= e[g]) else zero
            out[i] = total


class Minimiser(torch.autograd.Function):
    """u for a batch of images (batch, *space), links and strengths (batch, kind, *space)."""

    @staticmethod
    def forward(ctx, f, links, strengths, tol):
        offsets, slack, inside = _grid(tuple(f.shape[1:]))
        size = f[0].numel()
        ctx.core = slice(slack, slack + size)
        ctx.shape = f.shape
        ctx.tol = tol
        e, a = (np.zeros((*x.shape[:2], inside.shape[1]), np.float32) for x in (links, strengths))
        e[..., ctx.core], a[..., ctx.core] = (x.flatten(2).numpy() for x in (links, strengths))
        e *= inside
        mass = np.ones(size, np.float32)
        ctx.matrices = [Matrix(offsets, slack, *w, _FACTORS, mass) for w in zip(e, a, strict=True)]
        images = f.flatten(1).contiguous().numpy()
        ctx.u = np.stack([_solve(m, x, tol) for m, x in zip(ctx.matrices, images, strict=True)])
        return torch.from_numpy(ctx.u[:, ctx.core].copy()).view(f.shape)

    @staticmethod
    def backward(ctx, pull):
        inside = _grid(tuple(ctx.shape[1:]))[2]
        count = len(pull)
        of_links = np.zeros((count, *inside.shape), np.float32)
        of_strengths = np.zeros((count, 3, inside.shape[1]), np.float32)
        for k, image in enumerate(pull.flatten(1).contiguous().numpy()):
            v = _solve(ctx.matrices[k], image, 10 * ctx.tol)
            _add_gradient(ctx.matrices[k], ctx.u[k], v, of_links[k], of_strengths[k])
        parts = (torch.from_numpy(x[..., ctx.core]) for x in (of_links * inside, of_strengths))
        return None, *(x.unflatten(2, ctx.shape[1:]) for x in parts), None
