"""Forecasts against closed forms, and against spots that are planted in the whole image."""

from concurrent.futures import CancelledError

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, ndimage

from napari_nonconvex import assess, psfs, restore

FWHM = 2 * np.sqrt(2 * np.log(2))
# Tikhonov's model, a linear filter whose transfer function is 1 / (1 + weight·|D|²).
LINEAR = {"potential": {"name": "quadratic", "scale": 1}, "noise": {"name": "gaussian", "sigma": 1}}


def transfer(weight, spacing, n=64):
    grids = np.ix_(*[2 * np.pi * fft.fftfreq(n)] * len(spacing))
    return 1 / (
        1 + weight * sum((2 - 2 * np.cos(w)) / h**2 for w, h in zip(grids, spacing, strict=True))
    )


def filtered_share(gains, widths):
    offsets = fft.fftfreq(len(gains), 1 / len(gains))
    power = np.prod(
        np.meshgrid(
            *[abs(fft.fft(0.5 ** (2 * offsets / w) ** 2)) ** 2 for w in widths], indexing="ij"
        ),
        0,
    )
    return np.sum(gains * power) / power.sum()


def lattice(shape, width, height, pitch=28):
    points = np.zeros(shape)
    points[tuple(slice(min(12, n // 2), None, pitch) for n in shape)] = 1
    spots = ndimage.gaussian_filter(points, np.divide(width, FWHM), mode="constant")
    return spots * height / spots.max()


def planted_share(f, spots, recorded=None, **options):
    change = restore(f + (spots if recorded is None else recorded), **options).image
    change -= restore(f, **options).image
    return np.sum(change * spots) / np.sum(spots**2)


@pytest.mark.usefixtures("small_sample")
@pytest.mark.parametrize("shape", [(3000,), (150, 150), (20, 50, 50)])
def test_a_linear_filter_keeps_and_leaves_what_its_transfer_function_says(rng, shape):
    found = assess(rng.normal(size=shape), 1.0, **LINEAR)
    gains = transfer(1, [1] * len(shape))
    for width in (1, 2.5, 4, 8):
        expected = filtered_share(gains, [width] * len(shape))
        assert_allclose([found.kept(width, h) for h in (-2, 0.5, 30)], expected, atol=0.06)
    assert found.noise_left == pytest.approx(np.sqrt(np.mean(gains**2)), rel=0.12)


def test_thick_slices_also_get_spots_within_one_slice(rng):
    spacing = (1, 1, 1.6)
    found = assess(rng.normal(size=(50, 50, 20)), 1.0, spacing=spacing, unit="mm", **LINEAR)
    expected = filtered_share(transfer(1, spacing), [3, 3, 0.1])
    assert found.kept(3, 5, kind="thin") == pytest.approx(expected, abs=0.05)
    assert "mm deep" in str(found)
    assert "within one slice" in str(found)


def test_total_variation_keeps_more_of_higher_spots_and_states_the_limit(rng):
    f = rng.normal(100, 10, (140, 140))
    options = {"weight": 15.0, "potential": "tv"}
    found = assess(f, spacing=0.1, unit="um", **options)
    for width, height in [(2.5, 20), (2.5, 100), (6, -30)]:
        expected = planted_share(f, lattice(f.shape, width, height), **options)
        assert found.kept(width, height) == pytest.approx(expected, abs=0.08)
    limit = found.limit(3, where="specimen")
    assert planted_share(f, lattice(f.shape, 3, limit), **options) == pytest.approx(0.8, abs=0.05)
    said = (
        f"spots 0.3 µm wide keep 80% of their contrast above a height of {float(f'{limit:.2g}'):g} "
    )
    assert said in str(found)


def test_the_automatic_model_on_a_real_image(data_folder):
    f = tifffile.imread(data_folder / "pairs/confocal_nuclei_noisy.tif")[:256, :256] * 1.0
    found = assess(f)
    for width, height in [(2.5, 9), (5, -6)]:
        expected = planted_share(f, lattice(f.shape, width, height))
        assert found.kept(width, height) == pytest.approx(expected, abs=0.15)


def test_the_noise_that_is_left_is_that_between_two_exposures(rng):
    truth = np.kron(rng.uniform(20, 200, (5, 5)), np.ones((24, 24)))
    first, second = rng.normal(truth, 10, (2, *truth.shape))
    options = {"weight": 8.0, "potential": "tv"}
    change = restore(first, **options).image - restore(second, **options).image
    expected = change.std() / np.std(first - second)
    assert assess(first, **options).noise_left == pytest.approx(expected, abs=0.05)


def test_a_small_specimen_is_told_from_its_background(rng):
    """Photon noise makes the same spot harder to keep on a bright cell."""
    truth = np.full((400, 400), 4.0)
    truth[300:364, 40:104] = 400
    f = rng.poisson(truth) * 1.0
    noise = {"name": "poisson", "sigma": 4, "gain": 1, "read_noise": 0, "offset": 0}
    options = {"weight": 6.0, "potential": "tv", "noise": noise}
    found = assess(f, **options)
    for where, is_inside in {"specimen": truth > 4, "background": truth == 4}.items():
        spots = (lattice(f.shape, 3, 30, 17) * is_inside)[250:, :150]
        expected = planted_share(f[250:, :150], spots, **options)
        assert found.kept(3, 30, where=where) == pytest.approx(expected, abs=0.12)
    assert found.kept(3, 30, where="specimen") < found.kept(3, 30) - 0.3


@pytest.mark.usefixtures("small_sample")
def test_under_a_psf_the_spots_are_blurred_first(rng):
    psf = psfs.gaussian((1.5, 1.5))
    f = rng.normal(100, 2, (120, 120))
    options = {"psf": psf, "order": "deblurred"}
    found = assess(f, **options)
    for width, height in [(3, 60), (6, 20)]:
        spots = lattice(f.shape, width, height)
        expected = planted_share(f, spots, ndimage.convolve(spots, psf), **options)
        assert found.kept(width, height) == pytest.approx(expected, abs=0.12)
    assert "the blur alone leaves" in str(found)


@pytest.mark.usefixtures("small_sample")
def test_a_series_keeps_less_of_a_brief_event_than_of_a_lasting_spot(rng):
    f = rng.normal(100, 10, (12, 56, 56))
    found = assess(f, series_axis=0)
    events = np.zeros(f.shape)
    for frame in (2, 6, 10):
        events[frame] = np.roll(lattice(f.shape[1:], 3, 20), 2 * frame, (0, 1))
    brief = found.kept(3, 20, kind="brief")
    assert brief == pytest.approx(planted_share(f, events, series_axis=0), abs=0.15)
    assert brief < found.kept(3, 20)


@pytest.mark.usefixtures("small_sample")
class TestKindsOfInput:
    TV = {"weight": 15.0, "potential": "tv", "noise": {"name": "gaussian", "sigma": 10}}  # noqa: RUF012

    @pytest.fixture
    def f(self, rng):
        return rng.normal(100, 10, (80, 80))

    def test_it_is_seeded_and_the_same_for_a_lazy_array(self, f):
        first = assess(f, **self.TV)
        second = assess(da.from_array(f, 32), num_workers=3, **self.TV)
        assert (first.kept(3, 30), first.noise_left) == (second.kept(3, 30), second.noise_left)

    def test_more_smoothing_keeps_less_and_leaves_less(self, f):
        less, more = (assess(f, smoothing=factor, **self.TV) for factor in (0.3, 1))
        assert more.kept(3, 30) < less.kept(3, 30) - 0.2
        assert more.noise_left < less.noise_left - 0.2

    def test_each_channel_has_its_own_figures(self, f):
        options = {"axes": (1, 2), "separate_axes": 0, "potential": "tv"}
        found = assess(np.stack([f, 100 * f, 0 * f]), [15, 1500, 0], **options)
        assert found.kept(3, 3000, channel=1) == pytest.approx(
            found.kept(3, 30, channel=0), abs=0.03
        )
        assert found.kept(3, 1, channel=2) == pytest.approx(1, abs=0.01)
        assert len(found.noise_left) == len(str(found).splitlines()) == 3
        with pytest.raises(ValueError, match="channel must be from 0 to 2"):
            found.kept(3, 30)

    def test_only_what_a_mask_marks_counts(self, f):
        wide = np.concatenate([f, 50 * f], axis=1)
        found = assess(wide, mask=np.arange(160) < 80, **self.TV)
        assert found.kept(3, 30) == pytest.approx(assess(f, **self.TV).kept(3, 30), abs=0.1)
        assert_array_equal(np.isnan(found.removed).all(axis=0), np.arange(160) >= 80)

    def test_spots_leave_the_copies_of_an_enlarged_image_alike(self, f):
        """If they didn't, they would switch the denoising off, and seem to be kept whole."""
        assert assess(np.kron(f[:50, :50], np.ones((2, 2)))).kept(4, 8) < 0.5

    @pytest.mark.parametrize("shape", [(2, 2), (1, 40), (9, 1, 11), (3, 5, 4)])
    def test_without_smoothing_all_is_kept_however_small_the_image(self, rng, shape):
        found = assess(rng.normal(size=shape), 0.0, axes=range(len(shape)))
        assert found.kept(2, 1) == pytest.approx(1, abs=0.03)

    def test_the_noise_that_is_left_is_measured_where_the_specimen_is(self, rng):
        f = rng.normal(0, 1, (88, 176))
        f[30:50, 30:50] += 500
        assert 0 < assess(f, **self.TV).noise_left < 0.5

    def test_a_callback_sees_progress_and_cancels(self, f):
        with pytest.raises(CancelledError):
            assess(f, callback=lambda progress: progress.stage == "Assessing", **self.TV)

    def test_bad_arguments_are_named(self, f):
        found = assess(f, **self.TV)
        for call, name in [
            (lambda: found.kept(0, 1), "width"),
            (lambda: found.kept(2, np.nan), "height"),
            (lambda: found.kept(2, 1, kind="brief"), "kind"),
            (lambda: found.limit(2, where="air"), "where"),
            (lambda: assess(f, spacing=1, unit="s"), "unit"),
            (lambda: assess(f, unit="mm"), "spacing"),
        ]:
            with pytest.raises(ValueError, match=name):
                call()


@pytest.mark.usefixtures("small_sample")
class TestWhatWasRemoved:
    STEP = np.kron([[0.0, 1.0]], np.ones((90, 50)))

    def halves(self, found):
        return found.removed[10:-10, 10:40], found.removed[10:-10, 60:-10]

    def test_photon_noise_draws_no_outline(self, rng):
        dark, bright = self.halves(assess(rng.poisson(10 + 990 * self.STEP)))
        assert_allclose([dark.std(), bright.std()], 1, atol=0.2)

    def test_a_rician_bias_is_no_loss(self, rng):
        f = np.hypot(rng.normal(200 * self.STEP, 10), rng.normal(0, 10, self.STEP.shape))
        air, _ = self.halves(assess(f, 30.0, potential="tv", noise={"name": "rician", "sigma": 10}))
        assert abs(air.mean()) < 0.1
        assert air.std() == pytest.approx(1, abs=0.1)

    def test_nor_is_the_blur(self, rng):
        f = rng.normal(ndimage.gaussian_filter(100 + 300 * self.STEP, 2), 3)
        found = assess(
            f, psf=psfs.gaussian((2, 2)), order="deblurred", noise={"name": "gaussian", "sigma": 3}
        )
        assert np.abs(found.removed.mean(axis=0)).max() < 1.5  # the blur is 30 times the noise

    def test_the_mask_is_where_the_bound_has_put_structure_back(self, rng):
        f = rng.normal(0, 1, (80, 80))
        f[10:30, 10:30] += 6 * (-1) ** np.arange(20)
        found = assess(f, 30.0, bound=1.8, **LINEAR)
        assert found.put_back[10:30, 10:30].all()
        assert not found.put_back[40:].any()
        assert not assess(f, 30.0, **LINEAR).put_back.any()
