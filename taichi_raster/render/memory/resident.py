"""The meshes, materials and textures on a device. Each is uploaded when first needed, and freed with its mesh."""

from __future__ import annotations

import contextlib
import functools
import math
import weakref
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.buffer import Buffer
from taichi_raster.backend.language import pack
from taichi_raster.kernels.constants import ALPHA_BITS, CPU_SHAPE, LINES, SPRITES, UV_BITS
from taichi_raster.kernels.geometry.groups import (
    BLOCK_WORDS,
    GROUP,
    GROUP_WORDS,
    SORTING_WORDS,
    Grouping,
    group_triangles,
)
from taichi_raster.kernels.geometry.stretches import STRETCH
from taichi_raster.kernels.geometry.user_rows import Smoothing, scatter_normals, smooth_normals
from taichi_raster.kernels.records import Finish, MaterialRow, Run, Sampler
from taichi_raster.render.memory.arena import Arena, Block
from taichi_raster.render.memory.captured import Captured
from taichi_raster.render.memory.pool import Pool
from taichi_raster.render.memory.texels import Chain, Texels
from taichi_raster.render.prepare import mipmaps
from taichi_raster.render.prepare.draws import DrawList
from taichi_raster.render.prepare.plan import Detail
from taichi_raster.render.prepare.table import MeshRun, SceneTable
from taichi_raster.scene.device_rows import Rows, on_host
from taichi_raster.scene.marks import Lines, Points, arrays_of, as_drawn
from taichi_raster.scene.material import LIT_FACTORS, MIP_FILTERS, WRAP_MODES, Material, Sampling
from taichi_raster.scene.mesh import Mesh, rows_of, vertices_of

_UV_REACH = 2.0**20
_MOST_PRELOADED = 1 << 27
"""In words. Of a larger scene, a GPU gets only what comes into view."""


def _fixed_point_uvs(mesh: Mesh, texture: Sampling) -> Array:
    """A word with the number of fraction bits, then each vertex's transformed coordinates in under 30 bits."""
    missing = texture.uv_set >= len(mesh.uv_sets)
    u, v = np.zeros((2, len(vertices_of(mesh)[0]))) if missing else mesh.uv_sets[texture.uv_set].T.astype(np.float64)
    with np.errstate(all="ignore"):
        moved = np.stack([a * u + b * v + c for a, b, c in texture.transform], axis=1)
    moved = np.clip(np.nan_to_num(moved), -_UV_REACH, _UV_REACH)
    bits = min(UV_BITS, 29 - int(np.frexp(np.abs(moved).max())[1]))
    return np.append(np.int32(bits), np.rint(np.ldexp(moved, bits)).astype(np.int32))


def _fixed_point_alphas(colors: Array) -> Array:
    """Rounded up, so that an alpha equal to the cutoff is kept."""
    alphas: Array = np.ceil(np.clip(np.nan_to_num(colors[:, 3]), 0, 1) * (1 << ALPHA_BITS))
    return alphas.astype(np.int32)


