"""One pass: each primitive in turn, against the whole state of the frame. Nothing is ever skipped."""

from collections import Counter, defaultdict
from types import SimpleNamespace

import numpy as np

from reference import stencil
from reference.coverage import sample_positions

OR_EQUAL = {"never": "equal", "less": "less_equal", "greater": "greater_equal", "not_equal": "always"}


def blocks(image, side):
    """(height, width) as (rows of blocks, columns of blocks, side * side), with zeros beyond the image."""
    rows, columns = (-(-extent // side) for extent in image.shape)
    whole = np.zeros((rows * side, columns * side), image.dtype)
    whole[: image.shape[0], : image.shape[1]] = image
    return whole.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(rows, columns, side * side)


def over_quads(quads, shape):
    """Each quad's value in all its pixels."""
    return quads.repeat(2, axis=0).repeat(2, axis=1)[: shape[0], : shape[1]]


class Buffers:
    """What carries over from pass to pass."""

    def __init__(self, size, samples, key):
        self.x, self.y = sample_positions(size, samples)
        self.keys, self.stencil = np.full(self.x.shape, key, np.int64), np.zeros(self.x.shape, np.int64)
        self.object_id, self.triangle_id = np.full((2, *size[::-1]), -1, np.int32)


class Pass:
    def __init__(self, buffers, pipeline, encoding):
        self.buffers, self.pipeline, self.encoding = buffers, pipeline, encoding
        self.top = 2**encoding.stencil_bits - 1
        self.faces = (pipeline.stencil, pipeline.stencil.back or pipeline.stencil) if pipeline.stencil else ()
        self.hiz_enabled = pipeline.depth_func in ("less", "less_equal") and not any(
            stencil.failure_can_write(face, self.top) for face in self.faces
        )
        self.hiz_enabled &= pipeline.model != "late_z"
        self.counters = defaultdict(lambda: np.zeros(buffers.object_id.shape, np.int32))
        self.tallies = defaultdict(Counter)
        """By object, then by column."""
        self.calls = defaultdict(Counter)
        """The same by object and part."""
        self.histogram = np.zeros(5, int)
        self.prepass_fragments = 0

    def coarse(self, keys):
        """The hi-z value of a tile whose largest key is given."""
        return keys | (2 ** (self.encoding.bits - self.pipeline.hiz_bits) - 1)

    def _test(self, primitive, func):
        """What the primitive does to each sample of its box, before anything is written."""
        box, plane = primitive.triangle.box(self.pipeline.hiz_tile), primitive.triangle.depth(self.encoding)
        x, y = self.buffers.x[box], self.buffers.y[box]
        covered = primitive.triangle.covers(x, y)
        keys = np.zeros(covered.shape, np.int64)
        keys[covered] = list(map(plane.key, x[covered].tolist(), y[covered].tolist()))
        face = self.faces[not primitive.front] if self.faces else None
        by_stencil = stencil.passes(face, self.buffers.stencil[box], self.top) if face else True
        by_depth = stencil.COMPARE[func](keys, self.buffers.keys[box])
        return SimpleNamespace(
            box=box,
            plane=plane,
            covered=covered,
            keys=keys,
            face=face,
            by_stencil=by_stencil,
            by_depth=by_depth,
            passed=covered & by_stencil & by_depth,
            kept=self._kept(primitive, box, covered.any(axis=2))[..., None],
        )

    @staticmethod
    def _kept(primitive, box, fragments):
        """The pixels that the alpha test keeps."""
        if not primitive.draw.alpha_test:
            return fragments
        quads = blocks(fragments, 2).any(axis=2)
        kept = np.zeros((2 * quads.shape[0], 2 * quads.shape[1]), bool)
        for row, column in (2 * np.argwhere(quads)).tolist():
            left, top = box[1].start + column, box[0].start + row
            lanes = primitive.draw.alpha_test.keeps(primitive.triangle, primitive.indices, left, top)
            kept[row : row + 2, column : column + 2] = lanes[:2], lanes[2:]
        return fragments & kept[: fragments.shape[0], : fragments.shape[1]]

    def _after_hiz(self, samples, func):
        """The fragments in the tiles that do not reject the primitive."""
        fragments, tile = samples.covered.any(axis=2), self.pipeline.hiz_tile
        if self.hiz_enabled:
            for row, column in (tile * np.argwhere(blocks(fragments, tile).any(axis=2))).tolist():
                left, top = samples.box[1].start + column, samples.box[0].start + row
                farthest = self.coarse(self.buffers.keys[top : top + tile, left : left + tile].max())
                if not stencil.COMPARE[func](samples.plane.nearest_key(left, top, tile), farthest):
                    fragments[row : row + tile, column : column + tile] = False
        return fragments

    def _count(self, primitive, samples, func):
        tally, shaded = Counter(), samples.passed.any(axis=2)
        after_hiz = self._after_hiz(samples, func)
        for counter, column, pixels in (
            ("depth_complexity", "fragments", samples.covered.any(axis=2)),
            ("overdraw", "shaded", shaded),
            ("discarded", "discarded", shaded & ~samples.kept[..., 0]),
            ("hiz_overdraw", "hiz_fragments", after_hiz),
        ):
            self.counters[counter][samples.box] += pixels
            tally[column] += int(pixels.sum())
        for counter, column, pixels in (
            ("quad_overdraw", "quads", shaded),
            ("hiz_quad_overdraw", "hiz_quads", after_hiz),
        ):
            quads = blocks(pixels, 2).any(axis=2)
            self.counters[counter][samples.box] += over_quads(quads, pixels.shape)
            tally[column] += int(quads.sum())
        self.counters["passing_samples"][samples.box] += samples.passed.sum(axis=2)
        tally["samples_passed"] += int((samples.passed & samples.kept).sum())
        self.counters["shading_cost"][samples.box] += primitive.draw.cost * over_quads(
            blocks(shaded, 2).any(axis=2), shaded.shape
        )
        self.tallies[primitive.draw.object].update(tally)
        self.calls[primitive.draw.object, primitive.draw.part].update(tally)
        self.histogram += np.bincount(blocks(shaded, 2).sum(axis=2).ravel(), minlength=5)

    def _write_depth(self, primitive, samples):
        written = samples.passed & samples.kept
        self.buffers.keys[samples.box][written] = samples.keys[written]
        self.buffers.object_id[samples.box][written[..., 0]] = primitive.draw.object
        self.buffers.triangle_id[samples.box][written[..., 0]] = primitive.number

    def _write_stencil(self, samples):
        stored = self.buffers.stencil[samples.box]
        new = stencil.updated(samples.face, stored, self.top, samples.by_stencil, samples.by_depth)
        np.copyto(stored, new, where=samples.covered & samples.kept)

    def _look_ahead(self, primitives):
        """No fragment is shaded beyond the keys that the model finds, so the pass starts from those."""
        keys, func = self.buffers.keys, self.pipeline.depth_func
        before, deferring = keys.copy(), np.ones(keys.shape, bool)
        for primitive in primitives:
            samples = self._test(primitive, func)
            if primitive.draw.masked and self.pipeline.model == "hsr":
                deferring[samples.box] &= ~samples.passed
            elif not (primitive.draw.masked or primitive.draw.blended):
                np.copyto(keys[samples.box], samples.keys, where=samples.passed & deferring[samples.box])
        if self.pipeline.model == "binning":
            side = self.pipeline.hiz_tile
            for row, column in np.ndindex(*(-(-extent // side) for extent in keys.shape[:2])):
                tile = keys[row * side : (row + 1) * side, column * side : (column + 1) * side]
                tile[:] = tile.max()
        keys[:] = np.minimum(keys + (func == "less"), before)

    def run(self, primitives):
        func, writes_depth = self.pipeline.depth_func, self.pipeline.depth_write
        if self.pipeline.model in ("binning", "hsr") and not self.pipeline.prepass:
            self._look_ahead(primitives)
        if self.pipeline.prepass:
            for primitive in primitives:
                if not primitive.draw.blended:
                    samples = self._test(primitive, func)
                    self._write_depth(primitive, samples)
                    self.prepass_fragments += int(samples.covered.any(axis=2).sum()) * primitive.draw.counted
            func, writes_depth = OR_EQUAL.get(func, func), False
        for primitive in primitives:
            samples = self._test(primitive, func)
            if primitive.draw.counted:
                self._count(primitive, samples, func)
            if samples.face:
                self._write_stencil(samples)
            if writes_depth and not primitive.draw.blended:
                self._write_depth(primitive, samples)
