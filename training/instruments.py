"""What many instruments would record of a scene: their noise, and what is done to it afterwards."""

import io
import math
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import fft, ndimage

from napari_nonconvex._energy.noise import rician_moments
from napari_nonconvex._image import gaussian_blur

from .framing import interpolation, part_of
from .scenes import between

_RIM = 4  # voxels that filters spoil, and that are cut off
# Ranges of a scene's contrast over the noise. Crowded scenes get the last three more often, since
# it is when they are bright that they are taken for noise.
_CONTRASTS = ((0.25, 12), (0.3, 8), (0.8, 10), (1, 15), (4, 80), (20, 600))
_BRIGHT = 18  # a scene's standard deviation over the noise's
_BRIGHTEST = (20, 800)


class Acquisition(NamedTuple):
    """In units of the noise's root mean square."""

    truth: np.ndarray  # the mean of all that could have been recorded
    image: np.ndarray
    sigma: np.ndarray  # at each voxel
    correlations: np.ndarray  # of the noise between neighbours, along z, y and x
    modelled: np.ndarray  # sigma as a noise model would give it, which knows nothing of blanks


def acquire_brightly(scenes, rng, shape):
    """With so much light that fine texture hides the noise, and is easily taken for it."""
    parts = [part_of(scenes[rng.integers(len(scenes))], scenes, rng, shape) for _ in range(4)]
    light = max((part.light for part in parts), key=_texturedness)
    light = light * np.float32(between(rng, *_BRIGHTEST) / light.std())
    detector = _gaussian if rng.random() < 0.4 else _photons
    truth, noise, sigma = detector(light, np.ones_like(light), rng)
    image = truth + noise
    if rng.random() < 0.4:
        step = between(rng, 0.02, 0.7) * np.quantile(sigma, 0.3)
        image = np.round(image / step) * step
    return _described(truth, image, sigma, rng)


def acquire_softly(scenes, rng, shape):
    """With a soft CT kernel's noise, which is the easiest to take for structure."""
    return acquire(
        [one for one in scenes if not one.is_crowded] or scenes, rng, shape, _soft_tomograph
    )


def acquire_densely(scenes, rng, shape):
    """Crowded structure that is about as strong as the noise, and often enlarged along with it."""
    crowded = [one for one in scenes if one.is_crowded] or scenes
    return acquire(crowded, rng, shape, contrasts=(0.8, 4), resampled_share=0.6)


def _texturedness(light):
    """How much fine detail there is all over, or 0 if that is as Gaussian as noise.

    Nothing could tell such texture from filtered noise, and the network must be sure of that.
    """
    detail = light - gaussian_blur(light, [1.5, 1.5])
    detail /= light.std()
    kurtosis = np.mean(detail**4) / (np.mean(detail**2) ** 2 + 1e-30)
    return np.quantile(np.abs(detail), 0.4) * (kurtosis > 3.3)


def acquire_speckled(scenes, rng, shape):
    """With texture that looks just like noise, so that only the hint can say that it is none."""
    plain = acquire(scenes, rng, shape)
    texture = gaussian_blur(_normal(rng, plain.truth), [between(rng, 0.2, 0.8)] * 2)
    texture *= np.float32(between(rng, 1.5, 30) / texture.std())
    return plain._replace(truth=plain.truth + texture, image=plain.image + texture)


