"""The objects of one restored frame: the best level line around each, and cuts where they touch.

Lengths are in diameters of a typical object. The constants were chosen on fluorescent nuclei and
on drawn ellipsoids, in 2-D and 3-D.
"""

import numpy as np
from scipy import ndimage
from skimage.measure import label
from skimage.morphology import local_maxima, reconstruction
from skimage.segmentation import watershed

from .._base import Array, checkpoint
from .._kernels.level_sets import best_sets, max_tree

_BLUR = 0.045  # evens out an object's texture
_SURROUND, _SHARPENING = 0.2, 3.0  # an unsharp mask, which deepens the gaps between objects
_SMALLEST, _LARGEST = 0.4, 3.0  # of an object, or of a clump of them
_BACKGROUND = 4.0  # what is wider than this is background
_PEDESTAL = 0.05  # of the brightest objects; keeps the square root from raising the background
_SURFACE = 0.8  # at 1, the bright patches within a dim object would outscore the whole
_FAINTEST = 0.2  # of the typical line's strength
# Two peaks are two objects if the pass between them is below this share of the lower.
_NECK = 0.9
_CLUMP, _NECK_IN_CLUMP = 1.3, 0.96  # what has this many objects' volume is cut more readily
_TEXTURE = 0.1  # a dark patch narrower than this, such as a nucleolus, is no reason for a cut
_OUTLIER = 2.0  # times the upper quartile of the examples: the most that the standard can be
_NUM_LEVELS = 256


def find_objects(
    u: Array, known: Array, cores: Array, examples: Array, size: float, spacing: tuple[float, ...]
) -> Array:
    """Labels from 1 for the bright objects that touch `cores`, within the `known` voxels.

    `examples` are the indices of typical objects, (axis, object). These set the standard of
    brightness, which debris therefore does not.
    """
    widths = size / np.array(spacing)  # the diameter in voxels, along each axis
    u = _above_background(u, examples, widths)
    inside = _inside_best_lines(u, examples, widths, spacing) & ~_debris(u, widths, spacing)
    labels = _split(inside, u, widths, spacing) * known
    is_kept = np.bincount(labels.ravel()) >= _voxels_in(_SMALLEST * widths, u.shape)
    is_kept &= np.bincount(labels[cores], minlength=len(is_kept)) > 0
    is_kept[0] = False
    return np.asarray((np.cumsum(is_kept) * is_kept)[labels])


def _above_background(u: Array, examples: Array, widths: Array) -> Array:
    """A white top-hat with a smoothed background, in units of the brightest objects."""
    box = [int(min(_BACKGROUND * w, 2 * n)) | 1 for w, n in zip(widths, u.shape, strict=True)]
    background = ndimage.grey_opening(_blurred(u, _SURROUND * widths), box)
    u = _blurred(u, _BLUR * widths) - ndimage.uniform_filter(background, box)
    u = np.maximum(u - np.percentile(u, 5), 0)
    share = _voxels_in(widths, u.shape) / 4 / u.size  # what the core of one object fills
    most = _OUTLIER * _upper_quartile(u[*examples])
    return np.asarray(u / (min(np.quantile(u, 1 - share) or u.max() or 1, most)))


def _upper_quartile(examples: Array) -> float:
    """Infinite if there are none to go by."""
    return float((examples.size and np.quantile(examples, 0.75, method="lower")) or np.inf)


def _debris(u: Array, widths: Array, spacing: tuple[float, ...]) -> Array:
    """What is brighter than any object and too large to be one. Its texture would pass for many."""
    lumps = ndimage.label(_filled(u > 1, spacing))[0]
    is_debris = np.bincount(lumps.ravel()) > _voxels_in(_LARGEST * widths, u.shape) / 2
    is_debris[0] = False
    reach = 2 * np.ceil(_BLUR * widths).astype(int) + 1
    return np.asarray(ndimage.maximum_filter(is_debris[lumps], reach))


