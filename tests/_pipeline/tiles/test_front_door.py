import json
import threading
import time
from concurrent.futures import CancelledError
from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import potentials, restore, restore_tiled
from napari_nonconvex._pipeline.run import run
from napari_nonconvex._pipeline.tiles import front_door, region

TV = {"weight": 5.0, "potential": "tv"}
CLOSE = {"atol": 0.5, "rtol": 0}  # a tenth of the noise


@pytest.fixture
def image(rng):
    return rng.normal(np.kron(rng.uniform(50, 200, (4, 5)), np.ones((15, 15))), 5).astype("u2")


def as_zarr(image, folder):
    return zarr.create_array(folder / "a.zarr", data=image, chunks=(16, 20))


def as_memory_map(image, folder):
    np.save(folder / "a.npy", image.astype(">u2"))
    return np.load(folder / "a.npy", mmap_mode="r")


@pytest.mark.parametrize(
    "wrap",
    [
        as_zarr,
        as_memory_map,
        lambda image, folder: da.from_zarr(as_zarr(image, folder)),
        lambda image, folder: da.from_zarr(as_zarr(image[::-1], folder))[::-1],
        lambda image, folder: da.from_array(image, ((1, 50, 9), 7)),
        lambda image, folder: np.asfortranarray(image),
    ],
)
def test_every_kind_of_array_gives_the_same_lazy_result(tmp_path, image, wrap):
    expected = restore_tiled(image, chunks=32, **TV)
    result = restore_tiled(wrap(image, tmp_path), chunks=32, **TV)
    assert (result.status, result.weight, result.history) == ("lazy", 5, ())
    assert result.image.chunks == result.edge_weights.chunks == ((32, 28), (32, 32, 11))
    assert_array_equal(result.image.compute(), expected.image.compute(), strict=True)
    assert_array_equal(result.edge_weights.compute(), expected.edge_weights.compute(), strict=True)


def test_the_parameters_are_those_of_restore_and_repeat_the_result(image):
    result = restore_tiled(da.from_array(image, 20), chunks=40)
    assert result.parameters == restore(image).parameters
    again = restore_tiled(image, chunks=40, **json.loads(json.dumps(result.parameters)))
    assert_array_equal(again.image.compute(), result.image.compute())


def test_float64_stays_float64(image):
    result = restore_tiled(image.astype(float), chunks=40, **TV).image
    assert result.dtype == result.compute().dtype == np.float64


def test_only_the_chunks_near_a_slice_are_computed(rng, counted):
    lazy, seen = counted(rng.normal(0, 5, (400, 400)), 20)
    result = restore_tiled(lazy, chunks=20, noise={"name": "gaussian", "sigma": 5}, **TV)
    assert not seen
    result.image[0, 0].compute()
    assert len(seen) == 4


def test_a_huge_array_is_planned_without_being_read(tmp_path):
    lazy = zarr.create_array(tmp_path / "a.zarr", shape=(4096, 4096, 4096), dtype="f4")
    result = restore_tiled(lazy, 0.3, potential="tv", noise={"name": "gaussian", "sigma": 0.3})
    assert result.image.shape == lazy.shape
    assert 1e6 < np.prod(result.image.chunksize) < 1e8


def test_time_points_and_channels_are_restored_as_restore_does(rng, image):
    gains = np.array([1, 30])[:, None, None]
    movie = rng.normal(image[:30, :45], 5, (3, 4, 2, 30, 45)) * gains
    options = {"weight": [5, 150], "potential": "tv", "axes": (1, 3, 4), "separate_axes": 2}
    options["spacing"] = (3, 1, 1)
    result = restore_tiled(movie, chunks=(2, 4, 1, 30, 25), **options)
    assert result.weight == (5, 150)
    assert_allclose(result.image / gains, restore(movie, **options).image / gains, **CLOSE)