def acquire(scenes, rng, shape, detector=None, contrasts=None, resampled_share=None):
    """One acquisition of a part of one of the scenes. What isn't given is drawn to suit it."""
    ndim = len(shape)
    scene = scenes[rng.integers(len(scenes))]
    # Crowded structure is the hardest to tell from noise that was resampled or compressed.
    odds = 2.5 if scene.is_crowded and ndim == 2 else 1
    zoom = np.ones(ndim)
    if is_resampled := rng.random() < (resampled_share or 0.12 * odds):
        zoom[:] = rng.choice([1, 2, 2, 2, rng.uniform(1.1, 3)])
        zoom[: ndim - 2] = rng.choice([1, 1, 1, zoom[0]])
    rims = np.array([1] * (ndim - 2) + [_RIM] * 2)
    scene = part_of(scene, scenes, rng, np.ceil((shape + 2 * rims) / zoom).astype(int))

    light = _exposed(scene, rng, contrasts)
    detector = detector or _detector(scene, rng)
    truth, noise, sigma = detector(light, _unevenness(rng, light), rng)
    if is_camera := detector in (_gaussian, _photons):
        noise, sigma = _sensor_faults(noise, sigma, rng)
    if is_resampled:
        truth, noise, sigma = _resampled(truth, noise, sigma, zoom, rng)
    elif is_camera and light.std() < _BRIGHT and rng.random() < (0.4 if ndim == 2 else 0.02):
        truth, noise = _demosaiced(truth, noise, rng)
    elif detector is _magnitude and rng.random() < 0.5:
        truth, noise = _band_limited(truth, noise, rng)
    elif is_camera and rng.random() < 0.2:
        truth, noise = _correlated(truth, noise, rng)

    box = tuple(slice(rim, rim + n) for rim, n in zip(rims, shape, strict=True))
    truth = truth[box]
    image = truth + noise[box]
    sigma = np.maximum(sigma[box], 1e-3 * sigma.mean())
    if not is_resampled and rng.random() < (0.1 * odds if ndim == 2 else 0.01):
        image = _compressed(image, rng)
    elif rng.random() < (0.2 if is_camera else 0.6):
        step = between(rng, *((0.04, 2.2) if is_camera else (0.03, 0.8))) * np.quantile(sigma, 0.3)
        image = np.round(image / step) * step
    return _described(truth, image, sigma, rng)


def _described(truth, image, sigma, rng):
    """With the level and the correlations that the noise has ended up with, and perhaps blanks."""
    white = np.clip((image - truth) / sigma, -30, 30)
    power = np.mean(white**2) + 1e-12
    sigma = sigma * math.sqrt(power)
    correlations = np.zeros(3)
    for axis in range(-image.ndim, 0):
        correlations[axis] = 1 - np.mean(np.diff(white, axis=axis) ** 2) / (2 * power)
    modelled = _modelled(truth, image, sigma, rng)
    truth, image, sigma = _blanked(truth, image, sigma, rng)
    unit = math.sqrt(np.mean(sigma**2))
    factor = (-1 if rng.random() < 0.12 else 1) / unit
    origin = image.mean()
    parts = (truth - origin) * factor, (image - origin) * factor, sigma / unit
    return Acquisition(*map(np.float32, (*parts, correlations, modelled / unit)))


def _modelled(truth, image, sigma, rng):
    """The level from a blur of the noisy image, with the wrong slope, or too wide at a seam."""
    variance = sigma**2
    slope = np.mean((truth - truth.mean()) * variance) / (truth.var() + 1e-12)
    noisy = gaussian_blur(np.float32(variance + slope * (image - truth)), [1.5, 1.5])
    variance = np.maximum(noisy, max(variance.min(), 0.01 * variance.mean()))
    kind = rng.random()
    if kind < 0.1:
        variance = gaussian_blur(variance, [between(rng, 3, 12)] * 2)
    elif kind < 0.17:
        variance = ndimage.maximum_filter(variance, int(between(rng, 5, 33)), axes=(-2, -1))
    steepness = 0 if rng.random() < 0.08 else rng.normal(0.95, 0.15)
    return np.sqrt(variance.mean() * (variance / variance.mean()) ** steepness)


def _exposed(scene, rng, contrasts):
    """The scene's light in units of the noise, which must drown the scene's own."""
    light = scene.light
    if light.ndim == 3 and not scene.scanner and rng.random() < 0.1:  # a lamp that flickers
        flicker = rng.normal(0, between(rng, 0.02, 1), (len(light), 1, 1))
        light = (light + light.std() * rng.choice([0, 5])) * np.exp(flicker, dtype=np.float32)
    first = 3 if scene.is_crowded and rng.random() < 0.55 else 0
    contrast = between(rng, *(contrasts or _CONTRASTS[rng.integers(first, len(_CONTRASTS))]))
    unit = light.std() + 0.15 * light.mean()
    light = light * np.float32(min(contrast / unit, 0.4 / (scene.noise + 1e-30)))
    return _mottled(light, rng) if light.std() > _BRIGHT and rng.random() < 0.5 else light


def _detector(scene, rng):
    if scene.scanner:
        chances = {"mri": (0.15, 0.05, 0.75, 0.05), "ct": (0.1, 0.05, 0.15, 0.7)}[scene.scanner]
    elif scene.is_sharp:
        chances = (0.45, 0.15, 0.3, 0.1)
    else:
        chances = (0.2, 0.63, 0.11, 0.06) if scene.light.ndim == 2 else (0.15, 0.53, 0.25, 0.07)
    detector = (_gaussian, _photons, _magnitude, _tomograph)[rng.choice(4, p=chances)]
    # Among crowded structure, a soft kernel's noise could not be told from more of the same.
    is_soft = detector is _tomograph and not scene.is_crowded and rng.random() < 0.45
    return _soft_tomograph if is_soft else detector


