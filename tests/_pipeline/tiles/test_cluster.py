"""Two worker processes on this machine, one of which is killed half-way."""

import json
import os

import dask.array as da
import numpy as np
import psutil
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import _io, restore, restore_tiled
from napari_nonconvex._cli import main
from napari_nonconvex._pipeline.tiles.resources import Threads

TV = {"weight": 5.0, "potential": "tv"}


@pytest.fixture(scope="module")
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="2GB", **local) as cluster:
        yield cluster


@pytest.fixture
def image(rng):
    return rng.normal(np.kron(rng.uniform(50, 200, (8, 8)), np.ones((24, 24))), 5).astype("u2")


def test_a_tile_takes_no_more_threads_than_its_worker_has(cluster):
    def claim(threads):
        with threads.claim() as count:
            return count

    threads = Threads(cores=64, at_once=2, is_limit=False)
    with Client(cluster) as client:
        assert (claim(threads), client.submit(claim, threads).result()) == (32, 1)


def test_a_dask_array_gives_what_threads_give(cluster, image):
    expected = restore_tiled(image, chunks=64, **TV).image.compute()
    with Client(cluster):
        result = restore_tiled(da.from_array(image, 50), chunks=64, callback=lambda _: False, **TV)
        assert_array_equal(result.image.compute(), expected)


def test_the_command_takes_a_scheduler_file(cluster, tmp_path, image):
    tifffile.imwrite(tmp_path / "a.tif", image)
    (tmp_path / "dask.json").write_text(json.dumps({"address": cluster.scheduler_address}))
    paths = [str(tmp_path / name) for name in ("a.tif", "b.tif", "dask.json")]
    assert (
        main(["restore", *paths[:2], "--scheduler", paths[2], "--weight=5", "--potential=tv"]) == 0
    )
    assert_allclose(tifffile.imread(paths[1]), restore(image, **TV).image, atol=0.5)


def test_a_killed_worker_changes_nothing(cluster, tmp_path, image):
    source = zarr.create_array(tmp_path / "in.zarr", data=image, chunks=(50, 50))
    expected = restore_tiled(source, chunks=32, **TV).image.compute()
    with Client(cluster) as client:
        workers = set(client.run(os.getpid).values())
        victims = [psutil.Process(min(workers))]

        def kill_one(fraction):
            if fraction >= 0.5 and victims:
                victims.pop().kill()

        result = restore_tiled(source, chunks=32, **TV).image
        header = _io.Metadata(image.shape, "YX")
        assert _io.write_image(tmp_path / "out.zarr", result, header, callback=kill_one)
        assert len(workers) == 2
        assert not victims
    assert_array_equal(_io.read_image(tmp_path / "out.zarr")[0], expected)
