"""Compile every kernel of the package for a GPU, into the working directory: `python export_kernels.py vulkan|cuda`."""

import importlib.util
import pkgutil
import sys
import typing
from pathlib import Path

import taichi_raster
from taichi_raster.backend import adapters, compiler, runtime
from taichi_raster.backend.importing import impl, ti
from taichi_raster.backend.language import Memory
from taichi_raster.kernels.constants import GPU_SHAPE, Shape
from taichi_raster.kernels.raster import state
from taichi_raster.kernels.shading.materials import Shading

WORKGROUP = 128


@ti.func
def shader(fragment):
    return fragment.color * ti.abs(fragment.ddx.uv[0])


EVERYTHING = {name: True for name, default in state.Variant._field_defaults.items() if default is False}
VALUES = {
    bool: [False, True],
    Shape: [GPU_SHAPE],
    Shading: [
        Shading(GPU_SHAPE, textured=False, direct=True, shaders=()),
        Shading(GPU_SHAPE, textured=True, direct=True, shaders=()),
        Shading(GPU_SHAPE, textured=True, direct=False, shaders=(shader,)),
    ],
}
"""For each type of compile-time parameter, values that between them take both sides of every static branch."""


def values_of(annotation, kernel):
    if annotation is state.Variant:
        if kernel.name == "draw_atomic":  # it has neither hi-z nor anything else that depends on order
            most = EVERYTHING | {"stencil": False, "blend": False}
            return [state.Variant(GPU_SHAPE, atomic=True), state.Variant(GPU_SHAPE, **most)]
        most = EVERYTHING | {"atomic": False}
        levels = [state.Variant(GPU_SHAPE, hiz=state.HIZ_SKIPS), state.Variant(GPU_SHAPE, **most, hiz=state.HIZ_COUNTS)]
        return [state.Variant(GPU_SHAPE), *levels]
    if annotation in VALUES:
        return VALUES[annotation]
    assert typing.get_origin(annotation) is typing.Literal, f"{kernel.name}: add {annotation} to VALUES"
    return typing.get_args(annotation)


def variants_of(kernel):
    columns = [values_of(annotation, kernel) for annotation in kernel.static_annotations]
    count = max(map(len, columns), default=1)
    return [tuple(column[row % len(column)] for column in columns) for row in range(count)]


def all_kernels():
    names = [module.name for module in pkgutil.walk_packages(taichi_raster.__path__, "taichi_raster.")]
    sources = {name: Path(importlib.util.find_spec(name).origin).read_text(encoding="utf-8") for name in names}
    modules = [importlib.import_module(name) for name, source in sources.items() if "backend.compiler" in source]
    found = {value for module in modules for value in vars(module).values() if isinstance(value, compiler.Kernel)}
    return sorted(found, key=lambda kernel: kernel.name)


def all_variants():
    return {
        f"{kernel.name}_{index}": (kernel, variant)
        for kernel in all_kernels()
        for index, variant in enumerate(variants_of(kernel))
    }


def export_spirv():
    """For a device with 64-bit integers and no other optional feature."""
    module = ti.aot.Module(caps=["spirv_version=66304", "spirv_has_int64"])
    for name, (kernel, variant) in all_variants().items():
        kernel.name = name  # files are named after it
        with compiler.our_settings(variant, 1, WORKGROUP):
            module._aot_builder.add(name, kernel.trace(variant))
    module.save(".")


def export_ptx(device):
    """Taichi hands the driver a kernel's PTX at its first launch, unless another variant came out the same."""
    for startup in Path().glob("*.ptx"):
        startup.unlink()
    for name, (kernel, variant) in all_variants().items():
        compiled = kernel.compile(variant, 1, WORKGROUP)
        context = compiled.source.make_launch_context()
        for slot, kind in enumerate(kernel.kinds):
            if isinstance(kind, Memory):
                device.unused.bind(context, (slot,))
        impl.get_runtime().prog.launch_kernel(compiled.code, context)
        for ptx in Path().glob("[0-9]*.ptx"):
            ptx.rename(f"{name}_{ptx}")


if __name__ == "__main__":
    started = runtime.acquire(adapters.parse(sys.argv[1]))
    if sys.argv[1] == "vulkan":
        export_spirv()
    else:
        export_ptx(started)