def _mottled(light, rng):
    """With a faint, fine and Gaussian texture, which only a bright image shows above its noise."""
    texture = _normal(rng, light)
    if light.ndim == 2 and rng.random() < 0.3:
        texture = _demosaiced(light, texture, rng)[1]
    texture = gaussian_blur(np.float32(texture), [between(rng, 0.55, 0.9)] * light.ndim)
    texture *= (light / light.mean() + between(rng, 0.1, 3)) ** rng.choice([0, 0.5])
    light = light + texture * (between(rng, 0.4, min(light.std() / 8, 15)) / texture.std())
    return light - light.min()


def _ramp(rng, shape):
    """A slope or a bowl across the box, of about unit size."""
    axes = np.ix_(*(np.linspace(-1, 1, n, dtype=np.float32) * min(n / 64, 1) ** 0.5 for n in shape))
    return sum(rng.normal() * x + 0.4 * rng.normal() * x * x for x in axes)


def _unevenness(rng, light):
    """A factor on the noise, as from flat-fielding, coils, depth, stitching or quiet air."""
    kind = rng.random()
    if kind < 0.67:
        return np.ones_like(light)
    if kind < 0.84:
        return np.exp(rng.uniform(0.15, 0.6) * _ramp(rng, light.shape))
    if kind < 0.96:
        ramp = _ramp(rng, light.shape)
        if rng.random() < 0.6:  # a seam along an axis
            ramp = np.indices(light.shape)[rng.integers(light.ndim)]
        return np.where(ramp > np.quantile(ramp, rng.uniform(0.15, 0.85)), 1, between(rng, 0.15, 1))
    body = gaussian_blur(light, [2.5] * light.ndim)
    return np.where(body > np.quantile(body, rng.uniform(0.1, 0.5)), 1, between(rng, 0.04, 0.6))


def _normal(rng, like):
    return rng.standard_normal(like.shape, np.float32)


def _gaussian(light, uneven, rng):
    return light, uneven * _normal(rng, light), uneven


def _photons(light, uneven, rng):
    """Shot noise over a background, with a multiplier's excess noise and a camera's read noise."""
    if is_on_black := rng.random() < 0.18:  # as in a confocal image of beads
        light = np.maximum(light - np.quantile(light, rng.uniform(0, 0.85)), 1e-3 * light.mean())
        truth = light
    else:
        truth = light + between(rng, 0.01, 3) * light.mean()
        truth = truth + rng.choice([0, between(rng, 0.2, 10)])
    gain = uneven**2 / truth.mean()  # for a mean variance of 1
    counts = rng.poisson(truth / gain).astype(np.float32)
    variance = gain * truth
    if is_on_black and rng.random() < 0.5:  # a photon counter
        return truth, gain * counts - truth, np.sqrt(variance)
    if excess := rng.choice([0, 0, 0.3, 1]):
        counts = rng.gamma(counts / excess + 1e-9, excess)
        variance = variance * (1 + excess)
    read = between(rng, 0.02, 1) * math.sqrt(variance.mean()) * (rng.random() < 0.6) * uneven
    pixels = np.exp(rng.uniform(0.2, 0.7) * _normal(rng, light)) if rng.random() < 0.25 else 1
    noise = gain * counts - truth + read * pixels * _normal(rng, light)
    sigma = np.sqrt(variance + read**2 * np.mean(np.square(pixels)))
    return truth, noise, sigma


def _magnitude(light, uneven, rng):
    """MRI: the root of the sum of squares over some coils, with air around the body at times."""
    if rng.random() < 0.5:
        light = np.maximum(light - np.quantile(light, rng.uniform(0, 0.5)), 0)
    else:
        light = light + between(rng, 0.1, 4) * light.mean()
    coils = int(rng.choice([1, 1, 1, 2, 4, 8, 16]))
    amplitude = light / uneven
    rest = 2 * rng.standard_gamma(coils - 0.5, light.shape, np.float32)
    image = np.sqrt((amplitude + _normal(rng, light)) ** 2 + rest)
    means, variances = rician_moments(coils)
    variance = np.interp(amplitude**2, means**2 + variances - 2 * coils, variances)
    mean = np.sqrt(amplitude.astype(float) ** 2 + 2 * coils - variance)
    return mean * uneven, (image - mean) * uneven, np.sqrt(variance) * uneven


