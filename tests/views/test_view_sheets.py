"""Grids, and the views that compare renders. A renderer of prepared arrays stands in for the real one."""

import numpy as np
import pytest

from taichi_raster import Error, Mesh, Object, Pipeline, Scene
from taichi_raster.views.panel import View, view
from taichi_raster.views.sheet import render_views
from taichi_raster.views.z_fighting import TIED, WRONG, Fight, total

MESH = Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 0)], [(0, 1, 2)])
SCENE = Scene([Object(MESH, name=name) for name in ("wall", "soldier", "$x$ [bold]\x1b[31m\n" + "long" * 500)])


class Prepared:
    size = (1, 1)

    def __init__(self, answer):
        self.answer, self.calls = answer, []

    def render(self, scene, camera, pipeline, **options):
        self.calls.append(options)
        return self.answer(pipeline, options)


def row(*values):
    return np.array([values], np.int32)


@pytest.mark.parametrize(
    ("panels", "columns", "shape"),
    [(1, None, (1, 1)), (3, None, (1, 3)), (4, None, (2, 2)), (5, None, (2, 3)), (3, 1, (3, 1))],
)
def test_a_grid_is_a_whole_multiple_of_the_panel_from_one_render(empty_frame, panels, columns, shape):
    frame, names = empty_frame(5, 3), ["color", "overdraw", "depth", "wireframe", "hiz"][:panels]
    renderer = Prepared(lambda *_: frame)
    picture = render_views(renderer, SCENE, views=names, columns=columns).picture
    assert picture.shape == (3 * shape[0], 5 * shape[1], 3)
    assert [sorted(call["outputs"]) for call in renderer.calls] == [sorted(names)]
    for index, name in enumerate(names):
        y, x = divmod(index, shape[1])
        assert np.array_equal(picture[3 * y : 3 * y + 3, 5 * x : 5 * x + 5], view(frame, name)[..., :3])


def test_panels_of_a_grid_are_labelled_unless_asked_not_to(empty_frame):
    renderer = Prepared(lambda *_: empty_frame(320, 180))
    labelled, bare = (render_views(renderer, SCENE, views=["color"] * 2, legend=on).picture for on in (True, False))
    assert (bare == (188, 208, 230)).all()
    assert (labelled != bare)[:, :320].any() and (labelled != bare)[:, 320:].any()


def test_a_transparent_background_stays_transparent_beside_opaque_panels(make_frame):
    renderer = Prepared(lambda *_: make_frame(color=np.zeros((1, 1, 4), np.uint8), overdraw=row(0)))
    picture = render_views(renderer, SCENE, views=["color", "overdraw"], background=(0, 0, 0, 0)).picture
    assert picture[0, :, 3].tolist() == [0, 255]


def test_xray_tints_hidden_parts_and_nothing_else(make_frame):
    # Pixels: sky; wall alone; soldier seen; soldier hidden; a cut-out texel behind the wall; blended and seen; hidden.
    color = np.full((1, 7, 4), 90, np.uint8)
    none = row(0, 0, 0, 0, 0, 0, 0)
    whole = make_frame(
        color=color, object_id=row(-1, 0, 1, 0, 0, 0, 0), overdraw=row(0, 0, 1, 1, 0, 1, 0), discarded=none
    )
    alone = make_frame(
        object_id=row(-1, -1, 1, 1, -1, -1, -1), overdraw=row(0, 0, 1, 1, 1, 1, 1), discarded=row(0, 0, 0, 0, 1, 0, 0)
    )
    renderer = Prepared(lambda _, options: alone if options["only"] else whole)
    picture = render_views(renderer, SCENE, views=View("xray", objects="sold*")).picture
    assert np.flatnonzero((picture[0] != 90).any(axis=1)).tolist() == [3, 6]
    assert [(call["count"], call["only"]) for call in renderer.calls] == [((1,), None), (None, (1,))]


def test_z_fighting_marks_wrong_pixels_and_ties_and_lists_the_pairs(make_frame):
    # Pixels: right; wrong; wrong the other way round; tied; tied within one object; lost at the far plane.
    def answer(pipeline, _):
        objects, triangles = row(0, 0, 1, 0, 2, -1), row(0, 0, 0, 0, 0, -1)
        if pipeline.depth_format == "d32f":
            assert pipeline.depth_mode == "reversed_z"
            objects, triangles = row(0, 1, 0, 0, 2, 1), row(0, 0, 0, 0, 0, 0)
        elif pipeline.depth_func == "less_equal":
            objects, triangles = row(0, 1, 1, 1, 2, -1), row(0, 0, 0, 0, 7, -1)
        arrays = {"object_id": objects, "triangle_id": triangles, "color": np.zeros((1, 6, 4), np.uint8)}
        return make_frame(pipeline, **{name: array.repeat(200, 0).repeat(50, 1) for name, array in arrays.items()})

    sheet = render_views(Prepared(answer), SCENE, None, Pipeline(depth_format="d16"), views="z_fighting")
    colours = [tuple(pixel) for pixel in sheet.picture[0, ::50].tolist()]
    assert colours[1:] == [WRONG, WRONG, TIED, TIED, WRONG] and max(colours[0]) < 40
    odd = SCENE.objects[2].path
    assert sheet.fights == [("wall", "soldier", 30_000), (None, "soldier", 10_000), (odd, odd, 10_000)]


def test_fights_sum_over_frames():
    assert total([Fight("a", "b", 2), Fight("a", "c", 3), Fight("a", "b", 2)]) == [("a", "b", 4), ("a", "c", 3)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"views": []}, "empty"),
        ({"views": "xray"}, "needs objects"),
        ({"views": View("xray", objects="tank")}, "matches 'tank'"),
        ({"views": "overdraw", "count": [3]}, "from 0 to 2"),
        ({"views": "color", "columns": 0}, "columns"),
    ],
)
def test_bad_requests_are_refused_before_any_render(options, message):
    renderer = Prepared(None)
    with pytest.raises(Error, match=message):
        render_views(renderer, SCENE, **options)
    assert not renderer.calls
