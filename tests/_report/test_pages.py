import base64
import io
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from napari_nonconvex import _io, assess, restore
from napari_nonconvex._cli import main
from napari_nonconvex._io.note import RELEASE
from napari_nonconvex._report.plane import Plane
from napari_nonconvex._report.subject import Subject

pytestmark = pytest.mark.usefixtures("small_sample")

TV = "--weight 5 --potential tv"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = set()
        self.addresses = []
        self.text = ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += re.sub(r"\s+", " ", data)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_figure(monkeypatch):
    """Drawing it takes most of a page's time."""
    monkeypatch.setattr("napari_nonconvex._report.page.drawn", lambda *_: b"")


@pytest.fixture
def truth():
    return np.kron([[60, 160], [200, 80]], np.ones((24, 30)))


def test_a_page_holds_its_figure_the_limit_and_the_methods(rng, truth):
    f = rng.normal(truth, 5)
    f[0, 0] = np.nan
    options = {"potential": {"name": "power", "p": 0.5}, "spacing": 0.2, "unit": "um"}
    with pytest.warns(UserWarning, match="1 of 2880 voxels"):
        found = assess(f, 5.0, **options)
    found.save("a.html")
    page = Page("a.html")
    limit = str(found).split(" Of the noise")[0]
    for words in (limit, found.methods, "1 of 2880 voxels", "Chartrand", f"{found.noise_left:.0%}"):
        assert words in page.text
    for words in (RELEASE, "0.2 × 0.2 µm", "power potential, weight 5", "p 0.5"):
        assert words in found.methods
    (address,) = page.addresses
    kind, content = address.split(",")
    assert kind == "data:image/png;base64"
    assert Image.open(io.BytesIO(base64.b64decode(content))).width > 1000
    assert "script" not in page.tags
    assert "url(" not in page.text

    with pytest.raises(FileExistsError, match="overwrit"):
        found.save("a.html")
    with pytest.raises(ValueError, match=r"\.html, \.png or \.svg"):
        found.save("a.tif")


def test_the_methods_give_the_optics_and_the_method(rng, truth):
    optics = {"model": "confocal", "numerical_aperture": 1.4, "wavelength": 520.0}
    psf = {"psf": np.outer([1, 2, 1], [1, 2, 1]), "psf_info": {"optics": optics}}
    found = assess(rng.poisson(truth), order={"name": "richardson_lucy", "num_iter": 4}, **psf)
    assert "(confocal, NA 1.4, emission at 520 nm)" in found.methods
    assert "Richardson-Lucy method (4 iterations)" in found.methods


