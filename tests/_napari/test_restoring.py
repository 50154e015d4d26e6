import json
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import psfs, restore, restore_layer
from napari_nonconvex._io import recipes
from napari_nonconvex._napari.restoring import OUTPUTS

TV = {"weight": 8, "potential": "tv"}


def made(layer, output="restored", **options):
    return Layer.create(*restore_layer(layer, outputs=[output], **options)[0])


def recipe(layer, **options):
    return made(layer, **TV | options).metadata["recipe"]


def test_one_click_gives_the_three_layers_of_restore(blocks):
    image = blocks(48, 40)
    source = Image(image.copy(), name="a", colormap="green", contrast_limits=(5, 90), gamma=0.8)
    restored, edges, lines = (Layer.create(*one) for one in restore_layer(source))
    expected = restore(image)
    assert_array_equal(source.data, image)
    assert_array_equal(restored.data, expected.image)
    assert_array_equal(edges.data, expected.edge_weights)
    assert (restored.colormap.name, restored.gamma) == ("green", 0.8)
    assert list(restored.contrast_limits) == [5, 90]
    assert_allclose(edges.colormap.map(np.array([1.0, 0.0]))[:, 3], [0, 1])
    assert isinstance(lines, Labels)
    assert lines.data[12:36, 10].all()
    assert (lines.data > 0).mean() < 0.2


@pytest.mark.parametrize("sigma", [4, 60])
def test_the_overlay_of_a_smooth_image_shows_some_slopes_and_not_all(rng, sigma):
    waves = 100 * np.sin(np.arange(64) / 5) * np.sin(np.arange(64) / 7)[:, None]
    edges = made(Image(waves + rng.normal(0, sigma, waves.shape)), "edges", order="learned")
    shades = np.interp(edges.data.ravel(), edges.contrast_limits, (0, 1)) ** edges.gamma
    assert 0.05 < (edges.colormap.map(shades)[:, 3] > 0).mean() < 0.55


def test_the_overlay_shows_edges_under_a_potential_whose_weights_stay_near_1(blocks):
    potential = {"name": "fractional", "scale": 1e4}
    edges = made(Image(blocks(48, 48)), "edges", weight=8, potential=potential)
    shades = np.interp(edges.data.ravel(), edges.contrast_limits, (0, 1))
    assert edges.data.min() > 0.9
    assert 0.01 < (edges.colormap.map(shades)[:, 3] > 0.5).mean() < 0.25


def test_every_output_lies_on_the_source_and_has_the_recipe(blocks, awkward_geometry):
    source = Image(blocks(5, 24, 20), shear=(0, 0, 0.2), **awkward_geometry)
    for one in restore_layer(source, 8, outputs=OUTPUTS):
        layer = Layer.create(*one)
        for voxel in ((0, 0, 0), (4, 23, 7)):
            world = layer.data_to_world((0,) * (layer.ndim - 3) + voxel)[-3:]
            assert_allclose(world, source.data_to_world(voxel), atol=1e-9)
        assert layer.units[-3:] == source.units
        assert layer.axis_labels[-3:] == source.axis_labels
        assert json.loads(json.dumps(layer.metadata["recipe"]))["version"] == 3


def test_the_recipe_gives_the_same_array(blocks):
    source = Image(blocks(6, 24, 20), scale=(3, 1, 1))
    layer = made(source, weight=10)
    again = restore(source.data, **recipes.from_recipe(layer.metadata["recipe"]))
    assert_array_equal(again.image, layer.data)


@pytest.mark.parametrize(
    "geometry",
    [
        {"scale": (2, 0.5, 0.5)},
        {"scale": (-2, 0.5, -0.5)},
        {"affine": np.diag([2, 0.5, -0.5, 1])},
        {"scale": (2, 0.5, 0.5), "rotate": 30},
        {"scale": (2, 500, 500), "units": ("um", "nm", "nm")},
    ],
)
def test_the_spacing_is_the_true_size_of_a_voxel(blocks, geometry):
    assert recipe(Image(blocks(5, 16, 16), **geometry))["spacing"] == [2, 0.5, 0.5]