def _fans(triangles: Array, vertices: int) -> Array:
    """`Smoothing.fans`."""
    starts = np.append(0, np.bincount(triangles.ravel(), minlength=vertices).cumsum()) + vertices + 1
    return np.concatenate([starts, triangles.ravel().argsort(kind="stable") // 3]).astype(np.int32)


def _cutoff(run: MeshRun, detail: Detail) -> float | None:
    """That of its alpha test, if it takes one."""
    blends = run.material.alpha_mode == "blend"
    return run.material.alpha_cutoff if run.cutout else detail.blended_cutoff if blends else None


def _sampled(run: MeshRun, detail: Detail) -> list[tuple[Sampling | None, tuple[str, ...]]]:
    """The textures of its alpha test, its colour, its emission and a lighting, with the kinds of chain read."""
    material, color, alpha = run.material, ("color",) * detail.textures, ("alpha",) * run.has_texture_alpha
    shows_alpha = detail.textures and (material.alpha_mode == "blend" or material.shader is not None)
    return [
        (run.texture, alpha * (_cutoff(run, detail) is not None)),
        (run.texture, color + alpha * shows_alpha),
        (run.emissive_texture, color),
        *((texture, ("data",) * (detail.lit and not material.unlit)) for texture in run.samplings[2:]),
    ]


def _use(texture: Sampling, kinds: tuple[str, ...]) -> Hashable:
    return (*texture[:-1], texture.transform.tobytes(), kinds)


def _finish(material: Material, samplers: list[int], tangents: int) -> Finish:
    factors = {name: getattr(material, name) for name in (*LIT_FACTORS, "normal_scale", "sheen")}
    return Finish(samplers=samplers, blends=material.alpha_mode == "blend", tangents=tangents, **factors)


def _chains(runs: Iterable[MeshRun], detail: Detail) -> list[Chain]:
    sampled = (use for run in runs for use in _sampled(run, detail))
    return list(dict.fromkeys((texture.image, kind) for texture, kinds in sampled if texture for kind in kinds))


def _rough_words(runs: list[MeshRun], detail: Detail) -> int:
    texels = sum(mipmaps.chain_words(image.size) for image, _ in _chains(runs, detail))
    return sum(32 * run.part.triangle_count for run in runs) + texels


class Resident:
    def __init__(self, pool: Pool) -> None:
        self.arena, self.texels = Arena(pool.device), Texels(pool.device)
        self._pool = pool
        self.is_torn = False
        """An upload has begun and not ended. If an exception ended it, nothing here can be trusted."""
        self.staged: list[Block] = []
        """What the last batch made for itself. The next one may share some of it."""
        self._blocks: weakref.WeakKeyDictionary[MeshRun, list[Block]] = weakref.WeakKeyDictionary()
        self._addresses: dict[Detail, dict[int, int]] = defaultdict(dict)
        self._preloaded: weakref.WeakKeyDictionary[SceneTable, set[Detail]] = weakref.WeakKeyDictionary()

    @functools.cached_property
    def srgb(self) -> Buffer:
        return self._pool.upload(mipmaps.light_of_bytes().astype(np.float32))

    def _sampler(self, mesh: Mesh, texture: Sampling, kinds: tuple[str, ...]) -> Block:
        colors = "data" if "data" in kinds else "color"
        texels, alphas = (self.texels[texture.image, kind] if kind in kinds else None for kind in (colors, "alpha"))
        source = mesh.uv_sets[texture.uv_set] if texture.uv_set < len(mesh.uv_sets) else vertices_of(mesh)[0]
        block = self.arena.share(source, texture.transform.tobytes(), lambda: _fixed_point_uvs(mesh, texture))
        magnify, minify, mip = texture.filter
        sampler = Sampler(
            coordinates=block.address,
            texels=texels.address if texels else 0,
            alphas=alphas.address if alphas else 0,
            width=texture.image.size[0],
            height=texture.image.size[1],
            levels=len(mipmaps.level_sizes(texture.image.size)),
            wrap_u=WRAP_MODES.index(texture.wrap[0]),
            wrap_v=WRAP_MODES.index(texture.wrap[1]),
            magnify=magnify == "linear",
            minify=minify == "linear",
            mip=MIP_FILTERS.index(mip),
        )
        return self.arena.put(pack(sampler), keeps=(block, texels, alphas))

    def _rows(self, rows: Rows) -> Block:
        device = self._pool.device
        if isinstance(rows, Captured) and (source := rows.buffer_on(device)) is not None:
            words = math.prod(rows.shape)
            return self.arena.fill_on_device(
                id(rows), words, lambda arena, at: device.copy(arena, at, source, words), rows
            )
        return self.arena.share(on_host(rows))

    def _normals(self, mesh: Mesh) -> Block | None:
        (points, given), device, triangles = vertices_of(mesh), self._pool.device, rows_of(mesh, "triangles")
        if not isinstance(given, str):
            return None if given is None else self._rows(given)
        if not isinstance(points, Captured) or points.buffer_on(device) is None:
            return self.arena.share(mesh.normals)
        sources = [self._rows(points), self._rows(triangles)]
        if isinstance(triangles, np.ndarray):
            sources.append(self.arena.share(triangles, ("fans", len(points)), lambda: _fans(triangles, len(points))))

        def smooth(arena: Buffer, at: int) -> None:
            smoothing = Smoothing(sources[0].address, sources[1].address, sources[-1].address, at)
            if isinstance(triangles, np.ndarray):
                device.run(smooth_normals, len(points), arena, smoothing)
                return
            sums = self._pool.take_at_least("normals", 4 * len(points))
            device.fill(sums, 0, 4 * len(points))
            for phase, items in enumerate((len(triangles), len(triangles), len(points))):
                device.run(scatter_normals, items, arena, smoothing, phase, sums)

        return self.arena.fill_on_device((id(points), id(triangles)), 3 * len(points), smooth, sources)

    def _groups(self, run: MeshRun) -> tuple[Block, int]:
        """The sieve's blocks, and how many words after them its groups start."""
        device, clusters, count = self._pool.device, run.clusters, run.part.triangle_count
        sources = self._rows(clusters.positions), self._rows(clusters.triangles)
        blocks, groups = -(-count // GROUP**2) * BLOCK_WORDS, -(-count // GROUP) * GROUP_WORDS

        def group(arena: Buffer, at: int) -> None:
            sorting = self._pool.take("sorting", device.max_threads * SORTING_WORDS)
            grouping = Grouping(sources[0].address, sources[1].address, count, at, at + blocks, sorting)
            device.run(group_triangles, -(-count // STRETCH), CPU_SHAPE, arena, grouping)

        return self.arena.fill_on_device((id(clusters.triangles), "groups"), blocks + groups, group, sources), blocks

    def _material(self, run: MeshRun, detail: Detail, colors: Rows | None) -> Block:
        mesh, material, cutoff = run.mesh, run.material, _cutoff(run, detail)
        alphas, tangents, samplers = None, None, {}
        if cutoff is not None and (run.has_vertex_alpha or not run.cutout) and colors is not None:
            alphas = self.arena.share(colors, "alphas", lambda: _fixed_point_alphas(on_host(colors)))
        uses = [_use(texture, kinds) if texture and kinds else None for texture, kinds in _sampled(run, detail)]
        for use, (texture, kinds) in zip(uses, _sampled(run, detail), strict=True):
            if texture and kinds and use not in samplers:  # one picture often holds occlusion, roughness and metal
                samplers[use] = self._sampler(mesh, texture, kinds)
        tested, *shaded = (samplers[use].address if use else 0 for use in uses)
        described = MaterialRow(
            color=material.color,
            emissive=material.emissive,
            unlit=material.unlit,
            base_sampler=shaded[0],
            emissive_sampler=shaded[1],
            alpha_sampler=tested,
            alphas=alphas.address if alphas else 0,
            threshold=0 if cutoff is None else run.threshold(cutoff),
        )
        words = pack(described)
        if detail.lit:
            tangents = None if mesh.tangents is None else self.arena.share(mesh.tangents)
            words = np.append(words, pack(_finish(material, shaded, tangents.address if tangents else 0)))
        return self.arena.put(words, keeps=(alphas, tangents, samplers))

    def upload(self, run: MeshRun, detail: Detail, *, numbered_from: int = 0) -> Block:
        """Its `Run`. The kernels will call its first triangle by the number given."""
        if run.kind == SPRITES:  # their squares come with each batch, and find the textures here
            return self.arena.blank(1, [self.texels[chain] for chain in _chains([run], detail)])
        mesh, blocks = as_drawn(run.mesh) if isinstance(run.mesh, Lines) else run.mesh, []

        def address(block: Block | None) -> int:
            blocks.append(block)
            return 0 if block is None else block.address

        def attribute(rows: Rows | None) -> int:
            return 0 if rows is None else address(self._rows(rows))

        radii, colors = arrays_of(mesh) if isinstance(mesh, Points) else (None, rows_of(mesh, "colors"))
        is_tested = _cutoff(run, detail) is not None
        row = address(self._material(run, detail, colors)) if is_tested or detail.attributes else 0
        positions = normals = tints = uvs = 0
        if detail.attributes:
            positions, normals = attribute(vertices_of(mesh)[0]), address(self._normals(mesh))
            tints, uvs = attribute(colors), attribute(mesh.uvs)
        if run.kind:
            points, others = (
                attribute(vertices_of(mesh)[0]),
                attribute(rows_of(mesh, "edges") if run.kind == LINES else radii),
            )
            return self.arena.put(pack(Run(points, others, positions, 0, 0, tints, 0, row, 0, 0, 0, 0)), keeps=blocks)

        # Without attributes, only the alpha test needs the mesh's own indices.
        indices = 0
        if detail.attributes or is_tested or not run.welded:
            indices = attribute(rows_of(mesh, "triangles")) - 3 * numbered_from
        welded = attribute(run.clusters.triangles) - 3 * run.part.first if run.welded else indices
        points = attribute(run.clusters.positions)
        grouped, offset = self._groups(run) if detail.groups and run.welded else (None, 0)
        for_sieve = run.part.first, run.part.triangle_count, address(grouped), address(grouped) + offset
        described_run = Run(points, welded, positions, indices, normals, tints, uvs, row, *for_sieve)
        return self.arena.put(pack(described_run), keeps=blocks)

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """What the block puts in the arena arrives at its end."""
        self.is_torn = True
        yield
        self.arena.flush()
        self.is_torn = False

    def _admit(self, runs: Iterable[MeshRun], detail: Detail, table: SceneTable | None) -> None:
        """`table` has those that may follow."""
        known = self._addresses[detail]
        new = [run for run in dict.fromkeys(runs) if run.serial not in known]
        with self.texels.holding(_chains(new, detail), lambda: _chains(set(table.runs) if table else (), detail)):
            for run in new:
                block = self.upload(run, detail)
                self._blocks.setdefault(run, []).append(block)
                known[run.serial] = block.address
                weakref.finalize(block, known.pop, run.serial).atexit = False

    def _preload(self, table: SceneTable, detail: Detail) -> None:
        """The first time: take a scene's visible meshes, in view or not, so that turning the camera uploads none."""
        done = self._preloaded.setdefault(table, set())
        if detail not in done:
            runs = list(dict.fromkeys(table.runs[table.visible & (table.rows["traits"] & SPRITES == 0)]))
            if _rough_words(runs, detail) <= min(_MOST_PRELOADED, self._pool.device.adapter.max_words // 2):
                self._admit(runs, detail, None)
            done.add(detail)

    def addresses(self, draws: DrawList, detail: Detail) -> Array:
        """Of each draw's `Run`, after uploading what is new."""
        known, serials, table = self._addresses[detail], draws.rows["serial"].tolist(), draws.submission.table
        with self.changing():
            if table is not None and not self._pool.device.is_host:
                self._preload(table, detail)
            if not known.keys() >= set(serials):
                self._admit(draws.runs, detail, table)
        return np.fromiter(map(known.__getitem__, serials), np.int32, len(serials))