@pytest.mark.parametrize("channel", [0, -1])
def test_colours_are_never_cut_apart(rng, image, channel):
    colour = np.moveaxis(rng.normal(image, 5, (3, *image.shape)), 0, channel)
    result = restore_tiled(
        colour, chunks=(1, 40, 40) if channel == 0 else 40, **TV, channel_axis=channel
    )
    whole = restore(colour, **TV, channel_axis=channel)
    assert_allclose(result.image, whole.image, **CLOSE)
    assert_allclose(result.edge_weights, whole.edge_weights, atol=0.05)


@pytest.mark.parametrize("masked", [False, True])
def test_missing_voxels_stay_missing_with_one_warning(image, masked):
    missing = np.zeros(image.shape, bool)
    missing[:20, :20] = missing[50, 60] = True
    array = np.ma.masked_array(image, missing) if masked else np.where(missing, np.inf, image)
    with pytest.warns(UserWarning, match="401 of 4500") as caught:
        result = restore_tiled(array, chunks=20, **TV).image.compute()
    assert len(caught) == 1
    assert_array_equal(np.isnan(result), missing)
    assert np.nanmean(np.abs(result - restore(image, **TV).image)) < 0.1


def test_results_that_differ_never_share_a_name(image):
    @dataclass(frozen=True)
    class Steep(potentials.Potential):
        slope: float

        def __call__(self, t):
            return self.slope * t

        def derivative(self, t):
            return self.slope + 0 * t

    results = [restore_tiled(image, 5, potential=Steep(slope)).image for slope in (1, 1.001)]
    results += [restore_tiled(values, **TV).image for values in (image, image + 1)]
    assert len({result.name for result in results}) == 4
    assert restore_tiled(image.copy(), **TV).image.name == results[2].name


def test_a_callback_cancels(image):
    stop = threading.Event()
    result = restore_tiled(image, chunks=20, callback=lambda _: stop.is_set(), **TV)
    stop.set()
    with pytest.raises(CancelledError):
        result.image.compute()


@pytest.mark.parametrize(("chunks", "limit", "most"), [(20, None, 8), (20, 3, 3), (-1, None, 8)])
def test_threads_are_shared_out_among_the_tiles(monkeypatch, image, chunks, limit, most):
    running, totals = [], []

    def spy(block, recipe, watcher):
        running.append(num_workers := recipe.setting.workers)
        time.sleep(0.02)
        totals.append(sum(running))
        running.remove(num_workers)
        return run(block, recipe, watcher)

    monkeypatch.setattr(region, "run", spy)
    monkeypatch.setattr(front_door, "available_cores", lambda: 8)
    with dask.config.set(num_workers=8):
        restore_tiled(image, chunks=chunks, num_workers=limit, **TV).image.compute()
    assert most / 3 < max(totals) <= most


@pytest.mark.parametrize("chunks", [0, 2.5, (10, 10, 10), "large", ((10, 10), 75)])
def test_bad_chunks_are_refused(image, chunks):
    with pytest.raises(ValueError, match="chunks="):
        restore_tiled(image, chunks=chunks, **TV)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "fault",
    [{"weight": -1}, {"potential": "tw"}, {"spacing": (1,)}, {"separate_axes": 0}, {"tool": 1}],
)
def test_bad_arguments_are_refused_at_once(image, lazy, fault):
    with pytest.raises((ValueError, TypeError), match=next(iter(fault))):
        restore_tiled(da.from_array(image) if lazy else image, **TV | fault)


def test_an_unknown_shape_is_refused(image):
    lazy = da.from_array(image)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        restore_tiled(lazy[lazy[:, 0] > 0], **TV)


@pytest.mark.parametrize("most", [1, 3])
def test_a_tile_that_stops_early_warns(image, most):
    result = restore_tiled(image, 50, potential="tv", chunks=30, max_num_iter=most, tol=1e-7)
    with pytest.warns(UserWarning, match="A tile stopped at max_num_iter"):
        result.image.compute()


@pytest.mark.parametrize(
    ("side", "chunks", "message"), [(20_000, None, "in parts"), (200, 1, "Give larger ones")]
)
def test_an_absurd_job_is_refused(side, chunks, message):
    with pytest.raises(ValueError, match=message):
        restore_tiled(np.broadcast_to(np.float32(1), (side,) * 3), chunks=chunks, **TV)
