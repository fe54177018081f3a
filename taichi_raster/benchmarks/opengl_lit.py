"""The OpenGL peer's job `lit`: the same BRDF, environment, shadow maps and tone mapping, as an engine would do them.

Its cascades are fitted beforehand, and only drawn within the timed frame. Its filter is 16 of the hardware's bilinear
comparisons, over the same 8x8 texels as ours. A pass of depth comes first, so that it lights each pixel once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.benchmarks.jobs import LIGHTING
from taichi_raster.benchmarks.opengl import Call, OpenGLPeer
from taichi_raster.errors import Unsupported
from taichi_raster.kernels.constants import SHADOWLESS
from taichi_raster.kernels.lighting.shadows import CODES
from taichi_raster.render.lighting import panoramas
from taichi_raster.render.lighting.look import Look
from taichi_raster.render.lighting.shadows import MOST_CASCADES, Map
from taichi_raster.render.prepare.draws import SceneView
from taichi_raster.render.prepare.table import MeshRun, SceneTable
from taichi_raster.scene.camera import Camera
from taichi_raster.scene.lights import Sun
from taichi_raster.scene.material import LIT_TEXTURES
from taichi_raster.scene.scene import Scene

_CELLS = 128
_RADIANCE, _ALBEDOS, _SHADOWS = 1, 2, 3
"""Texture units."""

LIT_SHADER = f"""
uniform float metallic, roughness;
uniform vec3 eye;
uniform mat4 world_from_object;
layout(std140, binding = 0) uniform Rig {{
    vec4 to_sun, sun_color;
    mat4 to_map[{MOST_CASCADES}];
    vec4 reach[{MOST_CASCADES}], filters[{MOST_CASCADES}];
}};
layout(binding = {_RADIANCE}) uniform sampler3D radiance;
layout(binding = {_ALBEDOS}) uniform sampler2D albedos;
layout(binding = {_SHADOWS}) uniform sampler2DArrayShadow shadows;

vec3 light_from(vec3 way, float rough) {{
    vec2 place = way.xz * 0.5 / (abs(way.x) + abs(way.y) + abs(way.z));
    place += (step(0.0, place) * 2.0 - 1.0) * max(-way.y * 0.5 / (abs(way.x) + abs(way.y) + abs(way.z)), 0.0);
    vec3 size = vec3(textureSize(radiance, 0));
    return textureLod(radiance, (vec3(place + 0.5, rough) * (size - 1.0) + 0.5) / size, 0.0).rgb;
}}

float lit_share(vec3 position, vec3 n) {{
    float away = length(position - eye);
    int map = 0;
    for (int k = 0; k < {MOST_CASCADES - 1}; k++) map += int(away >= reach[k].z);
    vec4 own = filters[map];
    float radius = clamp(away * own.x, own.y, own.z);
    vec3 at = (to_map[map] * vec4(position + n * radius * own.w, 1)).xyz;
    if (any(lessThan(at.xy, vec2(4))) || any(greaterThan(at.xy, reach[map].xy - 5.0))) return 1.0;
    vec2 texel = 1.0 / vec2(textureSize(shadows, 0).xy);
    float total = 0.0, depth = min(at.z, 0.75) - reach[map].w * radius;
    for (int y = 0; y < 4; y++) for (int x = 0; x < 4; x++) {{
        vec2 offset = (vec2(x, y) - 1.5) * 0.5, bell = 1.0 - offset * offset;
        vec2 place = (at.xy + 0.5 + offset * radius) * texel;
        total += texture(shadows, vec4(place, map, depth)) * bell.x * bell.x * bell.y * bell.y;
    }}
    return total / 4.5823;
}}

