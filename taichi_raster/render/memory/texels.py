"""The mip chains on a device. A file's pictures are decoded for them, and then dropped."""

from __future__ import annotations

import contextlib
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from taichi_raster.backend.buffer import HostBuffer
from taichi_raster.backend.device import Device
from taichi_raster.render.memory.arena import Arena, Block
from taichi_raster.render.prepare import mipmaps
from taichi_raster.scene.material import Image

Chain: TypeAlias = tuple[Image, str]
"""A picture, and one of the kinds of `mipmaps`."""

_MOST_THREADS = 4
"""More would only wait for Python's lock."""
_WORTH_THREADS = 1 << 22
"""In words."""


@contextlib.contextmanager
def _mapper(threads: int) -> Iterator[mipmaps.Mapper]:
    if threads == 1:
        yield map
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(min(threads, _MOST_THREADS)) as pool:
        yield pool.map


class Texels(Arena):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._chains: weakref.WeakValueDictionary[tuple[int, str], Block] = weakref.WeakValueDictionary()

    def __getitem__(self, chain: Chain) -> Block:
        return self._chains[id(chain[0]), chain[1]]

    def _missing(self, chains: Iterable[Chain]) -> dict[Chain, int]:
        """With their words."""
        return {
            (image, kind): mipmaps.chain_words(image.size)
            for image, kind in chains
            if (id(image), kind) not in self._chains
        }

    def _fill(self, blocks: dict[Chain, Block], each: mipmaps.Mapper) -> None:
        """One picture at a time, since decoding takes several times its memory. The CPU's are made in their places."""
        by_image: defaultdict[Image, dict[str, Block]] = defaultdict(dict)
        for (image, kind), block in blocks.items():
            by_image[image][kind] = block
        for image, own in by_image.items():
            texels, size = image.decoded(), mipmaps.chain_words(image.size)
            for kind, block in own.items():
                if isinstance(self.buffer, HostBuffer):
                    mipmaps.fill_chain(self.buffer.words[block.address :], texels, kind, each)
                else:
                    mipmaps.fill_chain(words := np.empty(size, np.int32), texels, kind, each)
                    self._device.write(self.buffer, block.address, words)
            del texels

    @contextlib.contextmanager
    def holding(self, chains: list[Chain], later: Callable[[], Iterable[Chain]]) -> Iterator[None]:
        """Makes those that are missing. They stay for as long as something refers to their blocks.

        later: all that may be wanted. The CPU reserves room for them, which is free until it is used.
        """
        held = [self._chains.get((id(image), kind)) for image, kind in chains]
        if missing := self._missing(chains):
            blocks = {chain: self.blank(size, chain[0]) for chain, size in missing.items()}
            words, may_reserve = sum(missing.values()), self._device.is_host and self.must_grow
            wanted = self._missing(chain for chain in (later() if may_reserve else ()) if chain[0].has_size)
            self.flush(spare=sum(size for chain, size in wanted.items() if chain not in missing))
            with _mapper(self._device.threads if words >= _WORTH_THREADS else 1) as each:
                self._fill(blocks, each)
            self._chains.update({(id(image), kind): block for (image, kind), block in blocks.items()})
            self.uploaded_words += words
        yield
        del held
