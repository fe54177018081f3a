"""The OpenGL peer's GLSL, with the built-in lighting. `#define`s choose the job and what a material needs."""

from taichi_raster.kernels.shading.loaded import GROUND, SKY, SKY_DIRECTION, SUN, SUN_DIRECTION

VERTEX_SHADER = """
#version 450
uniform mat4 clip_from_object;
uniform mat3 normal_matrix;
in vec3 position;
#ifdef TEXTURED
in vec2 uv; out vec2 v_uv;
#endif
#ifdef TINTED
in vec4 tint; out vec4 v_tint;
#endif
#ifdef SMOOTH
in vec3 normal; out vec3 v_normal;
#endif
#if defined(LIT) || defined(COLOR) && !defined(SMOOTH)
out vec3 v_position;
#endif
invariant gl_Position;
void main() {
    gl_Position = clip_from_object * vec4(position, 1);
#ifdef TEXTURED
    v_uv = uv;
#endif
#ifdef TINTED
    v_tint = tint;
#endif
#ifdef SMOOTH
    v_normal = normal_matrix * normal;
#endif
#if defined(LIT) || defined(COLOR) && !defined(SMOOTH)
    v_position = position;
#endif
}
"""

FRAGMENT_SHADER = f"""
#version 450
uniform vec4 base;
uniform vec3 emissive;
uniform float cutoff;
uniform mat3 normal_matrix;
#ifdef TEXTURED
uniform sampler2D image; in vec2 v_uv;
#endif
#ifdef TINTED
in vec4 v_tint;
#endif
#ifdef SMOOTH
in vec3 v_normal;
#endif
#if defined(LIT) || defined(COLOR) && !defined(SMOOTH)
in vec3 v_position;
#endif
#if defined(COUNTERS) && !defined(CUTOUT)
layout(early_fragment_tests) in;
#endif
out vec4 result;
// shine
void main() {{
    vec4 color = base;
#ifdef TEXTURED
    color *= texture(image, v_uv);
#endif
#ifdef TINTED
    color *= v_tint;
#endif
#ifdef COUNTERS
    // The first live lane of the quad counts it.
    float live = gl_HelperInvocation ? 0.0 : 1.0;
    vec2 odd = mod(floor(gl_FragCoord.xy), 2.0);
    float beside = live + dFdxFine(live) * (1.0 - 2.0 * odd.x);
    float row = live + beside, other_row = row + dFdyFine(row) * (1.0 - 2.0 * odd.y);
    result = vec4(1.0, odd.x * beside + odd.y * other_row == 0.0, 0, 0) / 255.0;
#endif
#ifdef COLOR
#ifdef SMOOTH
    vec3 n = normalize(gl_FrontFacing ? v_normal : -v_normal);
#else
    vec3 n = normalize(normal_matrix * cross(dFdy(v_position), dFdx(v_position)));
#endif
    result = color;
#if defined(LIT) && !defined(UNLIT)
    result.rgb = shine(color.rgb, n, (world_from_object * vec4(v_position, 1)).xyz);
#elif !defined(UNLIT)
    vec3 light = mix(vec3{GROUND}, vec3{SKY}, 0.5 + 0.5 * dot(n, vec3{SKY_DIRECTION}));
    light += vec3{SUN} * max(dot(n, vec3{SUN_DIRECTION}), 0.0);
    result.rgb = color.rgb * light + emissive;
#endif
#endif
#ifdef CUTOUT
    if (color.a < cutoff) discard;
#endif
}}
"""
