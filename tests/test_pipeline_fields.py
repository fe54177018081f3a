"""The fields of a pipeline: their defaults, their values and the combinations that cannot be drawn."""

import dataclasses
import math

import numpy as np
import pytest

import taichi_raster as tr
from taichi_raster.pipeline import check, why_no_hiz

DEFAULTS = {
    "cull": "auto",
    "order": "scene",
    "prepass": False,
    "depth_format": "d24s8",
    "depth_mode": "z",
    "depth_func": "less",
    "depth_write": True,
    "color_write": True,
    "depth_clear": None,
    "depth_bias": 0,
    "slope_bias": 0,
    "stencil": None,
    "hiz_tile": 8,
    "hiz_bits": 14,
    "samples": 1,
    "schedule": "auto",
}


def test_the_defaults_are_the_promised_ones():
    assert {name: getattr(tr.Pipeline(), name) for name in DEFAULTS} == DEFAULTS
    assert dataclasses.astuple(tr.Stencil()) == ("always", 0, "keep", "keep", "keep", 255, 255, None)


def test_a_pipeline_is_a_frozen_value_of_plain_types():
    pipeline = tr.Pipeline(samples=np.int64(4), prepass=np.True_, depth_bias=2.0, stencil=tr.Stencil(ref=np.uint8(1)))
    assert {pipeline} == {tr.Pipeline(samples=4, prepass=True, depth_bias=2, stencil=tr.Stencil(ref=1))}
    fields = pipeline.samples, pipeline.prepass, pipeline.depth_bias, pipeline.stencil.ref
    assert [type(value) for value in fields] == [int, bool, int, int]
    with pytest.raises(dataclasses.FrozenInstanceError):
        pipeline.cull = "none"


@pytest.mark.parametrize(
    ("name", "bits", "stencil_bits", "one"),
    [
        ("d16", 16, 0, 0xFFFF),
        ("d15s1", 15, 1, 0x7FFF),
        ("d24x8", 24, 0, 0xFFFFFF),
        ("d24s8", 24, 8, 0xFFFFFF),
        ("d24x4s4", 24, 4, 0xFFFFFF),
        ("d24fs8", 24, 8, 0xF00000),
        ("d32", 32, 0, 0xFFFFFFFF),
        ("d32f", 32, 0, int(np.float32(1).view(np.uint32))),
    ],
)
def test_a_depth_format_has_the_bits_in_its_name(name, bits, stencil_bits, one):
    format = tr.Pipeline(depth_format=name, hiz_bits=bits).format
    assert (format.bits, format.stencil_bits, format.one) == (bits, stencil_bits, one)
    with pytest.raises(tr.Error, match=f"hiz_bits with {name}"):
        tr.Pipeline(depth_format=name, hiz_bits=bits + 1)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *((field, "nonsense") for field in DEFAULTS),
        *((field, [1]) for field in DEFAULTS),
        ("samples", 3),
        ("samples", True),
        ("hiz_tile", 32),
        ("hiz_bits", 0),
        ("prepass", 1),
        ("depth_clear", 1.5),
        ("depth_bias", 0.5),
        ("depth_bias", 2**31),
        pytest.param("depth_bias", 10**400, id="depth_bias-beyond-float"),
        ("slope_bias", math.nan),
    ],
)
def test_a_bad_value_is_refused_in_one_line_that_names_the_field(field, value):
    with pytest.raises(tr.Error, match=field) as refusal:
        tr.Pipeline(**{field: value})
    assert "\n" not in str(refusal.value)


def test_a_misspelt_value_gets_the_nearest_one():
    with pytest.raises(tr.Error, match="did you mean 'front_to_back'"):
        tr.Pipeline(order="front-to-back")


@pytest.mark.parametrize(
    "options",
    [{"func": "lt"}, {"ref": 256}, {"depth_fail": "add"}, {"read_mask": -1}, {"back": tr.Stencil(back=tr.Stencil())}],
)
def test_a_bad_stencil_is_refused(options):
    with pytest.raises(tr.Error, match=next(iter(options))):
        tr.Stencil(**options)


@pytest.mark.parametrize(
    ("options", "serves"),
    [
        ({}, True),
        ({"depth_func": "less_equal"}, True),
        ({"depth_func": "greater"}, False),
        ({"stencil": tr.Stencil(depth_pass="incr")}, True),
        ({"stencil": tr.Stencil(depth_fail="incr")}, False),
        ({"stencil": tr.Stencil(depth_fail="incr", write_mask=0)}, True),
        ({"stencil": tr.Stencil(fail="zero")}, True),
        ({"stencil": tr.Stencil(func="equal", fail="zero")}, False),
        ({"stencil": tr.Stencil(back=tr.Stencil(depth_fail="decr"))}, False),
    ],
)
def test_hiz_is_off_where_a_rejected_fragment_would_have_mattered(options, serves):
    assert (why_no_hiz(tr.Pipeline(**options)) is None) == serves


@pytest.mark.parametrize(
    ("options", "camera", "message"),
    [
        ({"depth_format": "d16", "stencil": tr.Stencil()}, {}, "no stencil bits"),
        ({"prepass": True, "depth_write": False}, {}, "prepass"),
        ({"depth_mode": "w"}, {"perspective": False}, "perspective"),
        ({"depth_mode": "w"}, {"depth_range": (0.1, math.inf)}, "finite far"),
        ({"schedule": "atomic", "stencil": tr.Stencil()}, {}, "tiled"),
        ({"schedule": "atomic", "depth_func": "greater"}, {}, "tiled"),
    ],
)
def test_contradictions_are_refused(options, camera, message):
    check(tr.Pipeline(), **camera)
    with pytest.raises(tr.Error, match=message):
        check(tr.Pipeline(**options), **camera)