vec3 shine(vec3 color, vec3 n, vec3 position) {{
    vec3 toward = normalize(eye - position), diffuse = color * (1.0 - metallic), total = emissive;
    vec3 head_on = mix(vec3(0.04), color, metallic);
    float facing = clamp(dot(n, toward), 1e-4, 1.0), to_light = dot(n, to_sun.xyz), rough = max(roughness, 0.045);
    float square = rough * rough * rough * rough;
    if (to_light > 0.0) {{
        vec3 halfway = normalize(to_sun.xyz + toward);
        float cosine = dot(n, halfway), rest = cosine * cosine * (square - 1.0) + 1.0;
        float masked = to_light * sqrt(mix(square, 1.0, facing * facing))
            + facing * sqrt(mix(square, 1.0, to_light * to_light));
        float grazing = pow(max(1.0 - dot(halfway, toward), 0.0), 5.0);
        vec3 gloss = mix(head_on, vec3(1), grazing) * square * 0.5 / (rest * rest * masked);
        vec3 reflected = (diffuse * 0.96 * (1.0 - grazing) + gloss) / 3.14159265;
        total += reflected * sun_color.rgb * to_light * lit_share(position, n);
    }}
    vec2 size = vec2(textureSize(albedos, 0));
    vec2 albedo = textureLod(albedos, (vec2(sqrt(facing), rough) * (size - 1.0) + 0.5) / size, 0.0).xy;
    vec3 once = head_on * albedo.x + albedo.y, average = mix(head_on, vec3(1), 1.0 / 21.0);
    float lost = 1.0 - albedo.x - albedo.y;
    vec3 more = once * average * lost / (1.0 - lost * average);
    total += light_from(n, 1.0) * (diffuse * (1.0 - once - more) + more);
    total += light_from(mix(reflect(-toward, n), n, square), rough) * once;

    float darkest = min(min(min(total.r, total.g), total.b), 0.08);
    total -= darkest - 6.25 * darkest * darkest;
    float peak = max(max(max(total.r, total.g), total.b), 0.76), rolled = 1.0 - 0.0576 / (peak - 0.52);
    return mix(vec3(rolled), total * rolled / peak, 1.0 / (0.15 * (peak - rolled) + 1.0));
}}
"""


class _Shadows(NamedTuple):
    """Of one view."""

    rig: bytes
    passes: list[tuple[Map, list[Call]]]


def _rig(sun: Sun, maps: list[Map]) -> bytes:
    """Cascades that the view lacks have no size."""
    matrices, (reach, filters) = np.zeros((MOST_CASCADES, 4, 4)), np.zeros((2, MOST_CASCADES, 4))
    reach[:, 2] = 1e30
    for k, shadow in enumerate(maps):
        row = shadow.row(np.zeros(3), 0)
        matrices[k] = (np.reshape(row.rows, (4, 4)) / np.array([[1], [1], [CODES], [1]])).T
        reach[k] = *shadow.size, row.farthest, row.codes_in_texel / CODES
        filters[k] = row.widening, *shadow.radii, shadow.texel
    head = [*np.negative(sun.direction), 0, *np.multiply(sun.color, sun.intensity), 0]
    return np.concatenate([head, matrices, reach, filters], axis=None).astype(np.float32).tobytes()


class LitPeer(OpenGLPeer):
    light = LIT_SHADER

    def _prepare(self, scene: Scene, table: SceneTable, cameras: list[Camera]) -> None:
        for material in {run.material for run in table.runs if not run.material.unlit}:
            if material.transmission or material.clearcoat or any(material.sheen):
                raise Unsupported("the peer has no transmission, clear coat or sheen")
            if any(getattr(material, name) for name in LIT_TEXTURES):
                raise Unsupported("the peer has no textures but those of the base colour")
        (sun,), gl = LIGHTING.lights_in(scene), self._gl
        assert isinstance(sun, Sun)
        self._shadows, self._prepasses = [], []
        for camera in cameras:
            (maps,) = Look(SceneView(table, camera, self._size), LIGHTING, [sun]).maps
            passes = [(each, self._calls(table, each.camera, each.size, "shadow")) for each in maps]
            self._shadows.append(_Shadows(_rig(sun, maps), passes))
            self._prepasses.append(self._calls(table, camera, self._size, "depth"))

        levels = panoramas.levels_of(panoramas.panorama_of(LIGHTING.environment))
        self._table(_RADIANCE, np.array([panoramas.on_octahedron(level, _CELLS) for level in levels]))
        self._table(_ALBEDOS, panoramas.albedo_table())
        sizes = [each.size for shadows in self._shadows for each, _ in shadows.passes] or [(1, 1)]
        self._maps, self._map_framebuffer = gl.glGenTextures(1), gl.glGenFramebuffers(1)
        gl.glActiveTexture(gl.GL_TEXTURE0 + _SHADOWS)
        gl.glBindTexture(kind := gl.GL_TEXTURE_2D_ARRAY, self._maps)
        gl.glTexStorage3D(kind, 1, gl.GL_DEPTH_COMPONENT32F, *np.max(sizes, axis=0).tolist(), MOST_CASCADES)
        gl.glTexParameteri(kind, gl.GL_TEXTURE_MIN_FILTER, gl.GL_LINEAR)
        gl.glTexParameteri(kind, gl.GL_TEXTURE_COMPARE_MODE, gl.GL_COMPARE_REF_TO_TEXTURE)
        self._rig = self._context.buffer(self._shadows[0].rig)
        self._rig.bind_to_uniform_block(0)

    def _table(self, unit: int, texels: Array) -> None:
        make = self._context.texture3d if texels.ndim == 4 else self._context.texture
        texture = make(texels.shape[-2::-1], 3, texels.astype(np.float32).tobytes(), dtype="f4")
        texture.repeat_x = texture.repeat_y = texture.repeat_z = False
        texture.use(unit)

    def _is_drawn(self, run: MeshRun, job: str) -> bool:
        return not run.rows["traits"][0] & SHADOWLESS if job == "shadow" else super()._is_drawn(run, job)

    def _draw_view(self, view: int) -> None:
        gl, shadows = self._gl, self._shadows[view]
        self._rig.write(shadows.rig)
        gl.glDepthFunc(gl.GL_LESS)
        gl.glBindFramebuffer(gl.GL_FRAMEBUFFER, self._map_framebuffer)
        gl.glEnable(gl.GL_SCISSOR_TEST)
        for layer, (shadow, calls) in enumerate(shadows.passes):
            gl.glFramebufferTextureLayer(gl.GL_FRAMEBUFFER, gl.GL_DEPTH_ATTACHMENT, self._maps, 0, layer)
            gl.glViewport(0, 0, *shadow.size)
            gl.glScissor(0, 0, *shadow.size)
            self._clear()
            self._run(calls)
        gl.glDisable(gl.GL_SCISSOR_TEST)
        gl.glBindFramebuffer(gl.GL_FRAMEBUFFER, self._framebuffer)
        gl.glViewport(0, 0, *self._size)
        self._clear()
        gl.glColorMask(*[False] * 4)
        self._run(self._prepasses[view])
        gl.glColorMask(*[True] * 4)
        gl.glDepthFunc(gl.GL_LEQUAL)
        self._run(self._views[view])
