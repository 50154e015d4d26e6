import numpy as np
import pytest


@pytest.fixture(scope="session", autouse=True)
def plugins():
    """A `Viewer` looks for plugins, and a `ViewerModel` does not."""
    from npe2 import PluginManager

    PluginManager.instance().discover()


@pytest.fixture(scope="session", autouse=True)
def plain_triangulation():
    """napari would compile for half a minute before its first Shapes layer."""
    from napari.settings import get_settings
    from napari.utils.triangulation_backend import TriangulationBackend, set_backend

    get_settings()  # whose first call sets the backend too
    set_backend(TriangulationBackend.pure_python)


@pytest.fixture
def blocks(rng):
    """Make a noisy image of flat blocks, 0 to 100, in any shape."""

    def make(*shape, sigma=5):
        image = np.zeros(shape, np.float32)
        rows, columns = shape[-2:]
        image[..., rows // 4 : 3 * rows // 4, columns // 4 : columns // 2] = 100
        image[..., rows // 2 :, 5 * columns // 8 :] = 50
        return image + rng.normal(0, sigma, shape).astype(np.float32)

    return make


@pytest.fixture
def awkward_geometry():
    """A flipped axis, a rotation and an affine, for a 3-D layer."""
    return {
        "scale": (2, -0.5, 0.5),
        "translate": (10, -3, 7),
        "rotate": [[1, 0, 0], [0, 0.8, -0.6], [0, 0.6, 0.8]],
        "affine": [[1, 0, 0, 4], [0, 1, 0, 5], [0, 0, 1, 6], [0, 0, 0, 1]],
        "units": "um",
        "axis_labels": ("z", "y", "x"),
    }


@pytest.fixture
def little_memory(monkeypatch):
    """Make every layer count as too large for memory."""
    monkeypatch.setattr("napari_nonconvex._base.memory.available_bytes", lambda: 0)
    monkeypatch.setattr("napari_nonconvex._batch.maps.OVERHEAD", 0)


@pytest.fixture
def cells(tmp_path, blocks):
    """An OME-TIFF with three named, coloured channels, each ten times as bright as the last."""
    import tifffile

    values = (blocks(5, 3, 24, 28) + 30) * np.array([1, 10, 100])[:, None, None]
    colours = {"DAPI": 0x0000FFFF, "GFP": 0x00FF00FF, "Cy5": 0x7F8000FF}
    metadata = {"axes": "ZCYX", "PhysicalSizeZ": 0.6, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    metadata["Channel"] = [{"Name": name, "Color": colour} for name, colour in colours.items()]
    tifffile.imwrite(path := tmp_path / "cells.ome.tif", values.astype("u2"), metadata=metadata)
    return path


@pytest.fixture
def head(tmp_path, rng):
    """Make a NIfTI file in some orientation. Its brightest voxel is at (12, 16, 9) mm in RAS."""
    import nibabel
    from nibabel.orientations import axcodes2ornt, ornt_transform

    values = rng.integers(100, 130, (12, 14, 10)).astype("i2")
    values[9, 11, 7] = 3000
    affine = np.array([[2, 0, 0, -6], [0, 2, 0, -6], [0, 0, 3, -12], [0, 0, 0, 1.0]])

    def make(code, turn=None):
        image = nibabel.Nifti1Image(values, affine if turn is None else turn @ affine)
        image = image.as_reoriented(ornt_transform(axcodes2ornt("RAS"), axcodes2ornt(code)))
        image.header["descrip"] = "a head"
        image.to_filename(path := tmp_path / f"{code}.nii")
        return path

    return make
