"""Points and lines against geometry in float64. `tests/exact/test_exact_marks.py` holds them to the reference."""

import numpy as np
import pytest
from rigs import ABOVE, SIZE, bare, floor_places, light_of, unit

import taichi_raster as tr

CENTRES, RADII = np.array([(0, 0, 0), (0.7, 0.2, 0.3), (-2.6, 1.2, 0.5)]), np.array([0.8, 0.5, 0.6])


def render(*objects, camera=ABOVE, outputs=("color",), **options):
    return tr.Renderer(SIZE).render(tr.Scene(objects), camera, outputs=outputs, background="black", **options)


@pytest.mark.parametrize("perspective", [True, False])
def test_spheres_have_the_outline_depth_and_normals_that_rays_find(perspective):
    lens = {"near": 0.5, "far": 9} | ({"fov_y": 90} if perspective else {"height": 6})
    camera = (tr.Camera.look_at if perspective else tr.Camera.orthographic)((0, 0, 3), (0, 0, 0), **lens)
    places = floor_places()[..., [0, 2, 1]] * (3 / 2.4, -3 / 2.4, 0)
    origins = np.broadcast_to((0, 0, 3), places.shape) if perspective else np.add(places, (0, 0, 3))
    ways, offsets = unit(places - origins), CENTRES[:, None, None] - origins
    along = (offsets * ways).sum(axis=-1)
    inside = RADII[:, None, None] ** 2 - (offsets**2).sum(axis=-1) + along**2
    lengths = np.where(inside > 0, along - np.sqrt(np.abs(inside)), np.inf)
    nearest, is_hit = lengths.argmin(axis=0), (inside > 0).any(axis=0)
    hits = origins + ways * np.where(is_hit, lengths.min(axis=0), 0)[..., None]

    outputs = ["triangle_id", "linear_depth", "normal", "position"]
    frame = render(tr.Points(CENTRES, radius=RADII), camera=camera, outputs=outputs)
    assert (frame.triangle_id != np.where(is_hit, nearest, -1)).sum() <= 1 and set(nearest[is_hit]) == {0, 1, 2}
    clear = is_hit & (np.abs(inside) > 0.01).all(axis=0)
    np.testing.assert_allclose(frame.linear_depth[clear], 3 - hits[clear, 2], atol=2e-3)
    np.testing.assert_allclose(frame.position[clear], hits[clear], atol=3e-3)
    np.testing.assert_allclose(frame.normal[clear], unit(hits - CENTRES[nearest])[clear], atol=5e-3)
    picked = tr.Renderer(SIZE).pick(tr.Scene([tr.Points(CENTRES, radius=RADII)]), camera, 30, 25)
    assert picked.triangle == nearest[25, 30] and np.allclose(picked.position, hits[25, 30], atol=3e-3)


def test_a_point_is_lit_as_a_ball_is():
    lighting, material = bare(tr.Sun((1, -1, 0)), environment="studio"), tr.Material((0.7, 0.3, 0.1), roughness=0.6)
    point, ball = tr.Points([(0, 0, 0)], radius=2, material=material), tr.Mesh.sphere(2, material=material)
    inside = np.linalg.norm(floor_places(), axis=2) < 1.9
    np.testing.assert_allclose(light_of([point], lighting)[inside], light_of([ball], lighting)[inside], atol=0.02)


@pytest.mark.parametrize(("shape", "area"), [("square", 100), ("disc", 25 * np.pi), ("sphere", 25 * np.pi)])
def test_a_size_in_pixels_holds_at_any_distance(shape, area):
    camera = tr.Camera.look_at((0, 0, 0), (0, 0, -1))
    frame = render(
        tr.Points([(-0.3, 0, -1), (9, 0, -30)], pixels=10, shape=shape), camera=camera, outputs=["triangle_id"]
    )
    np.testing.assert_allclose(np.bincount(frame.triangle_id[frame.triangle_id >= 0]), [area] * 2, atol=3)


def test_a_line_has_its_width_and_its_colours_run_along_it():
    line = tr.Lines([(-2, 0, 0), (2, 0, 0)], width=4, colors=[(1.0, 0, 0), (0, 0, 1.0)])
    light = light_of([line], None, background="black")
    assert (
        np.argwhere(light.any(axis=2))[[0, -1]].tolist() == [[22, 10], [25, 53]] and light.any(axis=2).sum() == 44 * 4
    )
    np.testing.assert_allclose(light[24, 10:54, 2], (np.arange(44) + 0.5) / 44, atol=1e-3)