def test_the_figure_of_colour_and_of_a_signal_saves_alone(rng, truth):
    assess(rng.normal(truth[..., None], 5, (48, 60, 3)), 5.0, channel_axis=-1).save("a.PNG")
    assert Image.open("a.PNG").format == "PNG"
    assess(rng.normal(truth[0], 5), 5.0).save("a.svg")
    assert ElementTree.parse("a.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize("has_result", [False, True])
def test_the_plane_has_the_most_contrast_and_is_one_of_the_whole_result(rng, recipe_of, has_result):
    f = rng.normal(0, 5, (2, 9, 20, 24))
    f[1, 5] *= 2
    recipe = recipe_of(
        f, 5.0, potential="tv", axes=(1, 2, 3), noise={"name": "gaussian", "sigma": 5}
    )
    result = restore(f, **recipe.to_dict())
    near = np.s_[1:2, 2:7, 0:20, 0:24]
    plane = Plane.of(f, recipe, near, Subject(), result if has_result else None)
    assert plane.place == "1, 5, :, :"
    assert_array_equal(plane.raw[..., 0], f[1, 5])
    assert_allclose(plane.restored[..., 0], result.image[1, 5], atol=0.1)
    assert_allclose(plane.removed[..., 0], (f - result.image)[1, 5] / 5, atol=0.02)


@pytest.mark.parametrize("signs", [(1, 1), (-1, 1), (1, -1)])
def test_a_scan_is_shown_with_its_front_up_and_its_right_on_the_left(recipe_of, signs):
    scan = np.zeros((8, 10, 3), np.float32)
    scan[-1, -1] = 1  # right and anterior
    stored = scan[:: signs[0], :: signs[1]]
    nibabel.save(nibabel.Nifti1Image(stored, np.diag([*signs, 1.0, 1.0])), "a.nii")
    f, header = _io.read_image("a.nii")
    subject = Subject().from_file(header, header.roles)
    plane = Plane.of(f, recipe_of(f, 0.0), np.s_[0:3, 0:10, 0:8], subject, None)
    assert plane.raw.shape == (10, 8, 1)
    assert plane.raw[0, 0] == 1


@pytest.mark.usefixtures("no_figure")
class TestBatch:
    ODD = "c & #1 'odd'.tif"

    @pytest.fixture(autouse=True)
    def night(self, in_a_folder, rng, truth):
        Path("night").mkdir()
        for name, sigma in {"a.tif": 5, "b.tif": 5, self.ODD: 20, "d.tif": 5}.items():
            tifffile.imwrite(f"night/{name}", rng.normal(truth, sigma).astype(np.float32))

    def run(self, line):
        return main(["restore", *f"{line} {TV}".split()])

    def test_the_index_has_outliers_first_and_names_failures(self):
        Path("night/broken.tif").write_bytes(b"II*\0")
        assert self.run("night out --report") == 1
        index = Page("out/report.html")
        links = [address for address in index.addresses if not address.startswith("data:")]
        assert links[0] == "./c%20%26%20%231%20%27odd%27_report.html"
        assert len(set(links)) == 4
        assert index.text.index("broken.tif") < index.text.index(self.ODD)
        assert "outlier" not in index.text[index.text.index("a.tif") :]
        assert self.ODD in Page("out/c & #1 'odd'_report.html").text

    def test_reports_are_added_to_finished_work_and_not_made_twice(self):
        assert self.run("night/[ab].tif out") == 0
        image = Path("out/a.tif").stat().st_mtime_ns
        assert self.run("night/[ab].tif out --report") == 0
        page = Path("out/a_report.html").stat().st_mtime_ns
        assert self.run("night/[abd].tif out --report") == 0
        assert Path("out/a.tif").stat().st_mtime_ns == image
        assert Path("out/a_report.html").stat().st_mtime_ns == page
        assert "Restoration of 3 images" in Page("out/report.html").text

    @pytest.mark.parametrize("name", ["report.html", "a_report.html"])
    def test_a_page_of_the_user_stays(self, name):
        Path("out").mkdir()
        Path("out", name).write_text("mine")
        assert self.run("night/[a].tif out --report") == 1
        assert Path("out", name).read_text() == "mine"
        assert not Path("out/a.tif").exists()

    def test_names_stay_text_and_warnings_are_kept(self, rng, truth):
        channels = rng.normal([truth, truth], 5).astype(np.float32)
        channels[0, 9, 9] = 9000
        names = {"axes": "CYX", "Channel": {"Name": ["<b>$x^$</b>", "=1+1"]}}
        tifffile.imwrite("in.ome.tif", channels, metadata=names)
        assert self.run("in.ome.tif out.ome.tif --report --hot-pixels remove") == 0
        page = Page("out_report.html")
        assert "<b>$x^$</b>" in page.text
        assert "b" not in page.tags
        assert "Hot pixels were removed" in page.text

    def test_a_missing_library_is_told_before_any_work(self, monkeypatch, capsys):
        monkeypatch.setattr("napari_nonconvex._report.pages.find_spec", lambda _: None)
        assert self.run("night out --report") == 1
        assert "napari-nonconvex[report]" in capsys.readouterr().err
        assert not Path("out").exists()
