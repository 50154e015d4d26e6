"""A 2-D U-Net on each slice, with thin layers that pass features between the slices.

A plane is a stack of one slice. The U-Net is that of Ronneberger, Fischer and Brox (2015), with
residual blocks. It is cut into stages at the exchanges between slices, so that the package can
stream a stack through it.
"""

import inspect
import io
import itertools
import zipfile

import numpy as np
import onnx
import torch
from torch import nn
from torch.nn import functional

from napari_nonconvex._analysis.network.features import RIM, STAGES, STRONGEST, hint_of, inputs_of
from napari_nonconvex._analysis.network.runtime import OUTPUT_PREFIX

WIDTHS = (32, 64, 96)  # channels at a half, a quarter and an eighth of the size
NUM_LINKS = 9  # the first four lie within a slice
NUM_ORDERS = 3
_CELL = 4  # voxels


def _zeroed(layer):
    """A layer that at first adds nothing."""
    nn.init.zeros_(layer.weight)
    return layer


def _pointwise(inputs, outputs):
    return nn.Conv2d(inputs, outputs, 1, bias=False)


class Block(nn.Module):
    """An exchange with the slices before and after, if there are any, and two convolutions."""

    def __init__(self, width):
        super().__init__()
        self.own = nn.Conv2d(width, width, 1)
        self.sides = _pointwise(2 * width, width)
        self.exchange = _zeroed(_pointwise(width, width))
        self.first = nn.Conv2d(width, width, 3, padding=1)
        self.second = nn.Conv2d(width, width, 3, padding=1)
        self.second.weight.data *= 0.3

    def forward(self, x, before, after):
        mixed = self.own(x)
        if before is not None:
            to_before, to_after = self.sides.weight.chunk(2, 1)
            mixed = functional.conv2d(before, to_before) + mixed
            mixed = functional.conv2d(after, to_after) + mixed
        x = x + self.exchange(functional.relu(mixed))
        hidden = self.first(x)
        if self.training:
            self.dormancy = _dormancy(hidden)
        return x + self.second(functional.relu(hidden))


def _neighbours(x, depth, step):
    """The features `step` slices before and after each, with zeros beyond a stack's ends.

    `x` holds stacks of `depth` slices one after another.
    """
    if depth <= step:
        return None, None
    stacks = x.permute(0, 2, 3, 1).unflatten(0, (-1, depth))
    wider = functional.pad(stacks, [0] * 6 + [step, step])
    sides = wider[:, : -2 * step], wider[:, 2 * step :]
    return [side.flatten(0, 1).permute(0, 3, 1, 2) for side in sides]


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
    """Each stage takes tensors by the names of its arguments, and gives some of them anew.

    `x` holds the features so far. `top`, `middle` and `deep` wait to be added at their level.
    """

    def __init__(self):
        super().__init__()
        top, middle, deep = WIDTHS
        example = _example()
        near, far = example["near"].shape[1], example["far"].shape[1]
        local = near + example["unlikeness"].shape[1] + example["hint"].shape[1]
        self.stems = nn.ModuleList([Stem(top), Stem(middle)])
        self.changes = _zeroed(nn.Conv2d(example["changes"].shape[1], top, 4, 2, 1, bias=False))
        self.in_sigmas = _zeroed(_pointwise(top, top))
        self.near = nn.Conv2d(near, top, 1)
        self.far = nn.Conv2d(far, deep, 1)
        self.local = nn.Conv2d(local, top, 1)
        self.reminders = nn.ModuleList(_zeroed(_pointwise(top, n)) for n in (*WIDTHS, top))
        self.encoder = nn.ModuleList(map(Block, WIDTHS))
        self.decoder = nn.ModuleList(map(Block, WIDTHS))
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

    def forward(self, head, tensors, depth):
        """`steer` or `read` for stacks of `depth` slices, from `features.Inputs` and the hint."""
        for name, step in (STAGES | {head: 0}).items():
            if step:
                before, after = _neighbours(tensors["x"], depth, step)
                tensors = tensors | {"before": before, "after": after}
            stage = getattr(self, name)
            tensors = tensors | stage(*(tensors[key] for key in _arguments(stage)))
        return tensors["x"]

    def entry(self, fine, coarse, size, near, far, changes, unlikeness, hint):
        local = functional.relu(self.local(torch.cat([near, unlikeness, hint], 1)))
        local_halved = functional.avg_pool2d(local, 2)
        local_quartered = functional.avg_pool2d(local_halved, 2)

        detail = self.stems[0](fine).contiguous(memory_format=torch.channels_last) / size
        detail = detail + self.changes(changes)
        is_told = hint[:, :1]
        log_ratio = hint[:, 1:2]
        in_sigmas = torch.tanh(detail * (0.25 * is_told * torch.exp(-log_ratio)))
        x = _compressed(detail) + self.near(near) + self.in_sigmas(4 * in_sigmas)
        coarse_detail = _compressed(self.stems[1](coarse) / functional.avg_pool2d(size, 2))
        return {
            "x": x + self.reminders[0](local),
            "top": self.reminders[3](local),
            "middle": coarse_detail + self.reminders[1](local_halved),
            "deep": self.far(far) + self.reminders[2](local_quartered),
        }

    def top_down(self, x, before, after, top, middle):
        x = self.encoder[0](x, before, after)
        return {"x": self.down[0](x) + middle, "top": x + top}

    def middle_down(self, x, before, after, deep):
        x = self.encoder[1](x, before, after)
        return {"x": self.down[1](x) + deep, "middle": x}

    def deep_down(self, x, before, after):
        x = self.encoder[2](x, before, after)
        surroundings = functional.avg_pool2d(functional.relu(x), 9, 1, 4, count_include_pad=False)
        return {"x": x + self.context(surroundings)}

    def deep_up(self, x, before, after, middle):
        return {"x": middle + _enlarge(self.up[1], self.decoder[2](x, before, after))}

    def middle_up(self, x, before, after, top):
        return {"x": top + _enlarge(self.up[0], self.decoder[1](x, before, after))}

    def top_up(self, x, before, after):
        return {"x": self.decoder[0](x, before, after)}

    def steer(self, x):
        """A link for each direction and a strength for each order, at each voxel of a 2 × 2 cell.

        It is trained only with a hint.
        """
        shifts = torch.tensor([1.0] * _CELL * NUM_LINKS + [4.5] * _CELL * NUM_ORDERS)
        head = self.weights
        logits = functional.conv2d(x, 1.5 * head.weight, 1.5 * head.bias - shifts)
        return {"x": torch.sigmoid(logits)}

    def read(self, x, size, near):
        """ln σ, ln of the error to expect in that, and the noise's correlation along z, y and x.

        It is trained only without a hint.
        """
        noise = self.noise(x + functional.relu(self.gauge(torch.cat([x, near], 1))))
        return {"x": torch.cat([noise[:, :1] + size.log(), noise[:, 1:2] - 1.5, noise[:, 2:]], 1)}


