import threading

import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_nonconvex import restore
from napari_nonconvex._batch import restoration


@pytest.fixture
def batch(open_widget, tmp_path, blocks):
    (tmp_path / "in").mkdir()
    for name in "ac":
        tifffile.imwrite(tmp_path / "in" / f"{name}.tif", blocks(16, 16))
    (tmp_path / "r.json").write_text('{"weight": 8, "potential": "tv"}')
    widget = open_widget("Batch")
    for field, name in (
        (widget.folders.input, "in"),
        (widget.folders.output, "out"),
        (widget.recipe, "r.json"),
    ):
        field.value = str(tmp_path / name)
    return widget


def test_it_runs_a_recipe_and_lists_its_failures(batch, run, tmp_path):
    (tmp_path / "in" / "b.tif").write_bytes(b"no image")
    batch.maps["residual"].value = True
    summary, failure = run(batch).splitlines()
    assert summary == "2 restored, 0 done earlier, 1 failed."
    assert "b.tif: the file is damaged" in failure
    image = tifffile.imread(tmp_path / "in" / "c.tif")
    expected = restore(image, 8, potential="tv").image
    assert_array_equal(tifffile.imread(tmp_path / "out" / "c.tif"), expected)
    assert_array_equal(tifffile.imread(tmp_path / "out" / "c_residual.tif"), image - expected)
    batch.folders.output.value, batch.folders.overwrite.value = batch.folders.input.value, True
    assert "would replace or change an input" in run(batch)
    batch.folders.input.value = ""
    assert "Choose a folder" in run(batch)


def test_after_a_cancel_it_resumes(batch, run, wait, workers, tmp_path, monkeypatch):
    solve, opened = restoration.run, threading.Event()

    def held(*arguments):
        if (tmp_path / "out" / "a.tif").exists():
            opened.wait()
        return solve(*arguments)

    monkeypatch.setattr(restoration, "run", held)
    batch.run()
    wait(lambda: "File 2 of 2, c.tif" in batch.message.value)
    batch.cancel_button.native.click()
    opened.set()
    wait(lambda: not workers())
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.tif"]
    assert run(batch) == "1 restored, 1 done earlier, 0 failed."