@pytest.mark.parametrize(
    ("shape", "hints", "axes", "separate"),
    [
        ((5, 8, 8), {}, [0, 1, 2], []),
        ((5, 8, 8), {"axis_labels": ("Time", "y", "x")}, [1, 2], []),
        ((5, 8, 8), {"units": ("s", "um", "um")}, [1, 2], []),
        ((5, 8, 8), {"metadata": {"axes": "CYX"}}, [1, 2], [0]),
        ((8, 8, 5), {"metadata": {"axes": [{"name": n} for n in "yxc"]}}, [0, 1], [2]),
        ((2, 5, 2, 8, 8), {"axis_labels": tuple("TZCYX")}, [1, 3, 4], [2]),
        ((6, 2, 8, 8), {}, [0, 2, 3], []),
    ],
)
def test_the_axes_come_from_labels_units_and_metadata(blocks, shape, hints, axes, separate):
    found = recipe(Image(blocks(*shape), **hints))
    assert (found["axes"], found["separate_axes"]) == (axes, separate)


def test_given_axes_overrule_the_layer_and_keep_its_voxel_size(blocks):
    found = recipe(Image(blocks(5, 8, 8), scale=(3, 2, 1)), axes=(-2, -1))
    assert (found["axes"], found["spacing"]) == ([1, 2], [2, 1])


def test_the_voxel_size_that_naparis_reader_drops_is_read_from_the_file(blocks, tmp_path):
    metadata = {"axes": "ZCYX", "spacing": 0.8, "unit": "um"}
    data = blocks(3, 2, 16, 16)
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(5, 5), metadata=metadata)
    whole = recipe(ViewerModel().open(tmp_path / "a.tif")[0])
    assert (whole["axes"], whole["separate_axes"]) == ([0, 2, 3], [1])
    assert whole["spacing"] == pytest.approx([0.8, 0.2, 0.2])
    split = ViewerModel().open(tmp_path / "a.tif", channel_axis=1)[1]
    assert recipe(split)["spacing"] == whole["spacing"]


def test_colours_share_their_edges_and_alpha_is_left_alone(blocks, rng):
    image = np.stack([blocks(40, 40) + 60 for _ in range(3)] + [rng.uniform(0, 255, (40, 40))], -1)
    source = Image(image.astype(np.uint8), rgb=True)
    restored, edges, lines = (Layer.create(*one) for one in restore_layer(source, 10))
    assert restored.rgb
    assert list(restored.contrast_limits) == [0, 255]
    assert_array_equal(restored.data[..., 3], source.data[..., 3])
    expected = restore(source.data[..., :3], 10, channel_axis=-1)
    assert_array_equal(restored.data[..., :3], expected.image)
    assert edges.data.shape == lines.data.shape == (40, 40)


def test_channels_that_share_edges_each_show_the_map(blocks):
    source = Image(blocks(2, 16, 16))
    expected = restore(source.data, 10, channel_axis=0).edge_weights
    assert_array_equal(made(source, "edges", weight=10, channel_axis=0).data, [expected] * 2)


def test_a_pyramid_is_restored_at_full_resolution_or_at_the_level_asked(blocks):
    image = blocks(64, 64)
    source = Image([image, image[::4, ::4]], multiscale=True, scale=(2, 2), translate=(5, 5))
    assert_array_equal(made(source, **TV).data, restore(image, **TV).image)
    coarse = made(source, level=1, **TV)
    assert_array_equal(coarse.data, restore(image[::4, ::4], **TV).image)
    assert_allclose(coarse.data_to_world((-0.5, 15.5)), source.data_to_world((-0.5, 63.5)))


def test_a_dask_layer_that_fits_gives_a_plain_array(blocks):
    image = blocks(4, 16, 16)
    restored = made(Image(da.from_array(image, (1, 8, 8))), **TV).data
    assert isinstance(restored, np.ndarray)
    assert_array_equal(restored, restore(image, **TV).image)


def test_a_layer_too_large_for_memory_gives_lazy_layers(blocks, monkeypatch):
    monkeypatch.setattr("napari_nonconvex._base.memory.available_bytes", lambda: 10**7)
    source = Image(da.from_array(blocks(40, 128, 128), 32))
    for data, _, _ in restore_layer(source, 1, potential="tv", outputs=["restored", "edges"]):
        assert isinstance(data, da.Array)
        assert data.shape == source.data.shape
    with pytest.raises(ValueError, match="too large for memory"):
        restore_layer(source, outputs=["regions"])


