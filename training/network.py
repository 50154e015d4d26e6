"""A 2-D U-Net on each slice, with thin layers that pass features between the slices.

A plane is a stack of one slice. The U-Net is that of Ronneberger, Fischer and Brox (2015), with
residual blocks.
"""

import itertools

import numpy as np
import onnx
import torch
from torch import nn
from torch.nn import functional

from napari_nonconvex._analysis.network.features import RIM, STRONGEST, Inputs, hint_of, inputs_of

WIDTHS = (32, 64, 96)  # channels at a half, a quarter and an eighth of the size
NUM_LINKS = 9  # the first four lie within a slice
NUM_ORDERS = 3
_CELL = 4  # voxels
_STEPS_DOWN = (1, 1, 2)  # slices between those that exchange features, at each level
_STEPS_UP = (1, 1, 4)
_OUTPUTS = ["weights", "noise"]


def _zeroed(layer):
    """A layer that at first adds nothing."""
    nn.init.zeros_(layer.weight)
    return layer


def _pointwise(inputs, outputs):
    return nn.Conv2d(inputs, outputs, 1, bias=False)


class Block(nn.Module):
    """An exchange with the slices `step` before and after, and then two convolutions."""

    def __init__(self, width, step):
        super().__init__()
        self.step = step
        self.own = nn.Conv2d(width, width, 1)
        self.sides = _pointwise(2 * width, width)
        self.exchange = _zeroed(_pointwise(width, width))
        self.first = nn.Conv2d(width, width, 3, padding=1)
        self.second = nn.Conv2d(width, width, 3, padding=1)
        self.second.weight.data *= 0.3

    def forward(self, x, depth):
        mixed = self.own(x)
        if depth is None or depth > self.step:
            mixed = mixed + self.sides(_neighbours(x, depth, self.step))
        x = x + self.exchange(functional.relu(mixed))
        hidden = self.first(x)
        if self.training:
            self.dormancy = _dormancy(hidden)
        return x + self.second(functional.relu(hidden))


def _neighbours(x, depth, step):
    """The channels of the slices before and after each, with zeros beyond a stack's ends.

    `x` holds stacks of `depth` slices one after another, or one stack if that is None.
    """
    if depth is None:
        zeros = torch.cat([torch.zeros_like(x[:1])] * step)
        wider = torch.cat([zeros, x, zeros])
        return torch.cat([wider[: -2 * step], wider[2 * step :]], 1)
    stacks = x.permute(0, 2, 3, 1).unflatten(0, (-1, depth))
    wider = functional.pad(stacks, [0] * 6 + [step, step])
    both = torch.cat([wider[:, : -2 * step], wider[:, 2 * step :]], -1)
    return both.flatten(0, 1).permute(0, 3, 1, 2)


def _dormancy(hidden):
    """A cost for units that are hardly ever positive. Without it, most of them die for good."""
    values = hidden.detach().movedim(1, -1).flatten(0, -2)[::5]
    spread = (values - values.mean(0)).abs().mean(0) + 1e-6
    return functional.relu(-hidden.mean((0, 2, 3)) / spread - 1).square().mean()


class Stem(nn.Module):
    """Filters that sum to zero, so that they don't see the image's offset."""

    def __init__(self, width):
        super().__init__()
        self.filters = nn.Conv2d(1, width, 2 + 2 * RIM, stride=2, bias=False)

    def forward(self, image):
        taps = self.filters.weight
        return functional.conv2d(image, taps - taps.mean((2, 3), keepdim=True), stride=2)


def _compressed(x):
    return x * torch.rsqrt(1 + 0.15 * x.abs())


def _enlarge(layer, x):
    """A pointwise layer and a pixel shuffle, as a transposed convolution, which is quicker."""
    taps = torch.cat([layer.weight.flatten(1), layer.bias[:, None]], 1)
    taps = taps.T.reshape(layer.in_channels + 1, -1, 2, 2)
    with_ones = torch.cat([x, torch.ones_like(x[:, :1])], 1)
    return functional.conv_transpose2d(with_ones, taps, stride=2)


