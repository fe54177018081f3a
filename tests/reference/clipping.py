"""A triangle against the near and far planes and the guard band."""

from reference.transform import ClipVertex

PLANES = {
    "near": lambda v: v.z,
    "far": lambda v: v.r,
    "left": lambda v: v.w + v.x,
    "right": lambda v: v.w - v.x,
    "top": lambda v: v.w + v.y,
    "bottom": lambda v: v.w - v.y,
}


def _with_exponent(v, e):
    shift = e - v.e
    return v._replace(x=v.x >> shift, y=v.y >> shift, z=v.z >> shift, r=v.r >> shift, e=e)


def _crossing(inner, outer, plane):
    e = max(inner.e, outer.e)
    inner, outer = _with_exponent(inner, e), _with_exponent(outer, e)
    i, o = max(PLANES[plane](inner), 0), min(PLANES[plane](outer), -1)
    t = (i << 60) // (i - o)
    point = ClipVertex(*(a + (((b - a) * t) >> 60) for a, b in zip(inner, outer, strict=True)))
    return point._replace(**{"near": {"z": 0}, "far": {"r": 0}}.get(plane, {}))


def _cut(polygon, plane):
    distance, kept = PLANES[plane], []
    for start, end in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        if distance(start) >= 0:
            kept.append(start)
        if distance(start) > 0 > distance(end):
            kept.append(_crossing(start, end, plane))
        elif distance(end) > 0 > distance(start):
            kept.append(_crossing(end, start, plane))
    return kept


def clip(a, b, c):
    """The triangles that are left, and whether they are pieces."""
    polygon = [a, b._replace(s1=1 << 60), c._replace(s2=1 << 60)]
    outside = [[distance(v) < 0 for v in polygon] for distance in PLANES.values()]
    if any(map(all, outside)):
        return [], False
    if not any(map(any, outside)):
        return [polygon], False
    for plane in PLANES:
        polygon = _cut(polygon, plane)
    return [[polygon[0], polygon[k], polygon[k + 1]] for k in range(1, len(polygon) - 1)], True


def clip_segment(a, b):
    """The two ends that are left, if any, and whether it was cut."""
    ends, clipped = [a, b._replace(s1=1 << 60)], False
    for plane, distance in PLANES.items():
        if min(map(distance, ends)) < 0:
            if max(map(distance, ends)) <= 0:
                return [], True
            outer, clipped = int(distance(ends[1]) < 0), True
            ends[outer] = _crossing(ends[1 - outer], ends[outer], plane)
    return ends, clipped
