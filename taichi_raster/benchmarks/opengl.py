"""The peer for benchmarks: the same jobs in OpenGL, on Mesa's llvmpipe or a GPU. It needs the `mesa` extra.

It is given what an engine would give it: buffers that stay on the device, one call for each draw, only the draws whose
boxes are in view, with their matrices ready, and no read-back within the timed frame.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from taichi_raster.arguments import Array, Size
from taichi_raster.benchmarks.opengl_shaders import FRAGMENT_SHADER, VERTEX_SHADER
from taichi_raster.errors import BackendUnavailable
from taichi_raster.render.prepare import draws
from taichi_raster.render.prepare.table import MeshRun, SceneTable
from taichi_raster.render.renderer import BACKGROUND
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.material import Texture
from taichi_raster.scene.scene import Scene
from taichi_raster.scene.srgb import to_linear

_LARGEST_VIEWPORT = 16384


class Call(NamedTuple):
    object: int
    array: Any
    texture: Any
    uniforms: dict[str, Any]
    culls: bool
    mirrored: bool
    blended: bool


def open_context() -> tuple[Any, Any]:
    """A moderngl context without a window, and PyOpenGL for what moderngl leaves out."""
    os.environ.setdefault("EGL_PLATFORM", "surfaceless")
    os.environ.setdefault("PYOPENGL_PLATFORM", "egl")
    try:
        import moderngl
        from OpenGL import GL

        return moderngl.create_standalone_context(require=450, backend="egl"), GL  # type: ignore[arg-type]
    except Exception as error:  # both libraries raise bare exceptions when a driver is missing
        raise BackendUnavailable(f"OpenGL is not available ({error}): install the mesa extra and Mesa's EGL") from None


class OpenGLPeer:
    """The job `counters`, `depth` or `color` on some views of a scene. Rows run from the top, as in a `Frame`."""

    fragment_shader = FRAGMENT_SHADER
    light = ""
    """GLSL that defines `shine`."""

    def __init__(
        self, scene: Scene, cameras: Camera | Sequence[Camera], size: Size, job: str, *, guard_band: bool = False
    ) -> None:
        """guard_band: enlarge the viewport, so that llvmpipe does not cut triangles at the sides of the frame."""
        self._context, self._gl = context, gl = open_context()
        self.name: str = context.info["GL_RENDERER"]
        self._blending = False
        self._size, self._object_count = size, len(scene.objects)
        self._job = job = "color" if self.light else job
        self._made: dict[Any, Any] = {}
        self._framebuffer = gl.glGenFramebuffers(1)
        gl.glBindFramebuffer(gl.GL_FRAMEBUFFER, self._framebuffer)
        formats = {gl.GL_DEPTH_STENCIL_ATTACHMENT: gl.GL_DEPTH24_STENCIL8}
        if job != "depth":
            formats[gl.GL_COLOR_ATTACHMENT0] = gl.GL_SRGB8_ALPHA8 if job == "color" else gl.GL_RGBA8
        for attachment, format in formats.items():
            buffer = gl.glGenRenderbuffers(1)
            gl.glBindRenderbuffer(gl.GL_RENDERBUFFER, buffer)
            gl.glRenderbufferStorage(gl.GL_RENDERBUFFER, format, *size)
            gl.glFramebufferRenderbuffer(gl.GL_FRAMEBUFFER, attachment, gl.GL_RENDERBUFFER, buffer)
        self._zoom = zoom = (
            1 << (_LARGEST_VIEWPORT // max(size)).bit_length() - 1 if guard_band else 1
        )  # a power of 2 is exact
        gl.glViewportIndexedf(0, *(side * (1 - zoom) / 2 for side in size), *(side * zoom for side in size))
        gl.glClipControl(gl.GL_LOWER_LEFT, gl.GL_ZERO_TO_ONE)
        gl.glEnable(gl.GL_DEPTH_TEST)
        if job == "color":
            gl.glEnable(gl.GL_FRAMEBUFFER_SRGB)
            gl.glBlendFuncSeparate(gl.GL_SRC_ALPHA, gl.GL_ONE_MINUS_SRC_ALPHA, gl.GL_ONE, gl.GL_ONE_MINUS_SRC_ALPHA)
            gl.glClearColor(*to_linear(np.array([BACKGROUND]), 255)[0])
        if job == "counters":
            gl.glEnable(gl.GL_STENCIL_TEST)
            gl.glStencilOp(gl.GL_INCR, gl.GL_INCR, gl.GL_INCR)
            gl.glEnable(gl.GL_BLEND)
            gl.glBlendFunc(gl.GL_ONE, gl.GL_ONE)

        table, cameras = SceneTable(scene.objects), [cameras] if isinstance(cameras, Camera) else cameras
        self._prepare(scene, table, list(cameras))
        self._views = [self._calls(table, camera, size, job) for camera in cameras]

    def _prepare(self, scene: Scene, table: SceneTable, cameras: list[Camera]) -> None:
        """What a job needs besides its views' calls."""

    def _is_drawn(self, run: MeshRun, job: str) -> bool:
        return job != "depth" or run.material.alpha_mode != "blend"

    def _calls(self, table: SceneTable, camera: Camera, size: Size, job: str) -> list[Call]:
        # Upside down, so that OpenGL's rows, quads and fill rule are ours.
        clip_from_world = np.diag([1 / self._zoom, -1 / self._zoom, 1, 1]) @ camera.projection(size) @ camera.view
        seen = draws.SceneView(table, camera, size)
        visible = seen.draws(seen.in_order(seen.in_view, "scene"))
        worlds = visible.world.transpose(2, 0, 1)[visible.placement]
        placed = dict(zip(zip(visible.object, visible.runs, strict=True), worlds, strict=True))
        return [
            self._call(index, run, np.vstack([world, (0, 0, 0, 1)]), clip_from_world, camera.eye, job)
            for (index, run), world in placed.items()
            if self._is_drawn(run, job)
        ]

    def _once(self, key: Any, make: Any) -> Any:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _texture(self, texture: Texture) -> Any:
        gl, pixels = self._gl, texture.image.pixels
        made = self._context.texture(pixels.shape[1::-1], 4, pixels.tobytes(), internal_format=gl.GL_SRGB8_ALPHA8)
        made.build_mipmaps()
        magnify, minify, mip = (name.upper() for name in texture.filter)
        made.filter = (
            getattr(gl, f"GL_{minify}_MIPMAP_{mip}".removesuffix("_MIPMAP_NONE")),
            getattr(gl, f"GL_{magnify}"),
        )
        made.use()
        modes = {"repeat": gl.GL_REPEAT, "clamp": gl.GL_CLAMP_TO_EDGE, "mirror": gl.GL_MIRRORED_REPEAT}
        for axis, mode in zip((gl.GL_TEXTURE_WRAP_S, gl.GL_TEXTURE_WRAP_T), texture.wrap, strict=True):
            gl.glTexParameteri(gl.GL_TEXTURE_2D, axis, modes[mode])
        return made

    def _call(self, index: int, run: MeshRun, world: Array, clip_from_world: Array, eye: Array, job: str) -> Call:
        context, mesh, material, paints = self._context, run.mesh, run.material, job == "color"
        blended, is_shadow = material.alpha_mode == "blend", job == "shadow"
        cuts_out = run.cutout or (blended and is_shadow)
        texture = material.texture if (paints or cuts_out) and mesh.uv_sets else None
        features = {
            job.upper(): True,
            "LIT": paints and bool(self.light),
            "CUTOUT": cuts_out,
            "TEXTURED": texture is not None,
            "TINTED": mesh.colors is not None and (paints or cuts_out),
            "SMOOTH": paints and mesh.normals is not None,
            "UNLIT": material.unlit,
        }
        header = "#version 450\n" + "".join(f"#define {name}\n" for name, on in features.items() if on)
        fragment_shader = self.fragment_shader.replace("// shine\n", self.light * paints)
        sources = (source.replace("#version 450\n", header) for source in (VERTEX_SHADER, fragment_shader))
        program = self._once(header, lambda: context.program(*sources))

        def vertex_array() -> Any:
            inputs = {"position": mesh.positions, "normal": mesh.normals if paints else None, "tint": mesh.colors}
            if texture is not None:
                inputs["uv"] = mesh.uv_sets[texture.uv_set] @ texture.transform[:, :2].T + texture.transform[:, 2]
            content = [
                (context.buffer(values.astype(np.float32).tobytes()), f"{values.shape[1]}f", name)
                for name, values in inputs.items()
                if values is not None and program.get(name, None) is not None
            ]
            first, count, _ = run.part
            indices = context.buffer(mesh.triangles[first : first + count].tobytes())
            return context.vertex_array(program, content, indices)

        uniforms = {
            "clip_from_object": tuple((clip_from_world @ world).T.ravel()),
            "normal_matrix": tuple(np.linalg.pinv(world[:3, :3]).ravel()),
            "base": material.color,
            "emissive": material.emissive,
            "cutoff": 0.5 if blended else material.alpha_cutoff,
            "world_from_object": tuple(world.T.ravel()),
            "eye": tuple(eye),
            "metallic": material.metallic,
            "roughness": material.roughness,
        }
        return Call(
            object=index,
            array=self._once((run, job), vertex_array),
            texture=texture and self._once(texture, lambda: self._texture(texture)),
            uniforms={program[name]: value for name, value in uniforms.items() if program.get(name, None) is not None},
            culls=not (material.double_sided or is_shadow),
            mirrored=np.linalg.det(world) < 0,
            blended=blended and not is_shadow,
        )

    def _blend(self, blending: bool) -> None:
        if blending != self._blending:
            gl, self._blending = self._gl, blending
            gl.glDepthMask(not blending)
            if self._job == "color":
                (gl.glEnable if blending else gl.glDisable)(gl.GL_BLEND)

    def _clear(self) -> None:
        self._blend(False)
        self._gl.glClear(self._gl.GL_COLOR_BUFFER_BIT | self._gl.GL_DEPTH_BUFFER_BIT | self._gl.GL_STENCIL_BUFFER_BIT)

    def _submit(self, call: Call) -> None:
        context = self._context
        self._blend(call.blended)
        (context.enable if call.culls else context.disable)(context.CULL_FACE)
        context.front_face = "ccw" if call.mirrored else "cw"
        for uniform, value in call.uniforms.items():
            uniform.value = value  # type: ignore[attr-defined]
        if call.texture:
            call.texture.use()
        call.array.render()

    def _run(self, calls: list[Call]) -> None:
        for call in calls:
            self._submit(call)

    def _draw_view(self, view: int) -> None:
        self._clear()
        self._run(self._views[view])

    def draw(self, view: int | None = None) -> None:
        """A frame of one view, or of each in turn. Each is finished before the next."""
        with self._context as context:
            for number in range(len(self._views)) if view is None else [view]:
                self._draw_view(number)
                context.finish()

    def samples_passed(self) -> Array:
        """The first view with a GL_SAMPLES_PASSED query around each draw: the int64 sum for each object."""
        gl, calls, passed = self._gl, self._views[0], np.zeros(self._object_count, np.int64)
        with self._context:
            self._clear()
            queries = np.atleast_1d(gl.glGenQueries(len(calls))).tolist()
            for call, query in zip(calls, queries, strict=True):
                gl.glBeginQuery(gl.GL_SAMPLES_PASSED, query)
                self._submit(call)
                gl.glEndQuery(gl.GL_SAMPLES_PASSED)
            for call, query in zip(calls, queries, strict=True):
                passed[call.object] += gl.glGetQueryObjectuiv(query, gl.GL_QUERY_RESULT)
        return passed

    def read(self) -> dict[str, Array]:
        """The job's outputs, by our names. Its counters have 8 bits, and leave out what the alpha test discards."""
        gl, (width, height) = self._gl, self._size

        def pixels(format: int, kind: int, dtype: Any) -> Array:
            with self._context:
                gl.glPixelStorei(gl.GL_PACK_ALIGNMENT, 1)
                data = gl.glReadPixels(0, 0, width, height, format, kind)
                return np.frombuffer(data, dtype).reshape(height, width, -1)

        if self._job == "depth":
            return {"depth": pixels(gl.GL_DEPTH_COMPONENT, gl.GL_FLOAT, np.float32)[..., 0]}
        color = pixels(gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, np.uint8)
        if self._job == "color":
            return {"color": color}
        firsts = np.pad(color[..., 1].astype(np.int32), ((0, height % 2), (0, width % 2)))
        quads = firsts[::2, ::2] + firsts[::2, 1::2] + firsts[1::2, ::2] + firsts[1::2, 1::2]
        return {
            "depth_complexity": pixels(gl.GL_STENCIL_INDEX, gl.GL_UNSIGNED_BYTE, np.uint8)[..., 0],
            "overdraw": color[..., 0],
            "quad_overdraw": quads.repeat(2, axis=0).repeat(2, axis=1)[:height, :width],
        }

    def close(self) -> None:
        self._context.release()