class Network(nn.Module):
    """From `features.Inputs` and a hint of the noise to two arrays over cells of 2 × 2 voxels.

    The first has a link for each direction and a strength for each order, for each voxel of a cell.
    It is trained only with a hint. The second is trained only without one: it has ln σ, the
    logarithm of the error to expect in that, and the noise's correlation along z, y and x.
    """

    def __init__(self):
        super().__init__()
        top, middle, deep = WIDTHS
        example = _example(1)
        near, far = example["near"].shape[1], example["far"].shape[1]
        local = near + example["unlikeness"].shape[1] + example["hint"].shape[1]
        self.stems = nn.ModuleList([Stem(top), Stem(middle)])
        self.changes = _zeroed(nn.Conv2d(example["changes"].shape[1], top, 4, 2, 1, bias=False))
        self.in_sigmas = _zeroed(_pointwise(top, top))
        self.near = nn.Conv2d(near, top, 1)
        self.far = nn.Conv2d(far, deep, 1)
        self.local = nn.Conv2d(local, top, 1)
        self.reminders = nn.ModuleList(_zeroed(_pointwise(top, n)) for n in (*WIDTHS, top))
        self.encoder = nn.ModuleList(map(Block, WIDTHS, _STEPS_DOWN))
        self.decoder = nn.ModuleList(map(Block, WIDTHS, _STEPS_UP))
        pairs = list(itertools.pairwise(WIDTHS))
        self.down = nn.ModuleList(nn.Conv2d(fine, coarse, 2, stride=2) for fine, coarse in pairs)
        self.up = nn.ModuleList(nn.Conv2d(coarse, _CELL * fine, 1) for fine, coarse in pairs)
        self.context = nn.Conv2d(deep, deep, 1)
        self.weights = nn.Conv2d(top, _CELL * (NUM_LINKS + NUM_ORDERS), 1)
        self.gauge = nn.Conv2d(top + near, top, 1)
        self.noise = nn.Conv2d(top, 5, 1)
        for head in (self.weights, self.noise):
            head.weight.data *= 0.1
            head.bias.data.zero_()

    def forward(self, fine, coarse, size, near, far, changes, unlikeness, hint, depth=None):
        x = self.features(fine, coarse, size, near, far, changes, unlikeness, hint, depth)
        return self.steer(x), self.read(x, size, near)

    def features(self, fine, coarse, size, near, far, changes, unlikeness, hint, depth):
        local = functional.relu(self.local(torch.cat([near, unlikeness, hint], 1)))
        local_halved = functional.avg_pool2d(local, 2)
        local_quartered = functional.avg_pool2d(local_halved, 2)

        detail = self.stems[0](fine).contiguous(memory_format=torch.channels_last) / size
        if depth != 1:
            detail = detail + self.changes(changes)
        is_told = hint[:, :1]
        log_ratio = hint[:, 1:2]
        in_sigmas = torch.tanh(detail * (0.25 * is_told * torch.exp(-log_ratio)))
        x = _compressed(detail) + self.near(near) + self.in_sigmas(4 * in_sigmas)
        top = self.encoder[0](x + self.reminders[0](local), depth)

        x = self.down[0](top) + _compressed(self.stems[1](coarse) / functional.avg_pool2d(size, 2))
        middle = self.encoder[1](x + self.reminders[1](local_halved), depth)

        x = self.down[1](middle) + self.far(far)
        x = self.encoder[2](x + self.reminders[2](local_quartered), depth)
        surroundings = functional.avg_pool2d(functional.relu(x), 9, 1, 4, count_include_pad=False)
        x = self.decoder[2](x + self.context(surroundings), depth)
        x = self.decoder[1](middle + _enlarge(self.up[1], x), depth)
        return self.decoder[0](top + _enlarge(self.up[0], x) + self.reminders[3](local), depth)

    def steer(self, x):
        shifts = torch.tensor([1.0] * _CELL * NUM_LINKS + [4.5] * _CELL * NUM_ORDERS)
        head = self.weights
        return torch.sigmoid(functional.conv2d(x, 1.5 * head.weight, 1.5 * head.bias - shifts))

    def read(self, x, size, near):
        noise = self.noise(x + functional.relu(self.gauge(torch.cat([x, near], 1))))
        return torch.cat([noise[:, :1] + size.log(), noise[:, 1:2] - 1.5, noise[:, 2:]], 1)


def unpacked(weights):
    """The links and the strengths at each voxel, from the network's first output."""
    weights = functional.pixel_shuffle(weights, 2)
    return weights[:, :NUM_LINKS], STRONGEST * weights[:, NUM_LINKS:]


def _example(depth):
    inputs = inputs_of(np.random.default_rng(0).random((depth, 24, 24), np.float32))
    return inputs._asdict() | {"hint": hint_of(inputs.size, None)}


def save(network, path):
    """Write an ONNX file, which takes a stack of any size."""
    names = [*Inputs._fields, "hint"]
    free = {name: {0: "z", 2: f"{name}_y", 3: f"{name}_x"} for name in (*names, *_OUTPUTS)}
    torch.onnx.export(
        network,
        tuple(map(torch.from_numpy, _example(6).values())),
        path,
        input_names=names,
        output_names=_OUTPUTS,
        dynamic_axes=free,
        opset_version=17,
        do_constant_folding=False,  # so that `load` finds every parameter under its name
        dynamo=False,
    )
    _halve(path)


def _halve(path):
    """Store the parameters of an ONNX file in half precision. They are widened when it is read."""
    model = onnx.load(path)
    for tensor in model.graph.initializer:
        name = tensor.name
        values = onnx.numpy_helper.to_array(tensor).astype(np.float16)
        tensor.CopyFrom(onnx.numpy_helper.from_array(values, f"{name}.half"))
        cast = onnx.helper.make_node("Cast", [tensor.name], [name], to=onnx.TensorProto.FLOAT)
        model.graph.node.insert(0, cast)
    for node in model.graph.node:
        node.doc_string = ""
    onnx.save(model, path)


def load(network, path):
    """Take the parameters of an ONNX file that `save` wrote."""
    stored = {t.name: onnx.numpy_helper.to_array(t) for t in onnx.load(path).graph.initializer}
    network.load_state_dict({k.removesuffix(".half"): torch.tensor(v) for k, v in stored.items()})
