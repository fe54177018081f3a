"""Ask a GPU driver for its devices, and print them as JSON: `python drivers.py vulkan|cuda|metal`.

Drivers crash, so this runs as a child process. It uses the standard library alone, to start quickly.
"""

from __future__ import annotations

import ctypes
import json
import platform
import struct
import sys
from typing import Any

Listing = list[dict[str, Any]]

# Byte offsets in VkPhysicalDeviceProperties and VkPhysicalDeviceFeatures.
_DRIVER_VERSION, _DEVICE_TYPE, _DEVICE_NAME, _MAX_STORAGE_BUFFER_RANGE, _SHADER_INT64 = 4, 16, 20, 324, 160
_MAX_STAGE_STORAGE_BUFFERS = 372
_TYPE_DISCRETE, _TYPE_CPU = 2, 4
_VULKAN_1_1, _PROPERTIES_2, _SUBGROUP_PROPERTIES = 1 << 22 | 1 << 12, 1000059001, 1000094000


class Missing(Exception):
    """Why a backend has no device."""


def _open(*names: str) -> ctypes.CDLL | None:
    for name in names:
        try:
            return ctypes.CDLL(name)
        except OSError:
            continue
    return None


def vulkan() -> Listing:
    loader = _open("libvulkan.so.1", "libvulkan.so", "vulkan-1.dll", "libvulkan.dylib", "libMoltenVK.dylib")
    if loader is None:
        raise Missing("the Vulkan loader is not installed (Debian: libvulkan1, and mesa-vulkan-drivers or the GPU's)")
    instance, count = ctypes.c_void_p(), ctypes.c_uint32()
    application = ctypes.create_string_buffer(struct.pack("iPPIPII", 0, 0, 0, 0, 0, 0, _VULKAN_1_1))
    create_info = ctypes.create_string_buffer(struct.pack("iPIP", 1, 0, 0, ctypes.addressof(application)), 64)
    if status := loader.vkCreateInstance(create_info, None, ctypes.byref(instance)):
        raise Missing(f"no Vulkan driver works (error {status}); without a GPU, Mesa's lavapipe is one")
    loader.vkEnumeratePhysicalDevices(instance, ctypes.byref(count), None)
    handles = (ctypes.c_void_p * count.value)()
    loader.vkEnumeratePhysicalDevices(instance, ctypes.byref(count), handles)
    devices = []
    for handle in handles:
        properties, features = ctypes.create_string_buffer(1024), ctypes.create_string_buffer(256)
        loader.vkGetPhysicalDeviceProperties(ctypes.c_void_p(handle), properties)
        loader.vkGetPhysicalDeviceFeatures(ctypes.c_void_p(handle), features)
        version, kind, largest, buffers = (
            struct.unpack_from("I", properties, offset)[0]
            for offset in (_DRIVER_VERSION, _DEVICE_TYPE, _MAX_STORAGE_BUFFER_RANGE, _MAX_STAGE_STORAGE_BUFFERS)
        )
        subgroups = ctypes.create_string_buffer(struct.pack("i", _SUBGROUP_PROPERTIES), 64)
        chain = ctypes.create_string_buffer(struct.pack("iP", _PROPERTIES_2, ctypes.addressof(subgroups)), 1024)
        loader.vkGetPhysicalDeviceProperties2(ctypes.c_void_p(handle), chain)
        has_int64 = struct.unpack_from("I", features, _SHADER_INT64)[0]
        devices.append(
            {
                "name": properties.raw[_DEVICE_NAME:].split(b"\0")[0].decode(errors="replace"),
                "driver": str(version),
                "software": kind == _TYPE_CPU,
                "discrete": kind == _TYPE_DISCRETE,
                "max_buffer_bytes": largest,
                "max_buffers": buffers,
                "subgroup_size": struct.unpack_from("iPI", subgroups)[2] or 4,
                "problem": None if has_int64 else "the device has no 64-bit integers (shaderInt64)",
            }
        )
    return devices


def cuda_library() -> ctypes.CDLL | None:
    return _open("libcuda.so", "nvcuda.dll")


def cuda() -> Listing:
    driver = cuda_library()
    if driver is None and _open("libcuda.so.1"):
        raise Missing("Taichi loads libcuda.so, but only libcuda.so.1 is there: link one to the other")
    if driver is None:
        raise Missing("NVIDIA's driver (libcuda) is not installed")
    if status := driver.cuInit(0):
        raise Missing(f"NVIDIA's driver does not start (error {status})")
    count, version, name = ctypes.c_int(), ctypes.c_int(), ctypes.create_string_buffer(256)
    driver.cuDeviceGetCount(ctypes.byref(count))
    driver.cuDriverGetVersion(ctypes.byref(version))
    devices = []
    for index in range(count.value):
        driver.cuDeviceGetName(name, len(name), index)
        devices.append({"name": name.value.decode(errors="replace"), "driver": str(version.value)})
    return devices


def cuda_has_started() -> bool:
    """Whether this process has initialised NVIDIA's driver. Until then it refuses to count its devices."""
    driver = cuda_library()
    return driver is not None and driver.cuDeviceGetCount(ctypes.byref(ctypes.c_int())) == 0


def metal() -> Listing:
    if (platform.system(), platform.machine()) != ("Darwin", "arm64"):
        raise Missing("Metal needs macOS on Apple silicon")
    return [{"name": "Apple GPU", "driver": platform.mac_ver()[0], "max_buffers": 31}]


if __name__ == "__main__":
    try:
        answer: dict[str, Any] = {"devices": {"vulkan": vulkan, "cuda": cuda, "metal": metal}[sys.argv[1]]()}
    except Missing as reason:
        answer = {"problem": str(reason)}
    print("\n" + json.dumps(answer))
