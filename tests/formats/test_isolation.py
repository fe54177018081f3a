"""FBX and USD are read in a process of their own, which may crash, hang or bloat without harm to ours."""

import random
import sys

import pytest

from taichi_raster.errors import LoadError
from taichi_raster.formats import isolation, load

pytestmark = pytest.mark.filterwarnings("ignore::taichi_raster.errors.SceneWarning")


@pytest.mark.parametrize(("name", "library", "extra"), [("a.fbx", "ufbx", "fbx"), ("a.usdz", "pxr", "usd")])
def test_a_missing_extra_is_one_error_with_the_command(tmp_path, monkeypatch, name, library, extra):
    (tmp_path / name).write_bytes(b"anything")
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(LoadError, match=rf"pip install 'taichi-raster\[{extra}\]'$"):
        load(tmp_path / name)


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("__import__('ctypes').string_at(0)", "the FBX library crashed on it"),
        ("bytearray(3_000_000_000)", "takes more memory than a file of its size should"),
        ("all(iter(lambda: 1, 0))", "ran out of time"),
    ],
    ids=["crash", "bloat", "hang"],
)
def test_a_library_that_goes_wrong_is_one_error(tmp_path, monkeypatch, fault, message):
    pytest.importorskip("ufbx")
    (tmp_path / "a.fbx").write_bytes(b"anything")
    sabotage = f"import ufbx; ufbx.load_memory = lambda *_, **__: {fault}; child._LEAST_SECONDS = 2; child.serve()"
    monkeypatch.setattr(isolation, "_START", isolation._START.replace("child.serve()", sabotage))
    with pytest.raises(LoadError, match=message):
        load(tmp_path / "a.fbx")


@pytest.mark.parametrize("name", ["fbx/maya_textured_cube_7500_binary.fbx", "usd/RiggedSimple.usdz"])
def test_cut_and_damaged_files_give_one_line(assets, tmp_path, name):
    pytest.importorskip("ufbx" if "fbx" in name else "pxr")
    whole, rng, path = (assets / name).read_bytes(), random.Random(3), tmp_path / name.replace("/", "_")
    damaged = bytearray(whole)
    for _ in range(200):
        damaged[rng.randrange(len(whole))] = rng.randrange(256)
    for data in (whole[:30], whole[: len(whole) // 2], damaged):
        path.write_bytes(data)
        with pytest.raises(LoadError) as caught:
            load(path)
        assert str(caught.value).isprintable() and "crashed" not in str(caught.value)
