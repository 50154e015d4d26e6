"""A small U-Net, in 2-D or 3-D, from `features.Inputs` to the weights of the steered energy."""

import itertools

import numpy as np
import onnx
import torch
from torch import nn
from torch.nn import functional

from napari_nonconvex._analysis.network.features import RIM, STRONGEST, Inputs, inputs_of
from napari_nonconvex._image.filters import directions

WIDTHS = {2: (32, 64, 96), 3: (32, 64)}  # channels at a half, a quarter and an eighth of the size


def _conv(ndim, *arguments, **options):
    return {2: nn.Conv2d, 3: nn.Conv3d}[ndim](*arguments, **options)


def _mean(x, *arguments, **options):
    return {4: functional.avg_pool2d, 5: functional.avg_pool3d}[x.ndim](x, *arguments, **options)


class Block(nn.Module):
    def __init__(self, ndim, width, second=3):
        super().__init__()
        self.first = _conv(ndim, width, width, 3, padding=1)
        self.second = _conv(ndim, width, width, second, padding=second // 2)
        self.second.weight.data *= 0.3

    def forward(self, x):
        hidden = self.first(x)
        if self.training:
            self.dormancy = _dormancy(hidden)
        return x + self.second(functional.relu(hidden))


def _dormancy(hidden):
    """A cost for units that are hardly ever positive. Without it, most of them die for good."""
    values = hidden.movedim(1, -1).flatten(0, -2)[::5]
    mean = values.mean(0)
    return functional.relu(-mean / ((values - mean).abs().mean(0) + 1e-6) - 1).square().mean()


class Stem(nn.Module):
    """Filters that sum to zero, over the local size of differences, and then compressed."""

    def __init__(self, ndim, width):
        super().__init__()
        self.filters = _conv(ndim, 1, width, 2 + 2 * RIM[ndim], stride=2, bias=False)

    def forward(self, image, size):
        taps = self.filters.weight
        taps = taps - taps.mean(tuple(range(2, taps.ndim)), keepdim=True)
        x = self.filters._conv_forward(image, taps, None) / size
        return x * torch.rsqrt(1 + 0.15 * x.abs())


def unpacked(weights):
    """The links and the strengths at each voxel, from the network's first output."""
    if weights.ndim == 4:
        weights = functional.pixel_shuffle(weights, 2)
    else:
        n, c, d, h, w = weights.shape
        weights = weights.reshape(n, c // 8, 2, 2, 2, d, h, w).permute(0, 1, 5, 2, 6, 3, 7, 4)
        weights = weights.reshape(n, c // 8, 2 * d, 2 * h, 2 * w)
    return weights[:, :-3], STRONGEST * weights[:, -3:]


def _enlarge(layer, x):
    """A pointwise layer and a pixel shuffle, as a transposed convolution, which is quicker."""
    ndim, taps = x.ndim - 2, torch.cat([layer.weight.flatten(1), layer.bias[:, None]], 1)
    taps = taps.T.reshape(layer.in_channels + 1, -1, *[2] * ndim)
    convolve = {2: functional.conv_transpose2d, 3: functional.conv_transpose3d}[ndim]
    return convolve(torch.cat([x, torch.ones_like(x[:, :1])], 1), taps, stride=2)


class Network(nn.Module):
    """Gives arrays at half the resolution, whose cells are two voxels a side.

    First come a link for each direction and a strength for each order, for each voxel of a cell.
    Then come ln σ, the logarithm of the error to expect in it, and the correlation along each axis.
    """

    def __init__(self, ndim):
        super().__init__()
        widths, cell, self.num_links = WIDTHS[ndim], 2**ndim, len(directions(ndim))
        example = inputs_of(np.zeros((1,) + (8,) * ndim, np.float32))
        self.stems = nn.ModuleList(Stem(ndim, width) for width in widths[:2])
        self.near = _conv(ndim, example.near.shape[1], widths[0], 1)
        self.far = _conv(ndim, example.far.shape[1], widths[-1], 1)
        # In 3-D, a second full convolution at the finest level would double the time.
        kernels = [1 if (ndim, level) == (3, 0) else 3 for level in range(len(widths))]
        self.encoder, self.decoder = (
            nn.ModuleList(Block(ndim, *pair) for pair in zip(widths, kernels, strict=True))
            for _ in range(2)
        )
        pairs = list(itertools.pairwise(widths))
        self.down = nn.ModuleList(_conv(ndim, fine, coarse, 2, stride=2) for fine, coarse in pairs)
        self.up = nn.ModuleList(_conv(ndim, coarse, cell * fine, 1) for fine, coarse in pairs)
        self.context = _conv(ndim, widths[-1], widths[-1], 1)
        self.weights = _conv(ndim, widths[0], cell * (self.num_links + 3), 1)
        self.gauge = _conv(ndim, widths[0] + example.near.shape[1], widths[0], 1)
        self.noise = _conv(ndim, widths[0], 2 + ndim, 1)
        for head in (self.weights, self.noise):
            head.weight.data *= 0.1
            head.bias.data.zero_()

    def forward(self, fine, coarse, size, near, far):
        x, skips = self.stems[0](fine, size) + self.near(near), []
        for level, down in enumerate(self.down):
            skips.append(x := self.encoder[level](x))
            x = down(x)
            if level == 0:
                x = x + self.stems[1](coarse, _mean(size, 2))
        x = self.encoder[-1](x + self.far(far))
        x = self.decoder[-1](x + self.context(_surroundings(functional.relu(x))))
        for level in reversed(range(len(skips))):
            x = self.decoder[level](skips[level] + _enlarge(self.up[level], x))
        head, cell = self.weights, 2 ** (x.ndim - 2)
        shifts = torch.tensor([1.0] * cell * self.num_links + [4.5] * cell * 3)
        weights = torch.sigmoid(head._conv_forward(x, 1.5 * head.weight, 1.5 * head.bias - shifts))
        noise = self.noise(x + functional.relu(self.gauge(torch.cat([x, near], 1))))
        return weights, noise[:, :1] + size.log(), noise[:, 1:2] - 1.5, noise[:, 2:]


def _surroundings(x):
    """The mean over 9 × 9 cells in 2-D, or 5 × 5 × 5 in 3-D, as far as the image goes."""
    if x.ndim == 4:
        return _mean(x, 9, 1, 4, count_include_pad=False)
    n, c, d, h, w = x.shape  # as planes and lines, since a 3-D pool refuses a thin stack
    x = _mean(x.reshape(n, c * d, h, w), 5, 1, 2, count_include_pad=False)
    x = _mean(x.reshape(n, c, d, h * w), (5, 1), 1, (2, 0), count_include_pad=False)
    return x.reshape(n, c, d, h, w)


def save(network, path):
    """Write an ONNX file, which takes an image of any size."""
    ndim = network.near.weight.ndim - 2
    example = inputs_of(np.random.default_rng(0).random((1,) + (24,) * ndim, np.float32))
    outputs = ["weights", "log_sigma", "log_error", "correlations"]
    free = {
        name: {a: f"{name}{a}" for a in range(2, 2 + ndim)} for name in (*Inputs._fields, *outputs)
    }
    torch.onnx.export(
        network,
        tuple(map(torch.from_numpy, example)),
        path,
        input_names=list(Inputs._fields),
        output_names=outputs,
        dynamic_axes=free,
        opset_version=17,
        do_constant_folding=False,  # so that `load` finds every parameter under its name
        dynamo=False,
    )
    halve(path)


def halve(path):
    """Store the parameters of an ONNX file in half precision. They are widened when it is read."""
    model = onnx.load(path)
    for tensor in model.graph.initializer:
        name, values = tensor.name, onnx.numpy_helper.to_array(tensor)
        tensor.CopyFrom(onnx.numpy_helper.from_array(values.astype(np.float16), f"{name}.half"))
        cast = onnx.helper.make_node("Cast", [tensor.name], [name], to=onnx.TensorProto.FLOAT)
        model.graph.node.insert(0, cast)
    for node in model.graph.node:
        node.doc_string = ""
    onnx.save(model, path)


def load(network, path):
    """Take the parameters of an ONNX file that `save` wrote."""
    stored = {t.name: onnx.numpy_helper.to_array(t) for t in onnx.load(path).graph.initializer}
    network.load_state_dict({k.removesuffix(".half"): torch.tensor(v) for k, v in stored.items()})
