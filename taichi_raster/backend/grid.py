"""How a kernel's items are shared out among a device's threads.

A kernel's body handles one item, and the loop around it is written here. A GPU gets a grid of constant size that
strides over the items, since Taichi spends a further launch on any loop whose end is an argument.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias

from taichi_raster.backend.adapters import Adapter
from taichi_raster.backend.debug import Debug
from taichi_raster.backend.importing import impl
from taichi_raster.backend.lanes import evaluated
from taichi_raster.backend.language import I32, Shared, Value, Words, cpu_thread, frozen_struct, func, ti

BLOCK_THREADS = 256
BLOCK_WORDS = 4096
"""A block's memory. Vulkan guarantees this much."""
_NOISE = 0x3C6EF372

Item: TypeAlias = Annotated[Any, Value("i32"), "item"]
"""A kernel's first parameter: the number of one item. A launch passes how many there are."""
Block: TypeAlias = Annotated[Any, Value("i32"), "block"]
"""Or a `Team`, which works on one item together."""


class Grid(NamedTuple):
    """The threads of a launch."""

    threads: int
    blocks: int = 0
    """For a kernel of `Block`s. It is 0 on the CPU, where one thread plays all those of a block."""
    workgroup: int = BLOCK_THREADS
    """On CUDA, Taichi asks for two workgroups on each multiprocessor, so this many hold a thread to 128 registers."""
    turns: int = 0
    """The most items that a thread may take in one launch, if the driver limits its loops."""
    debug: Debug = Debug()


def grid_of(adapter: Adapter, threads: int, debug: Debug) -> Grid:
    if adapter.backend == "cpu":
        return Grid(threads, debug=debug)
    debug = debug._replace(bounds=False)
    if not adapter.software:
        return Grid(1 << 18, blocks=1 << 11, debug=debug)
    # A software driver takes time for every idle thread. An old lavapipe also takes each atomic for a barrier, and
    # abandons a workgroup when its first subgroup ends. So without barriers of ours, a workgroup is one subgroup.
    return Grid(1 << 10, blocks=4, workgroup=adapter.subgroup_size, turns=4 * adapter.limits_loops, debug=debug)


