"""The noise as plain differences show it, along the directions in which the network finds no edge.

The network expects bright things to be noisy, and reads them so where it can't tell. These don't.
"""

import numpy as np

from ..._base import Array
from ..._image.filters import directions
from ..network import STRONGEST, Prediction


def along_links(padded: Array, found: Prediction) -> Array:
    """At every other voxel: the size of second differences, their intensity, and their weight.

    `padded` is the whole image, with a mirrored rim of one voxel.
    """
    axes, corner = tuple(range(padded.ndim)), (0,) * padded.ndim

    def beside(direction: Array) -> Array:
        spans = zip(found.box, 1 + direction, strict=True)
        return padded[tuple(slice(s.start + k, s.stop + k, 2) for s, k in spans)]

    here, strength = (
        beside(np.array(corner)),
        STRONGEST * sum(w[corner] for w in found.weights[-3:]),
    )
    sums = np.zeros((3, *here.shape), np.float32)
    for direction, link in zip(np.array(directions(len(axes))), found.weights, strict=False):
        behind = np.roll(link[*np.abs(direction)], np.maximum(direction, 0), axes)
        pull = np.minimum(link[corner], behind) * strength
        weight, ends = np.square(pull / (1 + pull)), beside(direction) + beside(-direction)
        sums += [weight * np.abs(ends - 2 * here), weight * (ends + here) / 3, weight]
    sums[:2] /= sums[2] + 1e-30
    return sums