def test_regions_have_physical_sizes_and_both_means(blocks):
    source = Image(blocks(40, 40), scale=(0.5, 0.2), units="um")
    layer = made(source, "regions", weight=20)
    table = layer.features.set_index("index")
    bright = table.loc[layer.data[20, 15]]
    assert len(table) == 3
    assert (bright["voxels"], bright["size_unit"]) == (200, "µm²")
    assert bright["size"] == pytest.approx(20)
    assert bright["mean_input"] == pytest.approx(source.data[10:30, 10:20].mean())
    assert bright["mean_result"] == pytest.approx(100, abs=1.5)


def test_the_residual_of_integers_does_not_wrap_around(blocks):
    source = Image((blocks(24, 24) + 50).astype(np.uint8))
    restored, residual = restore_layer(source, 10, outputs=["restored", "residual"])
    assert_allclose(residual[0], source.data.astype(float) - restored[0], atol=1e-4)


def test_each_outer_step_of_each_time_point_has_its_edge_map(blocks):
    source = Image(blocks(2, 24, 24), axis_labels=tuple("tyx"))
    options = {"weight": 20, "potential": {"name": "fractional", "scale": 10}}
    steps = made(source, "edge_steps", **options).data
    for t in range(2):
        for count in (1, 2, 1000):
            expected = restore(source.data[t], **options, max_num_iter=count).edge_weights
            assert_allclose(steps[min(count, len(steps)) - 1, t], expected, atol=1e-6)


def test_a_psf_layer_is_resampled_to_the_images_voxels(blocks):
    source = Image(blocks(32, 32), scale=(0.2, 0.2))
    fine = Image(psfs.gaussian(0.3, spacing=(0.05, 0.1)), scale=(0.05, 0.1))
    used = np.array(recipe(source, psf=fine, max_num_iter=1)["psf"])
    assert_allclose(used, psfs.gaussian(1.5, used.shape), atol=3e-3)


def test_a_psf_layer_without_a_voxel_size_is_used_as_it_is(blocks):
    source, psf = Image(blocks(32, 32), scale=(0.2, 0.2)), psfs.gaussian(1)
    with pytest.warns(UserWarning, match="no voxel size"):
        assert_allclose(recipe(source, psf=Image(psf), max_num_iter=1)["psf"], psf)


def test_missing_voxels_stay_missing_in_every_output(blocks):
    image = blocks(24, 24)
    image[3, 3] = np.nan
    with pytest.warns(UserWarning, match="1 "):
        out = dict(zip(OUTPUTS, restore_layer(Image(image), 20, outputs=OUTPUTS), strict=True))
    assert np.argwhere(np.isnan(out["restored"][0])).tolist() == [[3, 3]]
    assert out["regions"][0][3, 3] == out["topographic"][0][3, 3] == 0
    assert np.isfinite(out["regions"][1]["features"]["mean_input"]).all()


def test_a_cancelled_run_gives_no_layers(blocks):
    assert restore_layer(Image(blocks(24, 24)), 10, callback=lambda _: True) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [({"outputs": ["edge"]}, "Unknown output"), ({"level": 1}, "level"), ({"axes": (7,)}, "axes")],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        restore_layer(Image(np.eye(8)), **options)


@pytest.mark.parametrize("thing", [np.eye(8), Labels(np.eye(8, dtype=int))])
def test_only_an_image_layer_is_taken(thing):
    with pytest.raises(TypeError, match="Image layer"):
        restore_layer(thing)


def test_the_functions_import_neither_qt_nor_napari():
    code = (
        "import sys, napari_nonconvex.layers; from napari_nonconvex import restore_layer;"
        "sys.exit(bool({'qtpy', 'napari', 'magicgui'} & set(sys.modules)))"
    )
    assert subprocess.call([sys.executable, "-c", code]) == 0


def test_an_unfinished_solve_and_a_recipe_for_other_noise_warn(blocks):
    layer = Image(blocks(24, 24))
    with pytest.warns(UserWarning, match="stopped before converging"):
        made = restore_layer(layer, 8, max_num_iter=1, outputs="restored")
    assert made[0][1]["metadata"]["status"] == "max_num_iter"
    recipe = restore(20 * layer.data, 160).parameters
    with pytest.warns(UserWarning, match="recipe was chosen for a noise level"):
        restore_layer(layer, **recipe, outputs="restored")


def test_the_network_moves_the_progress_before_the_first_step(blocks):
    seen = []
    restore_layer(Image(blocks(32, 32)), 5, order="learned", callback=seen.append)
    assert next(one.fraction for one in seen if one.num_iter) > 0.5