def test_each_edge_may_have_a_colour():
    corner = tr.Lines(
        [(-2, 0, 0), (0, 0, 0), (0, 0, 2)], width=2, colors=np.array([(255, 0, 0), (0, 255, 0)], np.uint8)
    )
    frame = render(corner, outputs=["color", "triangle_id"])
    assert frame.color[[24, 34], [20, 32], :3].tolist() == [[255, 0, 0], [0, 255, 0]]
    assert frame.triangle_id[[24, 34], [20, 32]].tolist() == [0, 1]


@pytest.mark.parametrize("kind", [tr.Points, tr.Particles])
def test_sorting_puts_the_nearer_one_on_top(kind):
    blended = tr.Material(unlit=True, alpha_mode="blend")
    given = {"radius": 1, "colors": [(1, 0, 0, 0.9), (0, 0, 1, 0.9)], "material": blended}
    tops = [
        render(kind([(0, 1, 0), (0, -2, 0)], sort=sort, **given)).color[24, 32, :3].argmax() for sort in (False, True)
    ]
    assert tops == [2, 0]


def test_the_blended_parts_of_one_mesh_are_sorted_by_their_own_boxes():
    def pane(height, color):
        plane = tr.Mesh.plane(9, material=tr.Material(color, unlit=True, alpha_mode="blend"))
        return plane.with_positions(np.add(plane.positions, (0, height, 0)))

    both = tr.Mesh.join([pane(1, (1, 0, 0, 0.8)), pane(0, (0, 0, 1, 0.8))])
    np.testing.assert_allclose(light_of([both], None, background="black")[24, 32], (0.8, 0, 0.16), atol=1e-5)


def test_many_points_and_particles_span_batches_and_keep_their_numbers():
    centres = np.vstack([np.full((140_000, 3), (1.0, 0, 1)), [(0, 0, 0)]])
    assert render(tr.Points(centres, radius=0.1), outputs=["triangle_id"]).triangle_id[24, 32] == 140_000
    solid = tr.Particles(centres, 0.1, material=tr.Material())
    assert render(solid, outputs=["triangle_id"]).triangle_id[24, 32] // 2 == 140_000


@pytest.mark.parametrize(
    ("mesh", "volume"), [(tr.Mesh.box((1, 2, 3)), 6), (tr.Mesh.sphere(2), 32 / 3 * np.pi)], ids=["box", "sphere"]
)
def test_a_shape_is_closed_and_faces_outwards(mesh, volume):
    assert np.linalg.det(mesh.positions[mesh.triangles]).sum() / 6 == pytest.approx(volume, rel=0.005)
    assert mesh.normals is None or np.allclose(mesh.normals, unit(mesh.positions), atol=1e-6)


def test_a_frustum_outlines_what_its_camera_sees():
    camera = tr.Camera.look_at((1, 2, 3), (0, 0, 0), near=0.5, far=4)
    clip = np.c_[tr.Lines.frustum(camera, SIZE).positions, np.ones(8)] @ (camera.projection(SIZE) @ camera.view).T
    corners = (clip[:, :3] / clip[:, 3:]).round(4).tolist()
    assert sorted(corners) == [[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (0, 1)]


def test_an_analysis_counts_them_like_any_object():
    scene = tr.Scene(
        [tr.Object(tr.Points(CENTRES, radius=RADII), name="balls"), tr.Object(tr.Lines.axes(3), name="axes")]
    )
    analysis = tr.analyze(scene, ABOVE, size=SIZE)
    assert "balls" in analysis.to_json() and "axes" in analysis.to_json()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tr.Points(CENTRES, radius=1, pixels=2), "radius or pixels, not both"),
        (lambda: tr.Points(CENTRES, radius=-1), "not negative"),
        (lambda: tr.Points(CENTRES, radius=[1, 2]), "one for each of the 3 points, not 2"),
        (lambda: tr.Points(np.zeros((9, 3)), colors=np.arange(9.0)), "give Scalars"),
        (lambda: tr.Points(CENTRES, shape="ball"), "sphere"),
        (lambda: tr.Lines(CENTRES, [(0, 3)]), "index 3 of edge 0 is out of range for 3 vertices"),
        (lambda: tr.Lines(CENTRES, colors=np.ones((5, 3))), "a colour for each of their 2 edges"),
        (lambda: tr.Mesh.join([tr.Lines.axes(), tr.Mesh.box()]), "takes triangles"),
    ],
)
def test_bad_marks_are_named(make, message):
    with pytest.raises(tr.Error, match=message):
        make()