def _tomograph(light, uneven, rng):
    """CT: a ramp filter under a window in each slice, and streaks along the densest paths."""
    ky, kx = np.ix_(fft.fftfreq(light.shape[-2]), fft.rfftfreq(light.shape[-1]))
    radius = np.hypot(ky, kx)
    angle = np.arctan2(ky, kx)
    window = np.exp(-((radius / rng.uniform(0.14, 0.6)) ** rng.uniform(2, 4)))
    streaks = np.exp(rng.uniform(0, 1.5) * np.cos(2 * angle + rng.uniform(0, 7)))
    noise = fft.irfft2(
        fft.rfft2(_normal(rng, light)) * np.sqrt(radius * streaks) * window, light.shape[-2:]
    )
    widths = [between(rng, 0.15, 0.9)] * (light.ndim - 2)
    noise = gaussian_blur(noise, [*widths, 0.1, 0.1])
    light = gaussian_blur(light, [*widths, *[rng.uniform(0.4, 1.1)] * 2])
    return light, uneven * noise / noise.std(), uneven


def _soft_tomograph(light, uneven, rng):
    """CT with a soft kernel or an iterative reconstruction, or any image that was smoothed."""
    width = between(rng, 0.6, 1.6)
    between_slices = [between(rng, 0.15, 0.9)] * (light.ndim - 2)
    noise = gaussian_blur(_normal(rng, light), [*between_slices, width, width])
    noise -= rng.choice([0, rng.random()]) * gaussian_blur(noise, [2 * width] * 2)
    light = gaussian_blur(light, [*between_slices, *[width * between(rng, 0.4, 1.4)] * 2])
    return light, uneven * noise / noise.std(), uneven


def _band_limited(truth, noise, rng):
    """MRI from a part of k-space, which is often narrower along one axis. Its edges ring."""
    cutoffs = rng.uniform(0.5, 1.15, noise.ndim)  # 1 is Nyquist's frequency
    if rng.random() < 0.3:
        cutoffs[:] = cutoffs[0]
    if rng.random() < 0.7:  # slices that were excited one by one
        cutoffs[: noise.ndim - 2] = np.inf
    k = np.ix_(*(np.arange(n) / n / c for n, c in zip(noise.shape, cutoffs, strict=True)))
    steepness = between(rng, 4, 16)
    norm = rng.choice([2, 4, steepness])  # from a round window to a square one
    gain = np.exp(-(sum(x**norm for x in k) ** (steepness / norm)))
    gain = np.float32(gain * np.exp(-rng.uniform(0, 0.6) * sum(x * x for x in k)))
    truth, filtered = (fft.idctn(fft.dctn(np.float32(x)) * gain) for x in (truth, noise))
    return truth, filtered * (noise.std() / (filtered.std() + 1e-12))


def _sensor_faults(noise, sigma, rng):
    level = float(np.sqrt(np.mean(sigma**2)))
    if rng.random() < 0.1:  # banding
        shape = list(noise.shape)
        band = between(rng, 0.1, 1.1) * level
        shape[rng.choice([-1, -1, -2])] = 1
        noise = noise + band * rng.standard_normal(shape)
        sigma = np.hypot(sigma, band)
    if rng.random() < 0.02:  # warm pixels
        warmth = between(rng, 1, 4) * level
        noise = noise + (rng.random(noise.shape) < 0.002) * rng.exponential(warmth, noise.shape)
    return noise, sigma


def _correlated(truth, noise, rng):
    """Filtered by electronics or by software, perhaps over a white floor.

    Such filters pass the lower frequencies evenly. Coarser noise over a white floor is left out: it
    can't be told from dense structure, which the network would then learn to erase.
    """
    truth = truth.astype(np.float32)
    noise = noise.astype(np.float32)
    along = np.array([(1, 1, 1), (0, 1, 1), (0, 1, 1), (0, 1, 1), (0, 0, 1), (0, 1, 0)])
    along = along[rng.integers(len(along)), -noise.ndim :] * rng.lognormal(0, 0.07, noise.ndim)
    if is_sharp := rng.random() < 0.65:
        cutoff, steepness = rng.uniform(0.45, 1), between(rng, 3, 12)  # 1 is Nyquist's frequency
        k = np.ix_(
            *(a * np.arange(n) / n / cutoff for a, n in zip(along, noise.shape, strict=True))
        )
        norm = rng.choice([2, steepness])  # a round or a square window
        gain = np.exp(-(sum(x**norm for x in k) ** (steepness / norm)))
        gain = gain * np.exp(-rng.uniform(0, 0.9) * np.sqrt(sum(x * x for x in k)))
        filtered = fft.idctn(fft.dctn(noise) * gain.astype(np.float32))
        width = 0.5 / cutoff
    else:
        width = rng.uniform(0.3, 0.8)
        filtered = gaussian_blur(noise, width * along + 0.05)
    filtered *= noise.std() / (filtered.std() + 1e-12)
    if rng.random() < (0.7 if is_sharp else 0.3):
        filtered += between(rng, 0.08, 0.5) * noise * rng.choice(np.float32([-1, 1]), noise.shape)
    return gaussian_blur(truth, width * along * rng.uniform(0.7, 2) + 0.05), filtered