def _arguments(stage):
    return list(inspect.signature(stage).parameters)


def unpacked(weights):
    """The links and the strengths at each voxel, from what `steer` gives."""
    weights = functional.pixel_shuffle(weights, 2)
    return weights[:, :NUM_LINKS], STRONGEST * weights[:, NUM_LINKS:]


def _example():
    inputs = inputs_of(np.random.default_rng(0).random((2, 24, 24), np.float32), 0.0)
    return inputs._asdict() | {"hint": hint_of(inputs.size, None)}


class _Stage(nn.Module):
    """One stage as a module of its own, which ONNX needs."""

    def __init__(self, network, name):
        super().__init__()
        self.network = network
        self.name = name

    def forward(self, *tensors):
        return tuple(getattr(self.network, self.name)(*tensors).values())


def save(network, path):
    """Write a zip archive with an ONNX file for each stage. They take slices of any size."""
    tensors = {name: torch.from_numpy(array) for name, array in _example().items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name in (*STAGES, "steer", "read"):
            stage = getattr(network, name)
            tensors["before"] = tensors["after"] = tensors.get("x")
            inputs = {key: tensors[key].detach().clone() for key in _arguments(stage)}
            outputs = stage(*inputs.values())
            graph = _exported(_Stage(network, name), inputs, outputs)
            archive.writestr(zipfile.ZipInfo(f"{name}.onnx"), graph.SerializeToString())
            if name in STAGES:
                tensors |= outputs


def _exported(stage, inputs, outputs):
    """Its parameters are stored in half precision, and widened when it is read."""
    outputs = [OUTPUT_PREFIX + name for name in outputs]
    stream = io.BytesIO()
    torch.onnx.export(
        stage,
        tuple(inputs.values()),
        stream,
        input_names=list(inputs),
        output_names=outputs,
        dynamic_axes={x: {0: "z", 2: f"{x}_y", 3: f"{x}_x"} for x in (*inputs, *outputs)},
        opset_version=17,
        do_constant_folding=False,  # so that `load` finds every parameter under its name
        dynamo=False,
    )
    model = onnx.load_from_string(stream.getvalue())
    for tensor in model.graph.initializer:
        name = tensor.name
        values = onnx.numpy_helper.to_array(tensor).astype(np.float16)
        tensor.CopyFrom(onnx.numpy_helper.from_array(values, f"{name}.half"))
        cast = onnx.helper.make_node("Cast", [tensor.name], [name], to=onnx.TensorProto.FLOAT)
        model.graph.node.insert(0, cast)
    for node in model.graph.node:
        node.doc_string = ""
    return model


def load(network, path):
    """Take the parameters of an archive that `save` wrote."""
    state = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            for tensor in onnx.load_from_string(archive.read(member)).graph.initializer:
                name = tensor.name.removeprefix("network.").removesuffix(".half")
                state[name] = torch.tensor(onnx.numpy_helper.to_array(tensor))
    network.load_state_dict(state)
