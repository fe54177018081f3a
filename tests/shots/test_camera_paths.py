"""Where the camera is in each frame, checked by projecting known points."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from taichi_raster import Camera, Error, Mesh, Object, Scene
from taichi_raster.shots.file import load_shot
from taichi_raster.shots.spline import Spline
from taichi_raster.shots.take import Take

SIZE = (160, 90)
CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
FACES = [(0, 1, 2), (3, 4, 5), (5, 6, 7)]


def cameras(scene, **keys):
    take = Take(load_shot(scene, size=SIZE, **keys))
    return [take.moment(index)[1] for index in range(take.frames)]


def project(camera, points):
    """x and y from -1 to 1, and depth from 0 to 1, where a point is in view."""
    clip = np.column_stack([points, np.ones(len(points))]) @ (camera.projection(SIZE) @ camera.view).T
    return clip[:, :3] / clip[:, 3:]


def in_view(camera, points):
    places = project(camera, points)
    return (np.abs(places) < 1).all() and (places[:, 2] > 0).all()


def test_the_spline_meets_its_keys_smoothly_and_never_overshoots():
    times, values = np.array([0, 1, 1.5, 4, 5]), np.array([[0.0], [1], [9], [9], [2]])
    spline = Spline(times, values)
    assert [spline.at(time)[0] for time in (-1, *times, 6)] == [0, 0, 1, 9, 9, 2, 2]
    for time in times:
        before, at, after = (spline.at(time + step)[0] for step in (-1e-6, 0, 1e-6))
        assert (at - before) / 1e-6 == pytest.approx((after - at) / 1e-6, abs=1e-3)
    assert spline.at(1.001) - spline.at(0.999) > 0.002, "it does not stop at a key on its way"
    path = [spline.at(time)[0] for time in np.linspace(0, 4, 200)]
    assert path == sorted(path) and path[-1] == 9


def test_keyframes_keep_what_they_leave_out():
    keys = [
        {"time": 0, "eye": (0, 0, 8), "target": (0, 0, 0), "fov": 30},
        {"time": 1, "eye": (8, 0, 8)},
        {"time": 2, "fov": 90},
    ]
    path = cameras(Scene([Mesh(CORNERS, FACES)]), fps=2, camera={"keys": keys})
    assert np.allclose([camera.eye for camera in path], [(x, 0, 8) for x in (0, 4, 8, 8, 8)])
    assert path[4].lens[1, 1] == pytest.approx(1) and len({(camera.near, camera.far) for camera in path}) == 1
    assert all(in_view(camera, CORNERS) for camera in path)


def test_a_turntable_shows_what_an_orbit_does_from_a_camera_that_stands_still():
    scene = Scene([Mesh(CORNERS * (1, 2, 3) + 5, FACES)], cameras=[Camera.look_at((5, 6, 20), (5, 5, 5))])
    orbit, table = (Take(load_shot(scene, frames=4, camera={"motion": kind})) for kind in ("orbit", "turntable"))
    time, still = table.moment(1)
    table.scene.pose(time)
    points = scene.objects[0].mesh.positions
    turned = points @ table.scene.objects[0].transform[:3, :3].T + table.scene.objects[0].transform[:3, 3]
    assert np.allclose(still.eye, (5, 6, 20)) and np.allclose(orbit.moment(1)[1].eye, (20, 6, 5))
    assert np.allclose(project(still, turned), project(orbit.moment(1)[1], points))
    assert np.array_equal(scene.objects[0].transform, np.eye(4))


@pytest.mark.parametrize("scale", [0.0035, 1000])
def test_the_automatic_camera_keeps_a_moving_model_in_view(scale):
    def offset(time):
        return np.array([9 * time, 20 * time * (2 - time), 0]) * scale

    class Jump:
        name, duration = "jump", 2

        def pose(self, scene, time):
            scene.objects[0].transform = np.column_stack([np.eye(3), offset(time)])

    path = cameras(Scene([Mesh(CORNERS * scale, FACES)], clips=[Jump()]), duration=2, fps=100)
    assert all(in_view(camera, CORNERS * scale + offset(index / 100)) for index, camera in enumerate(path))
    assert np.ptp(project(path[0], np.array([offset(0), offset(1)]))[:, 1]) > 0.8


@pytest.mark.parametrize("merged", [False, True])
def test_the_automatic_camera_frames_a_town_and_not_its_ground(merged):
    town, ground = CORNERS * (30, 10, 30) + (200, 10, 0), CORNERS * (1000, 0, 1000)
    meshes = [Mesh(town, FACES), Mesh(ground, FACES)]
    both = Mesh(np.vstack([town, ground]), [*FACES, *np.add(FACES, 8)])
    for camera in cameras(Scene([Object(both)] if merged else meshes), frames=4):
        assert in_view(camera, town) and np.ptp(project(camera, town)[:, 0]) > 0.6
        assert camera.far > np.linalg.norm(ground - camera.eye, axis=1).max()


def test_python_may_give_cameras_as_a_list_or_a_function():
    def at(time):
        return Camera.look_at((time, 0, 5), (0, 0, 0))

    for keys in ({"camera": at, "frames": 2, "fps": 1}, {"camera": [at(0), at(1)]}):
        assert np.allclose([camera.eye for camera in cameras(Scene(), **keys)], [(0, 0, 5), (1, 0, 5)])


# One camera, at (5, 0, 0) and looking down -x, in each spelling. OpenCV's x, y and z are the world's -z, -y and -x.
MATRIX = [[0, 0, -1, 0], [0, -1, 0, 0], [-1, 0, 0, 5], [0, 0, 0, 1]]
LENS = {"fx": 45, "fy": 45, "cx": 79.5, "cy": 44.5}
EYE = "eye_x,eye_y,eye_z,target_x,target_y,target_z"


@pytest.mark.parametrize(
    "text",
    [
        f"{EYE},fov\n5,0,0,0,0,0,90",
        f'\ufeffMy cameras\r\n\r\n{EYE.upper().replace(",", ";")};FOV;\r\n"5,0"; 0;0;0;0;0;90;\r\n;;\r\n# the end',
        "# qw qx qy qz tx ty tz fov\n0 0.70710678 0 -0.70710678  0 0 5 90",
        "r11,r12,r13,r21,r22,r23,r31,r32,r33,tx,ty,tz,fx,fy,cx,cy\n0,0,-1,0,-1,0,-1,0,0,0,0,5,45,45,79.5,44.5",
        json.dumps([{"eye": [5, 0, 0], "target": [0, 0, 0], "up": [0, 1, 0], **LENS}]),
        json.dumps([{"camera_to_world": np.linalg.inv(MATRIX).ravel().tolist(), "fov": 90}]),
        json.dumps(
            {"version": 1, "K": [[90, 0, 159.5], [0, 90, 89.5], [0, 0, 1]], "width": 320, "height": 180}
            | {"poses": [{"world_to_camera": MATRIX, "name": "a.png"}]}
        ),
    ],
)
def test_each_spelling_of_a_pose_is_the_same_camera(folder, text):
    Path("poses").write_bytes(text.encode())
    (camera,) = cameras("walls.obj", camera={"poses": "poses"})
    assert project(camera, np.array([(0, 1, -2)]))[0, :2] == pytest.approx((2 / 5 * 90 / 160, 1 / 5))


def test_a_foreign_column_is_left_out_with_a_warning(folder):
    Path("poses").write_text(f"remarks,{EYE}\nblurred,1,2,3,0,0,0")
    with pytest.warns(UserWarning, match="'remarks'"):
        assert np.allclose(cameras("walls.obj", camera={"poses": "poses"})[0].eye, (1, 2, 3))


def test_poses_may_give_the_time_of_each_frame(folder):
    Path("poses").write_text(f"time,{EYE}\n0.5,1,2,3,0,0,0\n7,4,5,6,0,0,0\n")
    take = Take(load_shot("walls.toml", camera={"poses": "poses", "near": 0.25}))
    time, camera = take.moment(1)
    assert (take.frames, time, camera.near) == (2, 7, 0.25) and np.allclose(camera.eye, (4, 5, 6))
    with pytest.raises(Error, match="cameras for 2 frames"):
        load_shot("walls.toml", camera={"poses": "poses"}, frames=3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3,4,5,6", "no line names the columns"),
        (EYE, "no poses"),
        (f"{EYE},fow\n1,2,3,0,0,0,1", "did you mean 'fov'"),
        (f"{EYE}\n\n1,2,three,0,0,0", "line 3: eye_z must be a number"),
        (f"{EYE}\n1,2,3,0,0", "line 2: target_z"),
        (f"{EYE}\n1,5,2,3,0,0,0", "7 values for 6 columns"),
        (f"name,{EYE}\na,1,2,3,0,0,0\nTotal,1,2,3,0,0,0", "line 3: 'Total' looks like"),
        (f"{EYE}\n1,2,3,1,2,3", "same point"),
        (f"{EYE},fx\n1,2,3,0,0,0,5", "the lens must be"),
        ("qw,qx,qy,qz,tx,ty,tz\n2,0,0,0,0,0,0", "length 1"),
        ('[{"eye": [1, 2, 3]}]', "pose 0: eye needs target"),
        ('[{"eye": [1, 2, 3], "eye": [1, 2, 4]}]', "'eye' twice"),
        ('{"version": 2}', "reads version = 1"),
        ("[1]", "pose 0"),
        ("[", "not JSON"),
    ],
)
def test_a_bad_pose_is_named_with_its_place(folder, text, message):
    Path("poses").write_text(text)
    with pytest.raises(Error, match=f"^poses: .*{message}"):
        load_shot("walls.obj", camera={"poses": "poses"})
