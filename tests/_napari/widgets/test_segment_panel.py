import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_nonconvex import _io, layers, maps
from napari_nonconvex._napari import segments

BOXES = np.zeros((12, 16), np.uint8)
BOXES[1:4, 2:6], BOXES[6:11, 9:13] = 1, 2


@pytest.fixture
def level(viewer, open_widget):
    """The widget, set to one level, on a layer "a" of two boxes at 10 and 20."""
    viewer.add_image(10.0 * BOXES, name="a", scale=(2, -0.5), units="um")
    widget = open_widget("Segment")
    widget.finder.choice.value = "level"
    widget.finder.fields["level"].value = "5"
    return widget


@pytest.fixture
def previewed(wait):
    def settle(widget):
        wait(lambda: widget.previewer.layer is not None and widget.previewer.layer.visible)
        return widget.previewer.layer

    return settle


def test_objects_are_previewed_and_run_on_one_restoration(viewer, open_widget, run, previewed, rng):
    y, x = np.indices((32, 48))
    source = viewer.add_image(rng.normal(9 * (np.hypot(y - 16, x % 24 - 12) < 7), 0.5), name="a")
    widget, expected = open_widget("Segment"), maps.label_objects(source.data)
    widget.preview.value = True
    assert_array_equal(previewed(widget).data, expected)
    assert float(widget.finder.fields["size"].native.placeholderText()[:4]) == pytest.approx(
        14, 0.2
    )
    subject = widget._kept[1]
    widget.finder.fields["size"].value = "40"
    previewed(widget)
    assert "with size 40" in widget.message.value
    widget.finder.fields["size"].value = ""
    assert "Objects: 2" in run(widget)
    assert_array_equal(viewer.layers["a objects"].data, expected)
    assert widget._kept[1] is subject
    assert_array_equal(layers.segment(source)[0][0], expected)


def test_a_size_is_typed_in_micrometres_where_the_voxels_have_a_unit(viewer, open_widget, run, rng):
    y, x = np.indices((32, 48))
    image = rng.normal(9 * (np.hypot(y - 16, x % 24 - 12) < 7), 0.5)
    viewer.add_image(image, scale=(500, 500), units="nm")
    widget = open_widget("Segment")
    assert widget.finder.fields["size"].native.isHidden()
    widget.finder.fields["diameter"].value = "7"
    assert "Objects: 2, with size 14 voxels" in run(widget)


def test_a_scan_gives_tissues_a_mask_a_bias_field_and_volumes(
    viewer, open_widget, run, wait, t1_head, tmp_path
):
    affine = np.array([[0, -3, 0, 90], [3, 0, 0, -50], [0, 0, 4, 10], [0, 0, 0, 1.0]])
    nibabel.Nifti1Image(t1_head[0].T, affine).to_filename(tmp_path / "t1.nii")
    viewer.open(tmp_path / "t1.nii", plugin="napari-nonconvex")
    widget = open_widget("Segment")
    widget.finder.choice.value = "tissues"
    assert "measured in 't1'." in run(widget)
    shown = {layer.name: layer.visible for layer in viewer.layers}
    assert shown == {"t1": True, "t1 brain": False, "t1 bias field": False, "t1 tissues": True}
    assert widget.layer.value.name == "t1"
    widget.table.measure()
    wait(lambda: not widget.worker.busy)
    table = widget.table.table
    assert table["name"][2] == "white matter"
    assert table["volume_ml"][2] == pytest.approx(0.036 * np.sum(t1_head[1] == 3), rel=0.03)
    centre = [table[f"centroid_{side}_mm"][2] for side in ("right", "anterior", "superior")]
    assert_allclose(centre, (affine @ (24, 27, 18, 1))[:3], atol=0.5)

    brain = viewer.layers["t1 brain"]
    brain.paint((0, 0, 0), 1)
    run(widget)
    assert brain.data[0, 0, 0] == 1


def test_the_table_has_the_raw_image_and_each_channel(viewer, level, run, wait, tmp_path):
    place = {"scale": (2, -0.5), "units": "um"}
    viewer.add_image(3.0 * BOXES, name="green", **place)
    viewer.add_image(BOXES, name="elsewhere", translate=(40, 0), **place)
    level.layer.value = viewer.add_image(9.0 * BOXES, name="b", metadata={"recipe": {}}, **place)
    assert "measured in 'a', 'green'." in run(level)
    labels = viewer.layers["b level"]
    assert_array_equal(labels.data, BOXES)
    assert_allclose(labels.data_to_world((1, 2)), (2, -1))
    assert_allclose(labels.features["mean_green"], (3, 6))
    level.table.measure(tmp_path / "t.csv")
    wait(lambda: not level.worker.busy)
    header, first, _ = (tmp_path / "t.csv").read_text().splitlines()
    assert header.startswith(
        "label,frame,centroid_y,centroid_x,unit,voxels,size,size_unit,"
        "mean_a,total_a,mean_green,total_green,max_a,"
    )
    assert first.startswith(
        "1,0,4.0,1.75,micrometer,12,12.0,micrometer^2,10.0,120.0,3.0,36.0,10.0,"
    )