def _inside_best_lines(
    u: Array, examples: Array, widths: Array, spacing: tuple[float, ...]
) -> Array:
    """The disjoint upper level sets whose lines have the most slope in all."""
    sharp = np.maximum(u + _SHARPENING * (u - _blurred(u, _SURROUND * widths)), 0)
    root = np.sqrt(sharp + _PEDESTAL) - _PEDESTAL**0.5  # gives dim objects a fairer share
    levels = np.rint(_NUM_LEVELS * root).clip(0, 2**16 - 1).astype(np.uint16)
    tree = max_tree(levels, slope_of(root, spacing), spacing)
    fewest, usual, most = (_voxels_in(k * widths, u.shape) for k in (_SMALLEST, 1, _LARGEST))
    # About a ball's surface stands for the line's length, so that a ragged line gains nothing.
    score = tree.slope * tree.volume ** (1 - _SURFACE / u.ndim)
    owner = best_sets(tree.parent, score * (fewest <= tree.volume) * (tree.volume <= most))
    taken = owner >= 0
    if not taken.any():
        return np.zeros(u.shape, bool)
    # A speck needs a steeper line than a whole object does.
    strength = (tree.slope * np.sqrt(np.minimum(tree.volume / usual, 1)))[owner[taken]]
    strengths = np.zeros(u.shape, np.float32)
    strengths.flat[tree.voxels[taken]] = strength
    most = _OUTLIER * _upper_quartile(strengths[*examples])
    usual_lines = strength[strength <= 2 * most]
    # Faint lines have no say.
    typical = np.sqrt(np.sum(usual_lines**4) / np.sum(usual_lines**2))
    return np.asarray(strengths > _FAINTEST * min(typical, most))


def _split(inside: Array, u: Array, widths: Array, spacing: tuple[float, ...]) -> Array:
    """Cut each clump where it is narrow or dark, by a watershed of its depth times √u."""
    clumps, _ = ndimage.label(_filled(inside, spacing))
    labels = np.zeros(u.shape, np.int32)
    count = 0
    for number, tight in enumerate(ndimage.find_objects(clumps), 1):
        box = tuple(slice(max(side.start - 2, 0), side.stop + 2) for side in tight)
        clump = clumps[box] == number
        depth = _blurred(ndimage.distance_transform_edt(clump, spacing), 1 / np.array(spacing))
        height = depth * np.sqrt(_blurred(u[box], _TEXTURE * widths)) * clump
        neck = _NECK_IN_CLUMP if clump.sum() > _CLUMP * _voxels_in(widths, u.shape) else _NECK
        seeds = label(local_maxima(reconstruction(neck * height, height)))
        parts = np.maximum(watershed(-height, seeds, mask=clump)[clump], 1)
        labels[box][clump] = count + parts
        count += parts.max()
    return labels


def _filled(inside: Array, spacing: tuple[float, ...]) -> Array:
    """Without holes in any slice, since a nucleolus may reach through a flat nucleus."""
    if inside.ndim == 1:  # the gap between two objects would pass for a hole
        return inside
    is_across = is_across_slices(inside.shape, spacing)
    cross = ndimage.generate_binary_structure(inside.ndim, 1)
    in_slice = cross[*(slice(1, 2) if each else slice(None) for each in is_across)]
    return np.asarray(ndimage.binary_fill_holes(inside, in_slice))


def is_across_slices(shape: tuple[int, ...], spacing: tuple[float, ...]) -> Array:
    """For each axis, whether it is a stack's coarsest, or else its shortest."""
    coarsest = np.lexsort(np.array([shape, np.negative(spacing)]))[0]
    return np.asarray((np.arange(len(shape)) == coarsest) & (len(shape) == 3))


def _blurred(u: Array, widths: Array) -> Array:
    checkpoint()
    return np.asarray(ndimage.gaussian_filter(u, np.minimum(widths, u.shape)))


def slope_of(u: Array, spacing: tuple[float, ...]) -> Array:
    squares = (np.gradient(u, float(h), axis=k) ** 2 for k, h in enumerate(spacing))
    return np.asarray(np.sqrt(sum(squares)))


def _voxels_in(widths: Array, shape: tuple[int, ...]) -> float:
    """In a ball of these diameters, as far as the frame has room for it."""
    ball = (1, np.pi / 4, np.pi / 6)[len(shape) - 1]
    return float(ball * np.prod(np.clip(widths, 1, shape)))
