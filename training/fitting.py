"""The loss, the optimiser and the loop."""

import time
import warnings

import numpy as np
import torch
from torch.nn import functional
from torch.optim import swa_utils

from napari_nonconvex._analysis.network.features import inputs_of, padded

from . import scenes
from .energy import Minimiser
from .instruments import Acquisition, acquire
from .network import Block, Network, load, save, unpacked

# Each batch is a count and a shape. Large ones teach the use of a wide context, and thin ones that
# of stacks of a few slices.
_BATCHES = {
    2: [(8, (64, 64))] * 6 + [(3, (112, 112)), (16, (29, 43))],
    3: [(4, (16, 28, 28))] * 4 + [(2, (24, 36, 36))] + [(4, (n, 40, 40)) for n in (0, 0)],
}
_REAL_SHARE = {2: 0.45, 3: 0.35}
_POOL = {2: 1500, 3: 400}  # drawn scenes, which new ones keep replacing
_STEPS_PER_SCENE = {2: 3, 3: 6}
_HARM = 2.0  # an error beyond the input's counts this much more
_LEVEL_SHARE, _SHAPE_SHARE = 0.25, 0.8  # of the errors in the noise level and the correlation
_CLOSE = 0.02  # an error in either that is too small to matter
_STIFFNESS_COST = 0.002  # of two weights that serve alike, the smaller is solved sooner
_DORMANCY_COST = 0.05


def batch_of(rng, ndim, drawn, real):
    count, shape = _BATCHES[ndim][rng.integers(len(_BATCHES[ndim]))]
    shape = tuple(n or int(rng.integers(2, 12)) for n in shape)
    sources = [real if real and rng.random() < _REAL_SHARE[ndim] else drawn for _ in range(count)]
    acquisitions = [acquire(source, rng, shape) for source in sources]
    return Acquisition(*map(np.stack, zip(*acquisitions, strict=True)))


def losses_of(network, batch):
    """The loss, and for the log: the gain in dB, and the errors in ln σ and the correlation."""
    inputs = map(torch.from_numpy, inputs_of(padded(batch.image)))
    weights, log_sigma, log_error, correlations = network(*inputs)
    truth, image = torch.from_numpy(batch.truth), torch.from_numpy(batch.image)
    frame, space = (..., *map(slice, image.shape[1:])), tuple(range(1, image.ndim))
    links, strengths = (each[frame] for each in unpacked(weights))
    u = Minimiser.apply(image, links, strengths, 1e-6)
    after, before = (((x - truth).square().mean(space) + 0.004).log() for x in (u, image))
    variance = torch.from_numpy(padded(batch.sigma**2))[:, None]
    pool = functional.avg_pool2d if len(space) == 2 else functional.avg_pool3d
    sigma = pool(variance, 2).sqrt()
    true = torch.from_numpy(batch.correlations)[(..., *[None] * len(space))]
    # Laplace's likelihood, so that the network also learns where it can't tell the noise. The
    # weight of each place keeps the easy ones from taking all the gradient.
    miss = ((log_sigma - sigma.log()).square() + _CLOSE**2).sqrt()
    share = sigma.sqrt() * (0.5 * log_error.detach()).exp().clamp(0.1, 1)
    level = ((miss * (-log_error).exp() + log_error) * share).mean()
    shape = (((correlations - true).square() + _CLOSE**2).sqrt() * sigma).mean()
    stiffness = (links.mean(1) * strengths.sum(1) + 1e-3).sqrt().mean()
    loss = (after + _HARM * functional.relu(after - before)).mean() + _STIFFNESS_COST * stiffness
    loss += _DORMANCY_COST * sum(m.dormancy for m in network.modules() if isinstance(m, Block))
    gain = 10 / np.log(10) * (before - after).mean().item()
    scores = np.array([gain, miss.median().item(), shape.item()])
    return loss + _LEVEL_SHARE * level + _SHAPE_SHARE * shape, scores