def test_the_users_own_labels_are_measured_where_they_lie(viewer, level, wait):
    own = viewer.add_labels(BOXES * 3, scale=(2, -0.5), units="um")
    level.table.measure_button.native.click()
    wait(lambda: not level.worker.busy)
    assert_array_equal(level.table.table["label"], (3, 6))
    assert_allclose(level.table.table["mean_raw"], (10, 20))
    assert own.features.empty
    own.scale = (2, 0.5)
    level.table.measure_button.native.click()
    assert "doesn't lie on the voxels" in level.message.value


def test_a_run_replaces_its_labels_unless_they_were_corrected(viewer, level, run):
    run(level)
    run(level)
    (first,) = viewer.layers[1:]
    first.paint((0, 0), 9)
    run(level)
    assert (len(viewer.layers), first.data[0, 0]) == (3, 9)


def test_one_level_can_be_the_mask_of_the_next_run(viewer, level, run):
    run(level)
    level.mask.value, level.finder.choice.value = viewer.layers["a level"], "regions"
    assert "⚠" not in run(level)
    assert_array_equal(viewer.layers["a regions"].data, BOXES)


def test_a_click_in_the_legend_previews_that_level(viewer, level, previewed):
    ((lines, keywords, _),) = layers.topographic_map(viewer.layers["a"], 2)
    viewer.add_labels(lines, **keywords)
    assert 'href="15.0"' in level.legend.value
    level.legend.native.linkActivated.emit("15.0")
    assert_array_equal(previewed(level).data, BOXES == 2)


def test_the_preview_follows_the_frame_and_the_channel(viewer, level, previewed, wait, monkeypatch):
    movie = 10.0 * np.array([[BOXES, 0 * BOXES], [BOXES[::-1], BOXES == 2]])
    source = viewer.add_image(movie, axis_labels=tuple("tcyx"))
    viewer.layers.remove("a")
    viewer.reset_view()
    level.channel.value, level.preview.value = 1, True
    for frame, expected in ((0, 0 * BOXES), (1, BOXES == 2)):
        viewer.dims.set_current_step(0, frame)
        wait(lambda frame=frame: previewed(level).translate[0] == frame)
        assert_array_equal(level.previewer.layer.data, [[expected] * 2])

    monkeypatch.setattr(segments, "_PREVIEW_VOXELS", 100)
    level.channel.value = 0
    part = previewed(level)
    (top, left), (rows, columns) = part.translate[2:].astype(int), part.data.shape[2:]
    assert "of a part" in level.message.value
    assert rows * columns <= 100
    assert_array_equal(
        part.data[0, 0] > 0, movie[1, 0, top : top + rows, left : left + columns] > 0
    )
    viewer.layers.remove(source)
    wait(lambda: not viewer.layers)


def test_a_folder_gets_the_present_settings(level, wait, tmp_path):
    tifffile.imwrite(tmp_path / "one.tif", 10 * BOXES)
    level.folders.input.value, level.folders.output.value = str(tmp_path), str(tmp_path / "out")
    level.folder_button.native.click()
    wait(lambda: not level.worker.busy)
    assert_array_equal(tifffile.imread(tmp_path / "out/one.tif"), BOXES)
    assert ",pixel,20,20.0,pixel^2,20.0,400.0," in (tmp_path / "out/table.csv").read_text()


@pytest.mark.parametrize("stated", [{}, {"imagej": True, "metadata": {"axes": "ZYX"}}])
def test_a_folder_gets_the_axes_that_the_panel_shows(viewer, level, wait, tmp_path, stated):
    tifffile.imwrite(tmp_path / "movie.tif", np.stack([10 * BOXES] * 5), **stated)
    viewer.open(tmp_path / "movie.tif", plugin="napari-nonconvex")
    level.axes_form.roles[0].value = "T"
    level.axes_form.sizes[1].value = "3"
    level.folders.input.value = str(tmp_path)
    level.folders.output.value = str(tmp_path / "out")
    level.folder_button.native.click()
    wait(lambda: not level.worker.busy)
    table = np.genfromtxt(tmp_path / "out/table.csv", delimiter=",", names=True)
    assert_array_equal(table["frame"], np.repeat(range(5), 2))
    assert_array_equal(table["size"], [36, 60] * 5)


def test_a_restored_file_is_measured_as_such_in_all_its_channels(viewer, level, run, tmp_path):
    values = np.stack([10 * BOXES] * 2)
    header = _io.Metadata(values.shape, "CYX", channel_names=("A", "B"), parameters={"weight": 1})
    _io.write_image(tmp_path / "b.ome.tif", values, header)
    viewer.open(tmp_path / "b.ome.tif", plugin="napari-nonconvex")
    run(level)
    means = [name for name in level.table.table if name.startswith("mean")]
    assert means == ["mean_restored_b A", "mean_restored_b B"]


def test_without_an_image_it_says_so(open_widget, run):
    assert "no image layer" in run(open_widget("Segment"))
