from dataclasses import replace

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from napari_nonconvex import _io
from napari_nonconvex._batch.options import options_for

AXES = [
    {"name": "t", "type": "time", "unit": "second"},
    {"name": "c", "type": "channel"},
    *({"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"),
]


def transforms(scale, translation):
    return [{"type": "scale", "scale": scale}, {"type": "translation", "translation": translation}]


def save(path, values, version="0.4", **extra):
    group = zarr.open_group(path, mode="w", zarr_format=2 if version == "0.4" else 3)
    datasets = []
    for name, step in (("s0", 1), ("s1", 2)):
        level = values[..., ::step, ::step]
        group.create_array(name, shape=level.shape, dtype="u2", chunks=(1, 1, 4, 8, 8))[...] = level
        steps = transforms([2, 1, 1.5, 0.25 * step, 0.5 * step], [0, 0, 10, 20, 30])
        datasets.append({"path": name, "coordinateTransformations": steps})
    ome = {
        "multiscales": [{"name": "embryo", "axes": AXES, "datasets": datasets, **extra}],
        "omero": {"channels": [{"label": "H2B"}, {"label": "actin"}]},
    }
    group.attrs.update(ome if version == "0.4" else {"ome": {"version": version, **ome}})
    return ome


@pytest.fixture
def values(rng):
    return rng.integers(1, 4096, (1, 2, 6, 15, 16), dtype=np.uint16)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_version_transforms_and_pyramid_are_kept(tmp_path, values, version):
    ome = save(tmp_path / "in.zarr", values, version)
    array, metadata = _io.open_image(tmp_path / "in.zarr")
    assert options_for(metadata, {}, {})["spacing"] == (1.5, 0.25, 0.5)
    assert metadata.channel_names == ("H2B", "actin")
    _io.write_image(tmp_path / "out.zarr", array.to_dask((1, 1, 4, 8, 8)) / 2, metadata)

    group = zarr.open_group(tmp_path / "out.zarr", mode="r")
    written = group.attrs.get("ome", group.attrs)
    multiscale = written["multiscales"][0]
    assert written.get("version", multiscale.get("version")) == version
    assert multiscale["axes"] == AXES
    demanded = {"color": "FFFFFF", "window": {"min": 0, "max": 65535, "start": 0, "end": 65535}}
    assert written["omero"] == {"channels": [demanded | c for c in ome["omero"]["channels"]]}
    levels = zip(multiscale["datasets"], ome["multiscales"][0]["datasets"], (1, 2), strict=True)
    for new, old, step in levels:
        scale = old["coordinateTransformations"][0]["scale"]
        centre = [0, 0, 10, 20 + 0.125 * (step - 1), 30 + 0.25 * (step - 1)]
        assert new["coordinateTransformations"] == transforms(scale, centre)
    assert_array_equal(group["0"], values / 2)
    even = np.pad(values / 2, [(0, 0), (0, 0), (0, 0), (0, 1), (0, 0)], "edge")
    assert_array_equal(group["1"], even.reshape(1, 2, 6, 8, 2, 8, 2).mean(axis=(4, 6)))


def test_the_transform_of_all_levels_comes_after_a_levels_own(tmp_path, values):
    shared = transforms([1, 1, 2, 2, 2], [0, 0, 1, 1, 1])
    save(tmp_path / "a.zarr", values, coordinateTransformations=shared)
    metadata = _io.read_metadata(tmp_path / "a.zarr")
    assert (metadata.scale[2:], metadata.origin[2:]) == ((3, 0.5, 1), (21, 41, 61))


def test_only_the_chunks_asked_for_are_read(tmp_path, values):
    save(tmp_path / "a.zarr", values)
    (tmp_path / "a.zarr" / "s0" / "0.1.1.1.1").write_bytes(b"damaged")
    array, _ = _io.open_image(tmp_path / "a.zarr")
    assert_array_equal(array[0, 1, :4], values[0, 1, :4])
    with pytest.raises(ValueError, match="damaged"):
        array[0, 1]


def test_images_below_the_root_and_plain_arrays(tmp_path, values):
    zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    for series in range(2):
        save(tmp_path / "a.zarr" / str(series), values + series)
    assert_array_equal(_io.read_image(tmp_path / "a.zarr", series=1)[0], values + 1)
    zarr.save_array(tmp_path / "b.zarr", values[0, 0])
    array, metadata = _io.read_image(tmp_path / "b.zarr")
    assert_array_equal(array, values[0, 0])
    assert metadata.space == (0, 1, 2)


def test_terabytes_without_data_are_refused(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(10**4,) * 3, dtype="u2")
    with pytest.raises(ValueError, match="no data"):
        _io.open_image(tmp_path / "a.zarr")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_array_without_chunks_is_its_fill_value(tmp_path, zarr_format):
    options = {"dtype": "u2", "fill_value": 7, "zarr_format": zarr_format}
    zarr.create_array(tmp_path / "a.zarr", shape=(4, 5), **options)
    assert_array_equal(_io.read_image(tmp_path / "a.zarr")[0], np.full((4, 5), 7))


def test_a_coarse_level_leaves_missing_voxels_out_of_its_means(tmp_path, values):
    save(tmp_path / "in.zarr", values)
    holed = np.full(values.shape, 3, np.float32)
    holed[..., :3, :3] = np.nan
    _io.write_image(tmp_path / "out.zarr", holed, _io.read_metadata(tmp_path / "in.zarr"))
    coarse = zarr.open_array(tmp_path / "out.zarr" / "1")
    assert_array_equal(coarse[0, 0, 0, :2, :2], [[np.nan, 3], [3, 3]])


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_labels_are_marked_and_never_averaged(tmp_path, values, version):
    labels = values % 2 * 10
    save(tmp_path / "in.zarr", labels, version)
    metadata = replace(_io.read_metadata(tmp_path / "in.zarr"), is_labels=True)
    _io.write_image(tmp_path / "out.zarr", labels, metadata)
    group = zarr.open_group(tmp_path / "out.zarr")
    assert group.attrs.get("ome", group.attrs)["image-label"] == {"version": version}
    assert set(np.unique(group["1"])) == {0, 10}
    del group.attrs["napari_nonconvex"]
    assert _io.read_metadata(tmp_path / "out.zarr").is_labels


def test_an_image_names_the_labels_within_it(tmp_path, values):
    save(tmp_path / "a.zarr", values)
    zarr.open_group(tmp_path / "a.zarr/labels", zarr_format=2, attributes={"labels": ["cells"]})
    save(tmp_path / "a.zarr/labels/cells", values % 3)
    image = _io.read_metadata(tmp_path / "a.zarr")
    (path,) = image.label_paths
    assert (image.is_labels, _io.read_metadata(path).is_labels) == (False, True)


@pytest.mark.parametrize("key", ["dimension_names", "_ARRAY_DIMENSIONS", "axes"])
def test_a_plain_array_names_its_axes(tmp_path, values, key):
    names = {key: ["time", "band", "depth", "row", "col"]}
    options = names if key == "dimension_names" else {"attributes": names, "zarr_format": 2}
    zarr.create_array(tmp_path / "a.zarr", shape=values.shape, dtype="u2", **options)
    assert _io.read_metadata(tmp_path / "a.zarr").roles == "TCZYX"


def test_xarrays_coordinates_give_the_voxel_size_and_the_times(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr")
    group.create_array("cells", shape=(3, 4, 2), dtype="u2", dimension_names=["time", "y", "x"])
    coordinates = {"time": ([0, 1, 3], "minutes since 2020-01-01"), "x": ([100, 350], "nm")}
    for name, (places, unit) in coordinates.items():
        options = {"dimension_names": [name], "attributes": {"units": unit}}
        group.create_array(name, shape=len(places), dtype="i8", **options)[...] = places
    metadata = _io.read_metadata(tmp_path / "a.zarr")
    assert (metadata.times, metadata.voxel_size) == ((0, 60, 180), (90, None, 0.25))


def test_the_names_of_the_axes_are_kept(tmp_path, values):
    names = ["elapsed", "stain", "depth", "ventral", "lateral"]
    axes = [axis | {"name": name} for axis, name in zip(AXES, names, strict=True)]
    save(tmp_path / "in.zarr", values, "0.5", axes=axes)
    _io.write_image(tmp_path / "out.zarr", *_io.read_image(tmp_path / "in.zarr"))
    group = zarr.open_group(tmp_path / "out.zarr")
    assert group.attrs["ome"]["multiscales"][0]["axes"] == axes
    assert group["1"].metadata.dimension_names == tuple(names)