@func
def _in_turn(grid: Grid, step: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    for thread in range(BLOCK_THREADS):
        step(BLOCK_THREADS - 1 - thread if ti.static(grid.debug.reversed) else thread, *arguments)


@func
def _fill(thread: I32, words: Any, count: int, value: int) -> None:
    for k in ti.static(range(0, count, BLOCK_THREADS)):
        if thread + k < count:
            words[thread + k] = value


class Barrier:
    """Where the threads of a block wait for each other."""

    _data_oriented = True

    def __init__(self, thread: I32, counts_arrivals: bool) -> None:
        """In an old lavapipe an atomic lets a thread through a barrier, so there each waits until all were counted."""
        self.thread, self.counts_arrivals = evaluated(thread), counts_arrivals
        if counts_arrivals:
            self.arrived, self.expected = ti.simt.block.SharedArray(1, ti.u32), evaluated(0)


@func
def _open(barrier: Barrier) -> None:
    if ti.static(barrier.counts_arrivals):
        if barrier.thread == 0:
            barrier.arrived[0] = ti.u32(0)
        ti.simt.block.sync()


@func
def _wait(barrier: Barrier) -> None:
    if ti.static(barrier.counts_arrivals):
        barrier.expected += BLOCK_THREADS
        ti.atomic_add(barrier.arrived[0], ti.u32(1))
        while ti.cast(barrier.arrived[0], ti.i32) < barrier.expected:
            ti.simt.block.sync()
    else:
        ti.simt.block.sync()


@frozen_struct
class BlockMemory:
    """What stands in for the blocks' memory on the CPU: BLOCK_WORDS for each thread, as either type."""

    words: Words
    counts: Shared


class _Stretch:
    _data_oriented = True

    def __init__(self, array: Any, start: I32, words: int) -> None:
        self._array, self._start, self._words = array, evaluated(start), words

    def __getitem__(self, index: I32) -> Any:
        """An index outside the stretch is made one outside the array, where a check of bounds finds it."""
        index = evaluated(index)
        return impl.subscript(None, self._array, self._start + index | (index | self._words - 1 - index) >> 31)


class Team:
    """The BLOCK_THREADS threads of a block, while its kernel is traced.

    The kernel's own lines must come out the same in all threads. Whatever differs between them is a step that they take
    `together`, and passes from one step to the next through the block's `memory`. So a CPU can run it too.
    """

    _data_oriented = True

    def __init__(self, grid: Grid, index: I32, means: BlockMemory | Barrier) -> None:
        self.index, self._grid, self._means, self._words = evaluated(index), grid, means, 0

    def together(self, step: Callable[..., None], *arguments: Any) -> None:
        """Every thread runs `step(thread, *arguments)`, and then waits for the others."""
        if isinstance(self._means, Barrier):
            step(self._means.thread, *arguments)
            _wait(self._means)
        else:
            _in_turn(self._grid, step, arguments)

    def memory(self, words: int, *, atomic: bool = False) -> Any:
        """Uninitialised words that the block's threads share: i32, or u32 for atomics."""
        if isinstance(self._means, Barrier):
            array = ti.simt.block.SharedArray(words, ti.u32 if atomic else ti.i32)
        else:
            start = self._words + cpu_thread() * BLOCK_WORDS
            array = _Stretch(self._means.counts if atomic else self._means.words, start, words)
        self._words += words
        assert self._words < BLOCK_WORDS
        if self._grid.debug.noise:
            self.together(_fill, array, words, _NOISE)
        return array


@func
def _nth(grid: Grid, index: I32, count: I32) -> I32:
    return count - 1 - index if ti.static(grid.debug.reversed) else index


@frozen_struct
class Crew:
    """The CPU threads of a launch. Their number is an argument, so that no other needs a compile."""

    size: I32
    taken: Words
    """The items that they have begun. It starts at 0."""


@func
def on_cpu(
    grid: Grid,
    grain: int,
    count: Any,
    crew: Crew,
    memories: list[BlockMemory],
    body: Callable[..., None],
    rest: list[Any],
) -> None:
    """A thread takes `grain` items at a time. `memories` has one for a kernel of blocks, and else none."""
    ti.loop_config(block_dim=1)
    for _ in range(crew.size):
        first = ti.atomic_add(crew.taken[0], grain)
        while first < count:
            for turn in range(first, ti.min(first + grain, count)):
                if ti.static(len(memories)):
                    body(Team(grid, _nth(grid, turn, count), memories[0]), *rest)
                else:
                    body(_nth(grid, turn, count), *rest)
            first = ti.atomic_add(crew.taken[0], grain)


@frozen_struct
class Share:
    """Where a driver limits loops: the items of one launch, and a word that says if a thread met the limit."""

    first: I32
    end: I32
    ran_out: Shared


@func
def _report_limit(share: Share) -> None:
    """Once a thread has used up the driver's loop iterations, each of its loops ends after one."""
    turns = 0
    while turns < 2 + (share.end >> 31):  # the driver would unroll a loop whose bound it can guess
        turns += 1
    if turns < 2:
        share.ran_out[0] = ti.u32(1)


@func
def on_gpu(
    grid: Grid, in_blocks: bool, count: Any, shares: list[Share], body: Callable[..., None], rest: list[Any]
) -> None:
    """`shares` has one where the driver limits loops. Nothing may precede the loop, or it is a launch of its own."""
    width, stride = ti.static((BLOCK_THREADS, grid.blocks) if in_blocks else (1, grid.threads))
    ti.loop_config(block_dim=ti.static(BLOCK_THREADS if in_blocks else grid.workgroup))
    for thread in range(width * stride):
        turn, end = ti.raw_div(thread, width), count
        for share in ti.static(shares):
            turn, end = turn + share.first, share.end
        if ti.static(in_blocks):
            barrier = Barrier(thread & width - 1, ti.static(grid.turns > 0))
            _open(barrier)
            while turn < end:
                body(Team(grid, _nth(grid, turn, count), barrier), *rest)
                turn += stride
                _wait(barrier)  # the next item takes the same memory
        else:
            while turn < end:
                body(_nth(grid, turn, count), *rest)
                turn += stride
        for share in ti.static(shares):
            _report_limit(share)
