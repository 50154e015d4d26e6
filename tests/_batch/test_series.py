"""When a file's time axis is used as a series."""

import nibabel
import numpy as np
import pytest
import tifffile

from napari_nonconvex import load_recipe
from napari_nonconvex._cli import main


def recipe_for(path, *flags):
    output = path.with_name(f"restored_{len(list(path.parent.iterdir()))}_{path.name}")
    assert main(["restore", str(path), str(output), "--quiet", *flags]) == 0
    return load_recipe(output)


@pytest.mark.parametrize(
    ("flags", "weight"),
    [((), 1), (("--series-weight", "0"), 0), (("--weight", "2"), None), (("--axes", "TYX"), None)],
)
def test_a_time_lapse_is_joined_unless_the_user_has_chosen(tmp_path, rng, flags, weight):
    frames = rng.normal(50, 5, (6, 24, 24)).astype("f4")
    tifffile.imwrite(path := tmp_path / "movie.tif", frames, imagej=True, metadata={"axes": "TYX"})
    assert recipe_for(path, *flags).get("series_weight") == weight


def test_a_medical_series_is_joined_only_with_b_values_or_when_asked(tmp_path, rng):
    volumes = rng.normal(50, 5, (12, 12, 6, 5)).astype("f4")
    nibabel.save(nibabel.Nifti1Image(volumes, np.eye(4)), path := tmp_path / "scan.nii")
    assert [recipe_for(path)[key] for key in ("series_axis", "series_weight")] == [0, 0]
    assert recipe_for(path, "--series-weight", "1")["series_weight"] == 1
    path.with_suffix(".bval").write_text("0 1000 1000 1000 1000")
    assert recipe_for(path)["series_weight"] == 1
