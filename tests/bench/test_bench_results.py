"""Saved results. The stored sample pins the format; its times are invented, so that the figures are easy to check."""

import csv
import json
from pathlib import Path

import pytest

import taichi_raster as tr
from taichi_raster.cli import main

SAMPLE = Path(__file__).with_name("invented_v1.json")


@pytest.fixture
def changed(tmp_path):
    """A copy of the sample, with other fields in its run or its first case."""

    def write(run=(), **case):
        stored = json.loads(SAMPLE.read_text())
        stored["runs"][0]["cases"][0].update(case)
        stored["runs"][0].update(run)
        (tmp_path / "changed.json").write_text(json.dumps(stored))
        return tmp_path / "changed.json"

    return write


def test_the_sample_is_written_back_as_it_is():
    assert json.loads(tr.Benchmark.load(SAMPLE).to_json()) == json.loads(SAMPLE.read_text())


def test_rows_and_ratios_follow_their_definitions():
    result = tr.Benchmark.load(SAMPLE)
    first = result.rows[0]
    assert [first[key] for key in ("lower_quartile", "seconds", "upper_quartile")] == pytest.approx([2e-3, 3e-3, 4e-3])
    assert first["stages"] == pytest.approx({"host": 0.001, "kernel draw": 0.002})
    assert [row["speed_up"] for row in result.rows] == pytest.approx([2, None, None, 8, None])
    (ratio,) = result.ratios
    assert (ratio["geometric_mean"], ratio["least"]) == pytest.approx((4, 2)) and ratio["least_scene"] == "room"
    assert "unavailable: no driver" in str(result) and "opengl (software)" in str(result)


def test_each_peer_has_its_own_speed_ups(tmp_path):
    stored = json.loads(SAMPLE.read_text())
    cases = stored["runs"][0]["cases"]
    cases.append(cases[1] | {"backend": "embree", "samples": [0.0015]})
    (tmp_path / "a.json").write_text(json.dumps(stored))
    result = tr.Benchmark.load(tmp_path / "a.json")
    assert [row["speed_up"] for row in result.rows] == pytest.approx([2, None, None, 8, None, None])
    assert [row["speed_up_over_embree"] for row in result.rows] == pytest.approx([0.5, *[None] * 5])
    assert [(ratio["peer"], ratio["least"], ratio["left_out"]) for ratio in result.ratios] == [
        ("opengl", 2, 0),
        ("embree", 0.5, 1),
    ]
    assert all(words in str(result) for words in ("vs OpenGL", "vs Embree", "as fast as OpenGL", "as fast as Embree"))


@pytest.mark.parametrize(("seconds", "shown"), [(0.004, "1.50"), (0.0625, "0.096"), (5, "0.0012"), (5e4, "0.00000012")])
def test_a_ratio_keeps_two_significant_digits(changed, seconds, shown):
    words = str(tr.Benchmark.load(changed(samples=[seconds]))).split()
    assert words.count(shown) == 2 and "0.00" not in words  # the case's speed-up, and the least


@pytest.mark.parametrize(("samples", "warns"), [([0.81, 1, 1.19], False), ([0.79, 1, 1.21], True), ([1], False)])
def test_saved_results_warn_of_a_spread_above_a_fifth(changed, capsys, samples, warns):
    assert main(["bench", str(changed(samples=samples))]) == 0
    line = "warning: room, 64x32, depth, cpu: a spread of 21% is too wide to trust: run it again on an idle machine\n"
    assert capsys.readouterr().err == line * warns


def test_a_batch_is_checked_against_another_machines_single_renders(changed):
    batch = changed({"machine": "laptop"}, job="batch:depth", digests={"depth": "e" * 64})
    assert tr.Benchmark.load(SAMPLE, batch).rows[5]["reason"] == "depth differs from cpu on desk"


def test_names_stay_text(changed):
    result = tr.Benchmark.load(changed(scene="a\x1b[2J,\nb"))
    names = [row["scene"] for row in csv.DictReader(result.to_csv().splitlines())]
    assert (names[0], names[-1]) == ("a\\x1b[2J,\\nb", "'=$tree_1$")
    assert "\x1b" not in result.table(stages=True)


def test_machines_merge_and_each_is_compared_with_its_own_peer(changed):
    result = tr.Benchmark.load(SAMPLE, changed(samples=[0.001]), SAMPLE)
    assert [(row["machine"], row["speed_up"]) for row in result.rows[::5]] == [("desk", 2), ("desk#2", 6)]
    assert len(result.rows) == 10 and result.passed


def test_a_machine_with_other_outputs_loses_its_time(changed, capsys):
    assert main(["bench", str(SAMPLE), str(changed({"machine": "laptop"}, digests={"depth": "e" * 64}))]) == 1
    assert "differs: depth differs from cpu on desk" in capsys.readouterr().out


def test_another_scene_under_the_same_name_does_not_merge(changed):
    with pytest.raises(tr.Error, match="room has other contents on laptop than on desk"):
        tr.Benchmark.load(SAMPLE, changed({"machine": "laptop"}, fingerprint="f" * 64))


def test_each_suffix_gives_its_format(changed, tmp_path):
    starts = {"json": b"{", "csv": b"machine,scene,", "png": b"\x89PNG", "svg": b"<?xml"}
    swept = changed({"machine": r"$\oops$"}, sweep="threads", value=2)
    assert main(["bench", str(SAMPLE), str(swept), *(f"--output={tmp_path / 'a'}.{suffix}" for suffix in starts)]) == 0
    assert all((tmp_path / f"a.{suffix}").read_bytes().startswith(start) for suffix, start in starts.items())


def test_whole_numbers_may_have_a_point(changed):
    assert "64x32" in str(tr.Benchmark.load(changed(width=64.0))).splitlines()[4]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_powershell_saved_reads_the_same(tmp_path, encoding):
    (tmp_path / "a.json").write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert tr.Benchmark.load(tmp_path / "a.json").rows == tr.Benchmark.load(SAMPLE).rows


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"samples": ["1"]}, r"`float`, got `str`.*runs\[0\].cases\[0\].samples\[0\]"),
        ({"samples": [float("nan")]}, r"`float`.*samples\[0\]"),
        ({"samples": [0]}, r"`float` >= .*samples\[0\]"),
        ({"samples": []}, "has status ok and 0 samples"),
        ({"scene": None}, "`str`, got `null`.*scene"),
        ({"status": "fine"}, "unknown status"),
        ({"sweep": "threads"}, "both a sweep and a value"),
        ({"run": {"cases": [{}]}}, "missing required field `scene`"),
        ({"run": {"cases": []}}, "length >= 1.*cases"),
    ],
)
def test_a_bad_field_is_named(changed, case, message):
    with pytest.raises(tr.Error, match=f"changed.json: .*{message}"):
        tr.Benchmark.load(changed(**case))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not JSON"),
        (b"\xff\x00\x80", "not JSON"),
        (b"[]", "holds no benchmark results"),
        (b'{"format": "taichi-raster bench", "version": 2}', "its version is 2, and this release reads 1"),
    ],
)
def test_a_foreign_file_is_one_error(tmp_path, content, message):
    (tmp_path / "a.json").write_bytes(content)
    with pytest.raises(tr.Error, match=message):
        tr.Benchmark.load(tmp_path / "a.json")
