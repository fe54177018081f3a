"""The meshes, materials and textures on a device. Each is uploaded when first needed, and freed with its mesh."""

from __future__ import annotations

import functools
import weakref
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.buffer import Buffer
from taichi_raster.backend.device import Device
from taichi_raster.backend.language import pack
from taichi_raster.kernels.constants import ALPHA_BITS, UV_BITS
from taichi_raster.kernels.records import MaterialRow, Run, Sampler
from taichi_raster.render.memory.arena import Arena, Block
from taichi_raster.render.prepare import mipmaps
from taichi_raster.render.prepare.draws import DrawList
from taichi_raster.render.prepare.table import MeshRun
from taichi_raster.scene.material import MIP_FILTERS, WRAP_MODES, Texture
from taichi_raster.scene.mesh import Mesh

_UV_REACH = 2.0**20


class Detail(NamedTuple):
    """What a pass needs beyond positions, indices and the alpha test."""

    attributes: bool
    textures: bool


def _fixed_point_uvs(mesh: Mesh, texture: Texture) -> Array:
    """A word with the number of fraction bits, then each vertex's transformed coordinates in under 30 bits."""
    missing = texture.uv_set >= len(mesh.uv_sets)
    u, v = np.zeros((2, len(mesh.positions))) if missing else mesh.uv_sets[texture.uv_set].T.astype(np.float64)
    with np.errstate(all="ignore"):
        moved = np.stack([a * u + b * v + c for a, b, c in texture.transform], axis=1)
    moved = np.clip(np.nan_to_num(moved), -_UV_REACH, _UV_REACH)
    bits = min(UV_BITS, 29 - int(np.frexp(np.abs(moved).max())[1]))
    return np.append(np.int32(bits), np.rint(np.ldexp(moved, bits)).astype(np.int32))


def _fixed_point_alphas(colors: Array) -> Array:
    """Rounded up, so that an alpha equal to the cutoff is kept."""
    alphas: Array = np.ceil(np.clip(np.nan_to_num(colors[:, 3]), 0, 1) * (1 << ALPHA_BITS))
    return alphas.astype(np.int32)


class Resident:
    def __init__(self, device: Device) -> None:
        self.arena, self.texels = Arena(device), Arena(device)
        self._device = device
        self._blocks: weakref.WeakKeyDictionary[MeshRun, list[Block]] = weakref.WeakKeyDictionary()
        self._addresses: dict[Detail, dict[int, int]] = defaultdict(dict)

    @functools.cached_property
    def srgb(self) -> Buffer:
        return self._device.upload(mipmaps.light_of_bytes().astype(np.float32))

    def _sampler(self, mesh: Mesh, texture: Texture, *, color: bool, alpha: bool) -> Block:
        pixels, chains = texture.image.pixels, ((color, mipmaps.color_chain), (alpha, mipmaps.alpha_chain))
        texels, alphas = (
            self.texels.share(texture.image, make, functools.partial(make, pixels)) if wanted else None
            for wanted, make in chains
        )
        source = mesh.uv_sets[texture.uv_set] if texture.uv_set < len(mesh.uv_sets) else mesh.positions
        block = self.arena.share(source, texture.transform.tobytes(), lambda: _fixed_point_uvs(mesh, texture))
        magnify, minify, mip = texture.filter
        sampler = Sampler(
            coordinates=block.address,
            texels=texels.address if texels else 0,
            alphas=alphas.address if alphas else 0,
            width=pixels.shape[1],
            height=pixels.shape[0],
            levels=mipmaps.level_count(pixels),
            wrap_u=WRAP_MODES.index(texture.wrap[0]),
            wrap_v=WRAP_MODES.index(texture.wrap[1]),
            magnify=magnify == "linear",
            minify=minify == "linear",
            mip=MIP_FILTERS.index(mip),
        )
        return self.arena.put(pack(sampler), keeps=(block, texels, alphas))

    def _upload(self, run: MeshRun, detail: Detail) -> Block:
        mesh, material, blocks = run.mesh, run.material, []

        def address(block: Block) -> int:
            blocks.append(block)
            return block.address

        def attribute(array: Array | None) -> int:
            return 0 if array is None else address(self.arena.share(array))

        def sampler(texture: Texture | None, *, color: bool = False, alpha: bool = False) -> int:
            return (
                address(self._sampler(mesh, texture, color=color, alpha=alpha)) if texture and (color or alpha) else 0
            )

        shows_alpha = run.has_texture_alpha and (material.alpha_mode == "blend" or material.shader is not None)
        row, alphas, colors = 0, 0, mesh.colors
        if run.cutout and run.has_vertex_alpha and colors is not None:
            alphas = address(self.arena.share(colors, "alphas", lambda: _fixed_point_alphas(colors)))
        if run.cutout or detail.attributes:
            described = MaterialRow(
                color=material.color,
                emissive=material.emissive,
                unlit=material.unlit,
                base_sampler=sampler(material.texture, color=detail.textures, alpha=detail.textures and shows_alpha),
                emissive_sampler=sampler(material.emissive_texture, color=detail.textures),
                alpha_sampler=sampler(material.texture, alpha=run.cutout and run.has_texture_alpha),
                alphas=alphas,
                threshold=run.threshold if run.cutout else 0,
            )
            row = address(self.arena.put(pack(described)))
        # Without attributes, only the alpha test needs the mesh's own indices.
        own = [mesh.positions, mesh.triangles, mesh.normals, mesh.colors, mesh.uvs] if detail.attributes else []
        own = own or [None, mesh.triangles if run.cutout else None, None, None, None]
        positions, indices, normals, tints, uvs = map(attribute, own)
        welded = attribute(run.clusters.triangles) - 3 * run.part.first if run.welded else attribute(mesh.triangles)
        described_run = Run(attribute(run.clusters.positions), welded, positions, indices, normals, tints, uvs, row)
        return self.arena.put(pack(described_run), keeps=blocks)

    def addresses(self, draws: DrawList, detail: Detail) -> Array:
        """Of each draw's `Run`, after uploading what is new."""
        known, serials = self._addresses[detail], draws.rows["serial"].tolist()
        if not known.keys() >= set(serials):
            for run in draws.runs:
                if run.serial not in known:
                    block = self._upload(run, detail)
                    self._blocks.setdefault(run, []).append(block)
                    known[run.serial] = block.address
                    weakref.finalize(block, known.pop, run.serial).atexit = False
        self.arena.flush()
        self.texels.flush()
        return np.fromiter(map(known.__getitem__, serials), np.int32, len(serials))
