"""What the network is asked for: to read the noise unaided, and to steer well when told it."""

import numpy as np
import torch
from torch.nn import functional

from napari_nonconvex._analysis.network import features

from .energy import Minimiser
from .network import unpacked

_HARM = 2.0  # an error beyond the input's counts this much more
_STIFFNESS_COST = 0.004  # of two sets of weights that serve alike, the smaller is solved sooner
_LEVEL_SHARE = 0.5  # of the error in ln σ
_SHAPE_SHARE = 1.5  # of that in the correlations
_POOLED_SHARE = 0.5  # of the error in a whole image's ln σ
_CLOSE = 0.02  # an error in either that is too small to matter
_SLIGHT = 0.05  # an excess in a whole image's ln σ that does no harm
_BLANK = 0.05  # of the usual σ. An area with less is constant, and has no say.
_GROSS = 0.3  # an excess in ln σ beyond which structure would be erased
_RAW_DOUBT = 0.2  # in ln σ, of a raw scan's noise
_MOST_CHANGE = 1.3  # the local RMS that may be removed from a raw scan, over its noise


def steering_loss(network, batch, rng):
    """The error of the energy's minimum, and the gain in dB."""
    u, stiffness = _restored(network, batch.image, batch.modelled, batch.correlations, rng)
    truth = torch.from_numpy(batch.truth)
    after = _log_error(u, truth)
    before = _log_error(torch.from_numpy(batch.image), truth)
    loss = (after + _HARM * functional.relu(after - before)).mean() + _STIFFNESS_COST * stiffness
    return loss, 10 / np.log(10) * (before - after).mean().item()


def reading_loss(network, batch, rng):
    """Laplace's likelihood, so that the network also learns where it can't tell the noise."""
    noise = _readings(network, batch.image)
    log_sigma = noise[:, 0]
    log_error = noise[:, 1]
    sigma = _cells(batch.sigma**2).sqrt()
    excess = log_sigma - sigma.log()
    miss = (excess.square() + _CLOSE**2).sqrt()
    # The weight of each place keeps the easy ones from taking all the gradient.
    share = sigma.sqrt() * (0.5 * log_error.detach()).exp().clamp(0.1, 1)
    likelihood = miss * (-log_error).exp() + log_error
    level = (share * (likelihood + _HARM * functional.relu(excess - _GROSS))).mean()
    true = torch.from_numpy(batch.correlations).repeat_interleave(_depth(batch.image), 0)
    wrong = ((noise[:, 2:] - true[..., None, None]).square() + _CLOSE**2).sqrt()
    shape = (wrong * sigma[:, None]).mean()
    pooled = _pooled_loss(excess, log_error, sigma, len(batch.image))
    loss = _LEVEL_SHARE * level + _SHAPE_SHARE * shape + _POOLED_SHARE * pooled
    return loss, miss.median().item()


def _pooled_loss(excess, log_error, sigma, count):
    """The error of each image's level, pooled as the noise model pools it. Too high is worse.

    A few sure readings outweigh all the rest, so the network must not be sure of any texture.
    """
    weight = (-2 * log_error.clamp(min=np.log(_CLOSE))).exp() * (sigma > _BLANK)
    total, weight = (x.reshape(count, -1).sum(1) for x in (weight * excess, weight))
    pooled = total / (weight + 1e-6)
    return ((pooled.square() + _CLOSE**2).sqrt() + _HARM * functional.relu(pooled - _SLIGHT)).mean()


def raw_steering_loss(network, batch, rng):
    """What is removed from raw scans beyond their own noise. This needs no truth."""
    u, _ = _restored(network, batch.image, np.ones_like(batch.image), batch.correlations, rng)
    removed = (u - torch.from_numpy(batch.image)).square().flatten(0, 1)[:, None]
    local_rms = (functional.avg_pool2d(removed, 7, 2) + 1e-6).sqrt()
    loss = 4 * functional.relu(local_rms - _MOST_CHANGE).square().mean()
    return loss, local_rms.max().item()


def raw_reading_loss(network, batch, rng):
    """The noise in all tissue of a raw scan is about that in its flattest."""
    log_sigma = _readings(network, batch.image)[:, 0]
    tissue = _cells(np.float32(batch.tissue))
    # Dark bone or a sinus may have less noise than tissue, but not more.
    miss = functional.relu(log_sigma - _RAW_DOUBT) + tissue * functional.relu(
        -log_sigma - _RAW_DOUBT
    )
    return 2 * _LEVEL_SHARE * miss.mean(), miss.mean().item()


def _log_error(x, truth):
    return ((x - truth).square().flatten(1).mean(1) + 0.004).log()


def _depth(images):
    return images.shape[1] if images.ndim == 4 else 1


def _stacks(images):
    """(batch, z, y, x), at the size that the network takes."""
    return features.padded(images.reshape(len(images), -1, *images.shape[-2:]))


def _cells(images):
    return functional.avg_pool2d(torch.from_numpy(_stacks(images)), 2).flatten(0, 1)


def _tensors(images, sigmas, correlations):
    """The network's inputs by name, with the slices of all the images one after another."""
    each = []
    for stack, sigma, rhos in zip(_stacks(images), sigmas, correlations, strict=True):
        inputs = features.inputs_of(stack, features.rounding_amplitude(stack))
        each.append(inputs._asdict() | {"hint": features.hint_of(inputs.size, sigma, rhos)})
    joined = {name: np.concatenate([one[name] for one in each]) for name in each[0]}
    return {
        name: torch.from_numpy(array).contiguous(memory_format=torch.channels_last)
        for name, array in joined.items()
    }


def _readings(network, images):
    nothing = [None] * len(images)
    return network("read", _tensors(images, nothing, nothing), _depth(images))


def _restored(network, images, sigmas, correlations, rng):
    """The minimum and the stiffness of the energy. The noise is told as wrongly as it is pooled.

    A network that was told the exact level lost 4 dB when that was 10% low.
    """
    count = len(images)
    errors = rng.normal(0, np.where(rng.random(count) < 0.88, 0.1, 0.3))
    sigmas = _stacks(sigmas) * np.exp(errors, dtype=np.float32)[:, None, None, None]
    correlations = correlations + rng.normal(0, 0.04, (count, 3)) * [_depth(images) > 1, 1, 1]
    weights = network("steer", _tensors(images, sigmas, correlations), _depth(images))
    height, width = images.shape[-2:]
    links, strengths = (x[..., :height, :width] for x in unpacked(weights))
    if images.ndim == 3:
        links = links[:, :4]
    else:
        links, strengths = (x.unflatten(0, (count, -1)).transpose(1, 2) for x in (links, strengths))
    stiffness = (links.mean(1) * strengths.sum(1) + 1e-3).sqrt().mean()
    return Minimiser.apply(torch.from_numpy(images), links, strengths, 1e-6), stiffness
