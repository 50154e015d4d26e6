"""The training code, where the `training` extra is installed."""

import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_nonconvex._analysis.network import NETWORKS, features, inference

sys.path.insert(0, str(Path(__file__).parents[1]))
from training import instruments, scenes


@pytest.mark.parametrize("shape", [(64, 64), (16, 28, 28)], ids=str)
def test_an_acquisition_has_the_noise_that_it_states_and_no_bias(rng, shape):
    drawn = [scenes.draw(rng, len(shape)) for _ in range(4)]
    made = [instruments.acquire(drawn, rng, shape) for _ in range(60)]
    noises = [(one.image - one.truth) / one.sigma for one in made]
    assert np.median([np.std(noise) for noise in noises]) == pytest.approx(1, abs=0.03)
    assert np.median([abs(np.mean(noise)) for noise in noises]) < 0.03


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_gradient_of_the_minimiser_agrees_with_differences(ndim):
    torch = pytest.importorskip("torch")
    from training.energy import Minimiser

    torch.manual_seed(0)
    f, pull = torch.randn(2, 1, *[6] * ndim)
    weights = [torch.rand(1, n, *[6] * ndim, requires_grad=True) for n in (ndim**2, 3)]
    steps = [1e-3 * torch.randn_like(each) for each in weights]

    def loss(sign):
        moved = (each + sign * step for each, step in zip(weights, steps, strict=True))
        return (Minimiser.apply(f, *moved, 1e-13) * pull).sum()

    loss(0).backward()
    slope = sum((each.grad * step).sum() for each, step in zip(weights, steps, strict=True))
    assert (loss(1) - loss(-1)).item() / 2 == pytest.approx(slope.item(), rel=0.05)


@pytest.mark.parametrize("shape", [(16, 24), (4, 8, 12)], ids=str)
def test_training_can_go_on_from_the_shipped_weights(rng, shape):
    torch = pytest.importorskip("torch")
    from training import network

    model, f = network.Network(len(shape)), rng.standard_normal(shape, np.float32)
    folder = Path(inference.__file__).with_name("weights") / NETWORKS[-1]
    network.load(model, folder / f"{len(shape)}d.onnx")
    weights = model(*map(torch.from_numpy, features.inputs_of(f[None])))[0].detach()
    links = network.unpacked(weights)[0][0]
    (found,) = filter(None, inference.predict(f, NETWORKS[-1], 1))
    assert_allclose([found.weight(k) for k in range(len(links))], links, atol=1e-4)
