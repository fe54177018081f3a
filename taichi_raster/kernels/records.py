"""The rows that the host writes for the kernels, and that one stage writes for the next."""

from typing import Annotated, Any

from taichi_raster.backend.language import (
    F32,
    I32,
    I64,
    F32x3,
    F32x4,
    F32x9,
    I32x2,
    I32x3,
    I32x4,
    I64x3,
    I64x4,
    Shared,
    Value,
    Words,
    frozen_struct,
    struct,
)


@struct
class Run:
    """Where the arrays of a run of triangles lie in the arena. Address 0 means that there is no such array."""

    cluster_positions: I32
    """What the vertex stage reads: welded, if the mesh was worth it."""
    cluster_indices: I32
    """Offset so that the mesh's numbers for its triangles apply. Or the edges of lines, or the radii of points."""
    positions: I32
    indices: I32
    normals: I32
    colors: I32
    uvs: I32
    material: I32
    first_triangle: I32
    """In the mesh."""
    triangle_count: I32
    blocks: I32
    """This and the next are for the CPU's sieve."""
    groups: I32


@struct
class MaterialRow:
    """A material, in the arena."""

    color: F32x4
    emissive: F32x3
    unlit: I32
    base_sampler: I32
    emissive_sampler: I32
    alpha_sampler: I32
    alphas: I32
    """The address of the vertices' alpha, with ALPHA_BITS."""
    threshold: I64
    """The least product of texture alpha and vertex alpha that the alpha test keeps."""


@struct
class Finish:
    """What a lighting needs of a material besides. It follows the `MaterialRow`."""

    samplers: Annotated[Any, Value("i32", 7)]
    """In the order of `TEXTURES` in `scene/material.py`."""
    metallic: F32
    roughness: F32
    normal_scale: F32
    occlusion_strength: F32
    transmission: F32
    clearcoat: F32
    clearcoat_roughness: F32
    sheen: F32x3
    sheen_roughness: F32
    blends: I32
    """Whether its alpha counts."""
    tangents: I32
    """The address of the mesh's, or 0."""


@struct
class Sampler:
    """A texture with the coordinates at which one mesh shows it, in the arena."""

    coordinates: I32
    """The address of their number of fraction bits, which u and v of each vertex follow."""
    texels: I32
    """The address of the colour's mip chain in the texel arena: each level's offset, then the levels."""
    alphas: I32
    """And of the alpha's. Either is 0 if it is not needed."""
    width: I32
    height: I32
    levels: I32
    wrap_u: I32
    wrap_v: I32
    magnify: I32
    minify: I32
    mip: I32


@struct
class Draw:
    """The part of a draw that falls into a batch. Draws number their triangles and vertices through the batch."""

    triangle_start: I32
    vertex_start: I32
    triangle_count: I32
    vertex_count: I32
    first_triangle: I32
    """In the mesh."""
    first_vertex: I32
    """Or the address of the `Lens` of points or lines."""
    run: I32
    object: I32
    placement: I32
    """The row of its `Transform` and its `Placement`."""
    rank: I32
    """Plus a triangle's index, its place among all of the frame's, where draws do not come in that order."""
    shader: I32
    writes: I32
    flags: I32
    faces: I32
    top: I32
    """The row of the window at which its view starts."""


@struct
class Transform:
    """A draw's fixed-point route from object space to clip space. The four rows are x, y, z and w - z."""

    axis_exponent: I32x3
    pivot_exponent: I32
    pivot: I64x3
    column_x: I32x4
    column_y: I32x4
    column_z: I32x4
    row_shift: I32x4
    offset: I64x4
    least_exponent: I32


@struct
class Placement:
    """A draw's route from object space to world space, for shading: the rows of two matrices."""

    world_x: F32x4
    world_y: F32x4
    world_z: F32x4
    normal_x: F32x3
    normal_y: F32x3
    normal_z: F32x3