def _demosaiced(truth, noise, rng):
    """A colour camera's channel: luminance without the mosaic's frequencies, and smooth chroma."""
    ky, kx = np.ix_(*(np.arange(n, dtype=np.float32) / n for n in noise.shape[-2:]))
    norm = rng.uniform(1.1, 2)
    cutoff = rng.uniform(0.65, 0.95)
    steepness = between(rng, 4, 10)
    radius = (ky**norm + kx**norm) ** (1 / norm)
    # Red and blue have half as many pixels as green, and so much more of the chroma's noise.
    strength = rng.uniform(0, 0.6) if rng.random() < 0.4 else rng.uniform(0.6, 2.2)
    chroma = strength * np.exp(-((radius / rng.uniform(0.12, 0.4)) ** 2))
    gain = (1 + chroma) * np.exp(-((radius / cutoff) ** steepness))
    filtered = fft.idctn(fft.dctn(noise, axes=(-2, -1)) * gain, axes=(-2, -1))
    filtered *= noise.std() / (filtered.std() + 1e-12)
    filtered += between(rng, 0.06, 0.4) * noise * rng.choice(np.float32([-1, 1]), noise.shape)
    return gaussian_blur(truth.astype(np.float32), [rng.uniform(0.6, 1.4)] * 2), filtered


def _resampled(truth, noise, sigma, zoom, rng):
    """Enlarged or registered by interpolation, or zero-filled as in MRI."""
    order = int(rng.choice([0, 1, 1, 3, 3, -1]))
    results = [truth, noise, sigma]
    for axis, factor in enumerate(zoom):
        n = truth.shape[axis]
        if factor == 1 and axis < truth.ndim - 2:
            continue
        places = (
            np.arange(math.ceil(n * factor)) / factor * rng.choice([1, 1, 0.98]) - rng.random() / 2
        )
        matrices = [interpolation(n, places, each) for each in (order, order, min(abs(order), 1))]
        pairs = zip(results, matrices, strict=True)
        results = [np.moveaxis(np.tensordot(m, x, (1, axis)), 0, axis) for x, m in pairs]
    return results


def _compressed(image, rng):
    low = image.min()
    unit = max(np.ptp(image) / 255, between(rng, 0.05, 0.3))
    rows = ((image - low) / unit).round().astype(np.uint8)
    stream = io.BytesIO()
    shift = rng.integers(8, size=2)  # of the blocks
    rows = np.pad(rows.reshape(-1, image.shape[-1]), [(n, 0) for n in shift], mode="reflect")
    Image.fromarray(rows).save(stream, "JPEG", quality=int(rng.integers(40, 96)))
    return np.asarray(Image.open(stream))[shift[0] :, shift[1] :].reshape(image.shape) * unit + low


def _blanked(truth, image, sigma, rng):
    """Padded or masked with one value, or saturated."""
    kind = rng.random()
    faint = 0.02 * sigma.mean()
    if kind < 0.08:
        shape = (
            _ramp(rng, image.shape)
            if kind < 0.04
            else -gaussian_blur(np.float32(truth), [1.5] * truth.ndim)
        )
        blank = shape > np.quantile(shape, rng.uniform(0.4, 0.9))
        value = truth.min() - rng.choice([0, between(rng, 0.1, 5)]) * np.ptp(truth)
        return (
            np.where(blank, value, truth),
            np.where(blank, value, image),
            np.where(blank, faint, sigma),
        )
    if kind < 0.11:
        top = np.quantile(image, rng.uniform(0.85, 0.995))
        sigma = np.where(truth > top + sigma, faint, sigma)
        return np.minimum(truth, top), np.minimum(image, top), sigma
    return truth, image, sigma
