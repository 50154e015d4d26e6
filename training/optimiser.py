"""Muon (Jordan et al., 2024) for the hidden convolutions, and Adam for the rest."""

import torch

_HIDDEN = ("encoder", "decoder", "down", "up", "context")
_HEADS = ("weights.weight", "noise.weight")  # their inputs are several times as large as the rest's


class Optimiser:
    def __init__(self, network):
        named = dict(network.named_parameters())
        hidden = [name for name in named if name.startswith(_HIDDEN) and "weight" in name]
        self._hidden = [named.pop(name) for name in hidden]
        self._momenta = [torch.zeros_like(parameter) for parameter in self._hidden]
        heads = [named.pop(name) for name in _HEADS]
        groups = [{"params": list(named.values()), "peak": 5e-4}, {"params": heads, "peak": 8e-5}]
        self._adam = torch.optim.Adam(groups, betas=(0.9, 0.98), fused=True)

    @torch.no_grad()
    def step(self, rate):
        """`rate` is a factor on the learning rates."""
        for group in self._adam.param_groups:
            group["lr"] = group["peak"] * rate
        self._adam.step()
        for parameter, momentum in zip(self._hidden, self._momenta, strict=True):
            if parameter.grad is None:  # a layer between slices that no stack was deep enough for
                continue
            momentum.lerp_(parameter.grad, 0.05)
            update = _orthogonalised(parameter.grad.lerp(momentum, 0.95).flatten(1))
            parameter.mul_(1 - 5e-5 * rate).sub_(update.view(parameter.shape), alpha=2e-3 * rate)


def _orthogonalised(matrix):
    """Newton-Schulz steps, with Muon's coefficients, on the small Gram matrix alone."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T.contiguous()
    matrix = matrix / (matrix.norm() + 1e-12)
    gram = matrix @ matrix.T
    identity = torch.eye(len(matrix))
    product = identity
    for _ in range(4):
        factor = 3.4445 * identity - 4.775 * gram + 2.0315 * gram @ gram
        product = factor @ product
        gram = factor @ gram @ factor
    return product @ matrix