@struct
class Lens:
    """How a draw's points or lines come to their size. A pair of a mantissa and an exponent is a float."""

    fixed_radius: I32
    """If it is given in pixels, as a radius with RADIUS_BITS. Else 0."""
    size: I32x2
    """What takes a point's radius to such a one, where w is 1."""
    to_near: I32x2
    """And that back to z and to w - z, for a sphere."""
    to_far: I32x2
    aspect: I32
    focal: I32x2
    """In subpixels. It is 0 where perspective does not bend a point's outline."""
    centre: I32x2
    is_square: I32
    is_round: I32
    radius_step: I32
    """0 if all points have the same, and else 1."""
    color_step: I32
    order: I32
    """The address of the points' numbers in the order of drawing, or 0."""
    depth_row: F32x4
    """For shading: from object space to w. The next two have the screen's axes there, as ways and as normals."""
    reach: F32x9
    normals: F32x9


@struct
class Vertex:
    """A vertex on the screen."""

    x: I32
    """In subpixels of the whole frame."""
    y: I32
    outside: I32
    """The planes that it is outside."""
    depth: I64
    lift: I32
    """The exponent of `depth`."""
    w: I32
    """9 bits of exponent over 23 of mantissa."""


@struct
class Outline:
    """The start of a `Triangle`: what decides where it has to be drawn."""

    x0: I32
    """In subpixels of the window."""
    y0: I32
    x1: I32
    y1: I32
    x2: I32
    y2: I32
    nearest: I32
    """The key of the nearest vertex."""
    flags: I32


@struct
class Triangle(Outline):
    """A triangle that is ready to rasterize: one cache line."""

    depth: I64
    """At vertex 0, bias included."""
    slope_x: I64
    """For each subpixel, modulo 2**64."""
    slope_y: I64
    draw: I32
    index: I32
    """In the mesh."""


@struct
class Corners:
    """What interpolation needs of a triangle, beside its `Triangle`."""

    inverse_w: I32x3
    """In proportion, the largest under 2**30."""
    share_1: I32x3
    """How much of vertex 1 is in each corner, with 30 fraction bits."""
    share_2: I32x3
    vertices: I32x3
    """Of the unclipped triangle, in the mesh."""


@struct
class Box:
    """The first and last pixel that a triangle may cover, each as x | y << 16.

    For a clipped triangle it is instead the complement of the number of its pieces, and the slot of the first.
    """

    low: I32
    high: I32


@frozen_struct
class Geometry:
    """The draws of one batch, as arguments."""

    arena: Words
    draws: Words
    transforms: Words
    draw_count: I32
    vertex_count: I32
    clip_positions: Words
    """`rasterize` gives clip-space positions instead of meshes to transform."""
    pretransformed: I32
    """How many for each placement, or 0."""


@frozen_struct
class Assembled:
    """The triangles of one batch after set-up, as arguments. They lie in slots, in submission order."""

    triangles: Words
    corners: Words
    boxes: Words
    status: Shared


@frozen_struct
class Window:
    """The rectangle of the frame that a pass draws, as arguments.

    Its corner is that of a quad. Where hi-z is counted, it is that of a tile too. In a stack, it is the same rectangle
    of several views, whose rows follow each other in the planes.
    """

    left: I32
    top: I32
    width: I32
    height: I32
    pitch: I32
    """The width of its planes, rounded up to whole bins."""
    rows: I32
    """Of its planes: those of all views."""
    view_rows: I32
    """The height, rounded up likewise."""
    frame_width: I32
    frame_height: I32
    side_shift: I32
    """The guard band, halved this many times, still reaches more than a pixel past every side of the frame."""
    samples: I32
    sample_xs: I32
    """Four bits a sample: its offset from the pixel's corner, in sixteenths."""
    sample_ys: I32


@frozen_struct
class Textures:
    arena: Words
    texels: Words
    draws: Words


@frozen_struct
class Room:
    """How many of each thing a batch's buffers hold, or how many it needs."""

    pieces: I32
    """Of clipped triangles."""
    entries: I32
    cells: I32
    """Of a GPU's binning."""
    nodes: I32
    """Of the blend lists."""
