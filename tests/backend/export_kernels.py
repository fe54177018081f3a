"""Compile every kernel that a GPU runs, into the working directory: `python export_kernels.py vulkan|cuda`."""

import importlib.util
import pkgutil
import sys
from pathlib import Path

import taichi_raster
from taichi_raster.backend import adapters, compiler, runtime
from taichi_raster.backend.grid import Grid, Item
from taichi_raster.backend.importing import impl, ti
from taichi_raster.backend.language import Memory, Words
from taichi_raster.kernels.constants import LINES, PIXEL_SHAPE, POINTS, QUAD_SHAPE, Shape
from taichi_raster.kernels.raster import state
from taichi_raster.kernels.shading.materials import Shading

GRID = Grid(threads=1 << 18, blocks=1 << 11)
ONLY_ON_THE_CPU = {
    *("group_triangles", "sift_triangles", "transform_vertices", "set_up_triangles", "sort_entries", "draw_strips"),
    *("shade", "shade_lit_bins", "describe_bins", "depth_rows", "wide_depth_rows", "distance_rows", "occupancy_rows"),
}


@ti.func
def shader(fragment):
    return fragment.lit * fragment.uniforms.tint * ti.abs(fragment.ddx.uv[0] + fragment.ddy.uv[1] + fragment.view[0])


@compiler.kernel()
def aliased(index: Item, words: Words):
    """Taichi binds an i32 array a second time, as u32, for an atomic."""
    ti.atomic_add(words[0], words[index])


EVERYTHING = {"wide": True, "multisample": True, "cutout": True, "tally": True, "hiz": state.HIZ_COUNTS}
IN_ORDER = {"stencil": True, "blend": True, "ranked": True}
VALUES = {
    bool: [False, True],
    Shape: [QUAD_SHAPE],
    Shading: [
        Shading(PIXEL_SHAPE, textured=False, direct=True, shaders=()),
        Shading(PIXEL_SHAPE, textured=True, direct=True, shaders=()),
        Shading(PIXEL_SHAPE, textured=True, direct=False, shaders=()),
        Shading(PIXEL_SHAPE, textured=True, direct=False, shaders=(shader,), uniforms=(("tint", (4,)),)),
        Shading(PIXEL_SHAPE, textured=False, direct=True, shaders=(), points=True),
    ],
}
"""For each type of compile-time parameter, values that between them take both sides of every static branch."""
OWN_VARIANTS = {
    "set_up_marks": [(POINTS, True), (LINES, False)],
    "shade_lit_pixels": [(VALUES[Shading][2],)],
    **dict.fromkeys(["find_occlusion", "paint_backdrop"], ((PIXEL_SHAPE,),)),
}


def rasters_of(kernel, backend):
    plain = state.Variant(QUAD_SHAPE)
    if kernel.name == "draw_blocks":
        usual = [plain, plain._replace(hiz=state.HIZ_SKIPS), plain._replace(cutout=True)]
        return [*usual, plain._replace(**EVERYTHING, **IN_ORDER), plain._replace(points=True)]
    if kernel.name == "trace_pixel":
        return [plain._replace(multisample=True, stencil=True)]
    atomic = plain._replace(atomic=True)
    if kernel.name == "draw_atomic":
        return [atomic._replace(pairs=backend == "cuda"), atomic._replace(**EVERYTHING)]
    return [atomic._replace(multisample=True)]


def values_of(annotation, kernel, backend):
    return rasters_of(kernel, backend) if annotation is state.Variant else VALUES[annotation]


def variants_of(kernel, backend):
    if kernel.name in OWN_VARIANTS:
        return OWN_VARIANTS[kernel.name]
    columns = [values_of(annotation, kernel, backend) for annotation in kernel.static_annotations]
    count = max(map(len, columns), default=1)
    return [tuple(column[row % len(column)] for column in columns) for row in range(count)]


def all_kernels():
    names = [module.name for module in pkgutil.walk_packages(taichi_raster.__path__, "taichi_raster.")]
    sources = {name: Path(importlib.util.find_spec(name).origin).read_text(encoding="utf-8") for name in names}
    modules = [importlib.import_module(name) for name, source in sources.items() if "backend.compiler" in source]
    found = {value for module in modules for value in vars(module).values() if isinstance(value, compiler.Kernel)}
    return sorted(found, key=lambda kernel: kernel.name)


def gpu_kernels():
    return [kernel for kernel in all_kernels() if kernel.name not in ONLY_ON_THE_CPU]


def all_variants(backend):
    return {
        f"{kernel.name}_{index}": (kernel, variant)
        for kernel in gpu_kernels()
        for index, variant in enumerate(variants_of(kernel, backend))
    }


def export_module(variants, folder, *capabilities):
    """A runtime can make only one."""
    ti.reset()
    runtime.acquire(adapters.parse("vulkan"))
    module = ti.aot.Module(caps=["spirv_version=66304", "spirv_has_int64", *capabilities])
    for name, (kernel, variant) in variants.items():
        kernel.name = name  # files are named after it
        with compiler.our_settings(variant, GRID):
            module._aot_builder.add(name, kernel.trace(variant, GRID))
    folder.mkdir(exist_ok=True)
    module.save(str(folder))


def export_spirv():
    """For a device with 64-bit integers and no other optional feature, but for the kernels that write bytes."""
    variants = all_variants("vulkan")
    export_module({name: variants.pop(name) for name in ("crop_to_bytes_0", "finish_mask_0")}, Path(), "spirv_has_int8")
    export_module(variants, Path())
    export_module({"aliased": (aliased, ())}, Path("faulty"))


def export_ptx(device):
    """Taichi hands the driver a kernel's PTX at its first launch, unless another variant came out the same."""
    for startup in Path().glob("*.ptx"):
        startup.unlink()
    for name, (kernel, variant) in all_variants("cuda").items():
        compiled = kernel.compile(variant, GRID)
        context = compiled.source.make_launch_context()
        for slot, kind in enumerate(kernel.kinds):
            if isinstance(kind, Memory):
                device.unused.bind(context, (slot,))
        impl.get_runtime().prog.launch_kernel(compiled.code, context)
        for ptx in Path().glob("[0-9]*.ptx"):
            ptx.rename(f"{name}_{ptx}")


if __name__ == "__main__":
    if sys.argv[1] == "vulkan":
        export_spirv()
    else:
        export_ptx(runtime.acquire(adapters.parse("cuda")))
