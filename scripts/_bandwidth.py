"""Prints, as JSON, how fast a backend moves memory: `python -m scripts._bandwidth BACKEND`.

No frame can be quicker than writing its images at the rate of the copy within the device.
"""

import json
import sys
import time
from collections.abc import Callable

import numpy as np

from taichi_raster.backend import adapters, runtime
from taichi_raster.backend.device import copy_words

WORDS = 1 << 25
"""128 MiB, which no GPU's cache holds."""
IMAGE_WORDS = 1920 * 1080


def main(backend: str) -> None:
    device = runtime.acquire(adapters.parse(backend))
    source, target, image = device.allocate(WORDS), device.allocate(WORDS), np.ones(IMAGE_WORDS, np.int32)
    device.fill(source, 1)

    def seconds(job: Callable[[], object], count: int) -> float:
        """For one of `count` in a row, at best."""
        times = []
        for _ in range(4):
            start = time.perf_counter()
            for _ in range(count):
                job()
            device.synchronize()
            times.append((time.perf_counter() - start) / count)
        return min(times)

    copy = 8 * WORDS / seconds(lambda: device.run(copy_words, WORDS, target, 0, source, 0), 4)
    figures = {
        "copy_gb_per_s": copy / 1e9,
        "upload_gb_per_s": image.nbytes / seconds(lambda: device.write(target, 0, image), 4) / 1e9,
        "read_back_gb_per_s": image.nbytes / seconds(lambda: device.read(source, IMAGE_WORDS), 4) / 1e9,
        "launch_ms": 1000 * seconds(lambda: device.fill(target, 0, 1), 100),
        "least_ms": {"counters": 4000 * image.nbytes / copy, "depth": 1000 * image.nbytes / copy},
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(sys.argv[1])
