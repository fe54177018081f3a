"""The images, the table of objects and the statistics of a finished pass."""

import math

import numpy as np

from reference.raster import blocks, over_quads

COUNTERS = ("depth_complexity", "overdraw", "discarded", "quad_overdraw", "hiz_overdraw", "hiz_quad_overdraw")
FATES = ("triangles_in", "triangles_nonfinite", "triangles_culled", "triangles_clipped", "triangles_rasterized")
TALLIES = ("fragments", "shaded", "samples_passed", "discarded", "quads", "hiz_fragments", "hiz_quads")


def _each(function, keys):
    """A float32 image of a function of one key."""
    distinct, where = np.unique(keys, return_inverse=True)
    with np.errstate(over="ignore"):
        return np.array(list(map(function, distinct.tolist())), np.float32)[where].reshape(keys.shape)


def _pyramid(done):
    levels = [done.coarse(blocks(done.buffers.keys.max(axis=2), done.pipeline.hiz_tile).max(axis=2))]
    while levels[-1].size > 1:
        levels.append(blocks(levels[-1], 2).max(axis=2))
    return [_each(done.encoding.depth, level) for level in levels]


def images(done, perspective):
    buffers, encoding = done.buffers, done.encoding
    made = {name: done.counters[name] for name in (*COUNTERS, "shading_cost")}
    live_lanes = over_quads(blocks(made["overdraw"], 2).sum(axis=2), made["overdraw"].shape)
    made["quad_occupancy"] = (live_lanes / np.maximum(made["quad_overdraw"], 1)).astype(np.float32)
    made["sample_overdraw"] = (done.counters["passing_samples"] / done.pipeline.samples).astype(np.float32)
    made["depth"], made["hiz"] = _each(encoding.depth, buffers.keys[..., 0]), _pyramid(done)
    made["stencil"] = buffers.stencil[..., 0].astype(np.uint8)
    made["object_id"], made["triangle_id"] = buffers.object_id.copy(), buffers.triangle_id.copy()
    made["mask"] = buffers.object_id >= 0
    if encoding.depth_range:
        made["linear_depth"] = _each(lambda key: encoding.distance(key, perspective), buffers.keys[..., 0])
        made["linear_depth"][buffers.object_id < 0] = np.inf
    return made


def table(done, object_count):
    objects = range(object_count)
    columns = {name: [done.tallies[index][name] for index in objects] for name in FATES + TALLIES}
    columns["drawn"] = [count > 0 for count in columns["triangles_rasterized"]]
    columns["visible_pixels"] = [int((done.buffers.object_id == index).sum()) for index in objects]
    columns["pixels_per_triangle"] = [
        fragments / max(count, 1)
        for fragments, count in zip(columns["fragments"], columns["triangles_rasterized"], strict=True)
    ]
    return columns


def _summary(image, covered):
    total, ranked = sum(image.ravel().tolist()), sorted(image[covered].tolist())
    return {
        "total": total,
        "mean": total / len(ranked) if ranked else 0,
        "p95": ranked[math.ceil(95 * len(ranked) / 100) - 1] if ranked else 0,
        "max": image.max().item(),
    }


def statistics(done, made, primitives):
    covered, columns = made["depth_complexity"] > 0, made["objects"]
    stats = {name: _summary(made[name], covered) for name in (*COUNTERS, "sample_overdraw", "shading_cost")}
    stats["quad_overdraw"]["quads"] = sum(columns["quads"])
    stats["shading_cost"]["quads"] = int(made["shading_cost"][::2, ::2].sum())
    stats["hiz_quad_overdraw"]["quads"] = sum(columns["hiz_quads"])
    stats |= {name: sum(columns[name]) for name in FATES}
    stats["objects_drawn"], stats["covered_pixels"] = sum(columns["drawn"]), int(covered.sum())
    stats["hiz"] = {"enabled": done.hiz_enabled}
    stats["quad_occupancy"] = {"histogram": done.histogram[1:].tolist()}
    if done.pipeline.prepass:
        opaque = sum(primitive.is_counted and not primitive.draw.blended for primitive in primitives)
        stats["prepass"] = {"triangles_rasterized": opaque, "fragments": done.prepass_fragments}
    return stats
