"""The penalty on light, as stencils over a problem's grid."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base import Array
from ..._energy import Problem
from ..._kernels.threads import run_all, split

BENDING = 0.25  # of (Δv)² beside |∇v|²
_ROUNDING = 0.05  # ε over the problem's threshold, where φ has a corner or a cusp
_DAMPING = 0.2  # of the diagonal of Δ², most of which acts on what the blur has stopped anyway


class Roughness:
    """weight · Σ φ(t), where t² is the mean of emphasis·|Dv|² over a voxel and its neighbours.

    Arrays are (channel, *space), with one channel for the emphasis and the stiffness.
    """

    def __init__(self, problem: Problem, emphasis: Array) -> None:
        from ..._kernels import mixed_order

        self._kernels = mixed_order
        self._problem = problem
        self._emphasis = emphasis
        self._real, spacing = problem.f.dtype.type, problem.differences.spacing
        self._weights = (0.0,) * (3 - len(spacing)) + tuple(step**-2 for step in spacing)
        is_smooth = problem.traits.curvature < math.inf
        self._epsilon = problem.threshold * (1e-6 if is_smooth else _ROUNDING)
        self.stiffness = np.empty_like(emphasis)
        self.spare = np.empty_like(problem.f)
        total = 2 * sum(self._weights)
        self.diagonal = total * (1 + _DAMPING * BENDING * (total + 1))  # of DᵀD

    def linearise(self, v: Array, *, with_energy: bool) -> float:
        """Freeze the stiffness at v. Returns the penalty there, if asked to."""
        problem, stiffness, kernels = self._problem, self.stiffness, self._kernels
        phi = problem.potential
        one = self._real(1)
        least = self._epsilon**2
        share = 1 / (2 * v.ndim - 1)

        def diffusivity(squares: Array) -> Array:
            t = np.sqrt(squares + least)
            return np.asarray(phi.derivative(t) * problem.weight / t)

        squares = self.squares(v)
        squares *= self._emphasis
        self._stencil(kernels.laplacian, (squares, one), share, stiffness)
        energy = 0.0
        if with_energy:
            energy = float(problem.evaluate(lambda t: phi(np.sqrt(t)), stiffness, squares).sum())
        problem.evaluate(diffusivity, stiffness, squares)
        self._stencil(kernels.laplacian, (squares, one), share, stiffness)
        stiffness *= self._emphasis
        return problem.weight * energy

    def pull(self, v: Array, out: Array) -> None:
        """Minus the gradient of the frozen penalty."""
        self._stencil(self._kernels.laplacian, (v, self._real(0)), BENDING, self.spare)
        self.spare *= self.stiffness
        self._stencil(self._kernels.pull, (v, self.stiffness, self.spare), 1, out)

    def squares(self, v: Array) -> Array:
        """|Dv|², summed over the channels. It overwrites `spare`."""
        self._stencil(self._kernels.squares, (v, self._real(BENDING)), 1, self.spare)
        return self.spare if len(v) == 1 else self.spare.sum(axis=0, keepdims=True)

    def _stencil(self, kernel: Callable[..., None], inputs: Any, factor: float, out: Array) -> None:
        weights = tuple(self._real(factor * weight) for weight in self._weights)
        arguments: Any = (*inputs, weights, out)
        lifted = [a[:, *[None] * (4 - a.ndim)] if np.ndim(a) > 1 else a for a in arguments]
        spans = split(out.size // out.shape[-1], out.size, self._problem.workers)
        run_all(lambda span: kernel(*lifted, *span), spans)