class Optimiser:
    """Muon (Jordan et al., 2024) for the hidden convolutions, and Adam for the rest."""

    def __init__(self, network):
        hidden = ("encoder", "decoder", "down", "up", "context")
        named = dict(network.named_parameters())
        self._hidden = [named.pop(n) for n in list(named) if n.startswith(hidden) and "weight" in n]
        self._momenta = [torch.zeros_like(p) for p in self._hidden]
        # The heads' inputs are several times as large as those of the first layers.
        heads = [named.pop(n) for n in list(named) if n in ("weights.weight", "noise.weight")]
        groups = [{"params": list(named.values()), "peak": 5e-4}, {"params": heads, "peak": 8e-5}]
        self._adam = torch.optim.Adam(groups, betas=(0.9, 0.98))

    @torch.no_grad()
    def step(self, rate):
        for group in self._adam.param_groups:
            group["lr"] = group["peak"] * rate
        self._adam.step()
        for parameter, momentum in zip(self._hidden, self._momenta, strict=True):
            momentum.lerp_(parameter.grad, 0.05)
            update = _orthogonalised(parameter.grad.lerp(momentum, 0.95).flatten(1))
            parameter.mul_(1 - 5e-5 * rate).sub_(update.view(parameter.shape), alpha=2e-3 * rate)


def _orthogonalised(matrix):
    """Newton-Schulz steps, with Muon's coefficients, on the small Gram matrix alone."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T.contiguous()
    matrix = matrix / (matrix.norm() + 1e-12)
    gram, identity = matrix @ matrix.T, torch.eye(len(matrix))
    product = identity
    for _ in range(4):
        factor = 3.4445 * identity - 4.775 * gram + 2.0315 * gram @ gram
        product, gram = factor @ product, factor @ gram @ factor
    return product @ matrix


def fit(network, ndim, real, minutes, peak, seed, keep):
    """Train for this long, at a rate that falls to nothing.

    Every few minutes `keep` is given the running mean of the network, which is steadier than it.
    """
    mean = swa_utils.AveragedModel(network, multi_avg_fn=swa_utils.get_ema_multi_avg_fn(0.998))
    rng, optimiser = np.random.default_rng(seed), Optimiser(network)
    drawn = [scenes.draw(rng, ndim) for _ in range(_POOL[ndim] // 10)]
    start, step, logged, scores = time.monotonic(), 0, 0, []
    while (done := (time.monotonic() - start) / (60 * minutes)) < 1:
        step += 1
        if step % _STEPS_PER_SCENE[ndim] == 0:
            drawn = [*drawn[1 - _POOL[ndim] :], scenes.draw(rng, ndim)]
        loss, score = losses_of(network, batch_of(rng, ndim, drawn, real))
        network.zero_grad()
        loss.backward()
        if torch.isfinite(torch.nn.utils.clip_grad_norm_(network.parameters(), 3.0)):
            optimiser.step(peak * min(step / 100, 1, 1.25 * (1 - done) + 0.005))
            mean.update_parameters(network)
            scores.append(score)
        if done * minutes >= logged + 3:
            logged, (gain, level, shape) = logged + 3, np.mean(scores, axis=0)
            errors = f"errors of {level:.3f} in ln σ and {shape:.3f} in the correlation"
            print(f"{ndim}-D, {logged} min, step {step}: {gain:.2f} dB; {errors}", flush=True)
            scores.clear()
            keep(mean.module)
    keep(mean.module)


def train(ndim, flags):
    """What one process does, for the flags of the command."""
    warnings.simplefilter("ignore")  # of the export to ONNX
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(flags.seed)
    model, path = Network(ndim), flags.output / f"{ndim}d.onnx"
    if flags.start:
        load(model, flags.start / path.name)
    model.to(memory_format=torch.channels_last if ndim == 2 else torch.channels_last_3d)
    real = scenes.read_folder(flags.images, ndim) if flags.images else []

    def keep(network):
        save(network, unfinished := path.with_suffix(".partial"))
        unfinished.replace(path)

    fit(model, ndim, real, flags.minutes, flags.rate, flags.seed, keep)
