import sys
from pathlib import Path

import npe2
import pytest

from napari_nonconvex import _io
from napari_nonconvex._io.formats import FORMATS


@pytest.mark.parametrize("kind", FORMATS, ids=lambda kind: kind.title)
def test_a_format_has_the_functions_and_the_suffixes_that_it_states(kind):
    if kind.library:
        pytest.importorskip(kind.library)
    writing = ["chunks_within", "create", "finish"] if kind.is_chunked else ["write"]
    for name in ["open_image", *(["arrange", *writing] if kind.written else [])]:
        assert callable(getattr(kind.module, name))
    for suffix in kind.written + kind.other_suffixes:
        assert _io.format_of(f"a.b{suffix.upper()}") is kind
        assert _io.split_suffix(Path(f"a.b{suffix}")) == ("a.b", suffix)


def test_the_manifest_offers_the_formats_that_it_reads_better_than_napari():
    (reader,) = npe2.PluginManifest.from_distribution("napari-nonconvex").contributions.readers
    ours = [kind for kind in FORMATS if not kind.is_left_to_napari]
    suffixes = {f"*{suffix}" for kind in ours for suffix in kind.written + kind.other_suffixes}
    assert set(reader.filename_patterns) == suffixes


@pytest.mark.parametrize(
    ("name", "package"), [("a.czi", "bioio-czi"), ("a.nrrd", "pynrrd"), ("a.mha", "SimpleITK")]
)
def test_a_missing_library_is_named_with_its_command(tmp_path, monkeypatch, name, package):
    (tmp_path / name).write_bytes(b"an image")
    monkeypatch.setitem(sys.modules, _io.format_of(name).library, None)
    with pytest.raises(ImportError, match=f"pip install {package}$"):
        _io.open_image(tmp_path / name)
