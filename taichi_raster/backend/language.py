"""What kernels are written with: Taichi, plus annotations that both Taichi and mypy understand.

`@func` is `ti.func`. A parameter annotated `I32`, `I64` or `F32` is cast to that type, a `Vector` or `Lanes` is copied,
and anything else, such as an array or a `@struct`, is passed by reference at compile time.

`@struct` groups values under names. The same class serves as a local value and, with `load`, `store` and `pack`, as the
layout of a row of 32-bit words that host and kernels share. `@frozen_struct` groups a kernel's arguments.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
import sys
import typing
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar, cast

import numpy as np

from taichi_raster.arguments import Array
from taichi_raster.backend.importing import impl
from taichi_raster.backend.importing import ti as ti
from taichi_raster.backend.lanes import bounded, gather, split, to_fours
from taichi_raster.backend.tracing import assigned

if TYPE_CHECKING:
    from typing_extensions import dataclass_transform
else:

    def dataclass_transform(**_):
        return lambda decorator: decorator


F = TypeVar("F", bound=Callable[..., Any])
S = TypeVar("S")


# Not named tuples: the two kinds would be equal, and Python 3.10's cache of annotations would give one for the other.
@dataclasses.dataclass(frozen=True)
class Value:
    """Marks a number, or a vector of `length` numbers. A `dtype` of None leaves the type to the caller."""

    dtype: str | None
    length: int = 0


@dataclasses.dataclass(frozen=True)
class Memory:
    """Marks a one-dimensional device array, of numbers or of vectors of `length`.

    A `length` that is a name is that attribute of the kernel's variant.
    """

    dtype: str
    length: int | str = 0


I32: TypeAlias = Annotated[Any, Value("i32")]
I64: TypeAlias = Annotated[Any, Value("i64")]
F32: TypeAlias = Annotated[Any, Value("f32")]
I32x2: TypeAlias = Annotated[Any, Value("i32", 2)]
I32x3: TypeAlias = Annotated[Any, Value("i32", 3)]
I32x4: TypeAlias = Annotated[Any, Value("i32", 4)]
I64x3: TypeAlias = Annotated[Any, Value("i64", 3)]
I64x4: TypeAlias = Annotated[Any, Value("i64", 4)]
F32x3: TypeAlias = Annotated[Any, Value("f32", 3)]
F32x4: TypeAlias = Annotated[Any, Value("f32", 4)]
F32x9: TypeAlias = Annotated[Any, Value("f32", 9)]
Vector: TypeAlias = Annotated[Any, Value(None)]
Lanes: TypeAlias = Annotated[Any, Value(None)]
"""One value for each of several pixels, triangles or vertices: a SIMD register on the CPU."""

Words: TypeAlias = Annotated[Any, Memory("i32")]
Floats: TypeAlias = Annotated[Any, Memory("f32")]
Shared: TypeAlias = Annotated[Any, Memory("u32")]
"""Words that one kernel both reads and updates atomically. As i32, Vulkan would see two arrays that overlap."""
Longs: TypeAlias = Annotated[Any, Memory("i64")]
Fours: TypeAlias = Annotated[Any, Memory("i32", 4)]

_NUMPY_TYPES = {"i32": "<i4", "i64": "<i8", "f32": "<f4"}


def marker(annotation: Any) -> Value | Memory | None:
    kind: Value | Memory | None = getattr(annotation, "__metadata__", [None])[0]
    return kind


def _cached(function: F) -> F:
    return cast(F, functools.cache(function))


@_cached
def annotations_of(owner: Any) -> dict[str, Any]:
    """A function's parameters or a struct's fields, with their annotations."""
    hints = typing.get_type_hints(owner, vars(sys.modules[owner.__module__]), include_extras=True)
    hints.pop("return", None)
    return hints


def func(body: F, *, by_reference: Collection[Any] = ()) -> F:
    """A function that is inlined into kernels. `by_reference` lists further annotations to pass that way."""
    translated = {}
    for name, annotation in annotations_of(body).items():
        kind = marker(annotation)
        if not isinstance(kind, Value) or annotation in by_reference:
            translated[name] = ti.template()
        elif kind.dtype and not kind.length:
            translated[name] = getattr(ti, kind.dtype)
    body.__annotations__ = translated
    # Taichi would read the caller's source, to see whether this is a method.
    with assigned(ti.lang.kernel_impl, {"_inside_class": lambda level_of_class_stackframe: False}):
        return cast(F, ti.func(body))


def _evaluate_fields(self: Any) -> None:
    """Taichi's expressions are lazy. Inside a kernel, turn each into a variable, so that it runs here and once."""
    if impl.inside_kernel():
        for name, annotation in annotations_of(type(self)).items():
            kind = marker(annotation)
            if isinstance(kind, Value):
                value = getattr(self, name)
                vars(self)[name] = impl.expr_init(ti.cast(value, getattr(ti, kind.dtype)) if kind.dtype else value)


@dataclass_transform()
def struct(cls: type[S]) -> type[S]:
    """A group of named values. Inside a kernel, assigning one to a name makes an alias, not a copy."""
    cls.__post_init__ = _evaluate_fields  # type: ignore[attr-defined]
    cls._data_oriented = True  # type: ignore[attr-defined]
    return dataclasses.dataclass(eq=False)(cls)


@dataclass_transform(frozen_default=True)
def frozen_struct(cls: type[S]) -> type[S]:
    """A group of kernel arguments. Nothing changes it once it is made."""
    cls._data_oriented = True  # type: ignore[attr-defined]
    frozen = dataclasses.dataclass(eq=False, frozen=True, init=False)(cls)
    # A frozen dataclass's own constructor takes three times as long, and a frame makes a hundred fields.
    names = [field.name for field in dataclasses.fields(cast(Any, frozen))]
    fields = ", ".join(f"{name}={name}" for name in names)
    frozen.__init__ = eval(f"lambda self, {', '.join(names)}: self.__dict__.update({fields})")  # type: ignore[method-assign]
    return frozen


def changed(group: S, **fields: Any) -> S:
    """A struct with some fields replaced. Inside a kernel, it shares the others' variables."""
    other = copy.copy(group)
    vars(other).update(fields)
    return other


@_cached
def row_type(cls: Any) -> np.dtype[Any]:
    """The NumPy type of one row that holds a `cls`."""
    kinds = {name: cast(Value, marker(annotation)) for name, annotation in annotations_of(cls).items()}
    return np.dtype(
        [(name, _NUMPY_TYPES[str(kind.dtype)], (kind.length,) if kind.length else ()) for name, kind in kinds.items()]
    )


def words_in(cls: type) -> int:
    return row_type(cls).itemsize // 4


def pack(rows: Any, count: int = 1) -> Array:
    """On the host: the words of `count` rows, from a struct whose fields are columns or constants."""
    table = np.empty(count, row_type(type(rows)))
    for name, column in vars(rows).items():
        table[name] = column
    return table.view(np.int32)


def load_at(cls: type[S], words: Words, address: I32) -> S:
    """In a kernel: the `cls` that starts at a word. Fields that are never used cost nothing."""
    address = bounded(address)
    offsets = iter(range(words_in(cls)))

    def read(dtype: str | None) -> Any:
        word = gather(words, address + next(offsets))
        if dtype == "i64":
            return ti.cast(ti.cast(word, ti.u32), ti.i64) | ti.cast(read("i32"), ti.i64) << 32
        return ti.bit_cast(word, ti.f32) if dtype == "f32" else word

    fields = {}
    for name, annotation in annotations_of(cls).items():
        kind = cast(Value, marker(annotation))
        numbers = [read(kind.dtype) for _ in range(kind.length or 1)]
        fields[name] = ti.lang.matrix.make_matrix(numbers) if kind.length else numbers[0]
    return cls(**fields)


def load(cls: type[S], words: Words, index: I32) -> S:
    """In a kernel: row `index` of a table of `cls`."""
    return load_at(cls, words, index * words_in(cls))


def words_of(value: Any) -> list[I32]:
    """In a kernel: those of a struct's row."""
    words = []
    for name, annotation in annotations_of(type(value)).items():
        kind, field = cast(Value, marker(annotation)), getattr(value, name)
        for number in split(field) if kind.length else [field]:
            if kind.dtype == "f32":
                number = ti.bit_cast(number, ti.i32)
            words += [ti.cast(part, ti.i32) for part in ([number, number >> 32] if kind.dtype == "i64" else [number])]
    return words


def store(value: Any, table: Words, index: I32) -> None:
    """In a kernel: write a struct to row `index` of a table."""
    words = words_of(value)
    address = impl.expr_init(index * len(words))
    for offset, word in enumerate(words):
        impl.subscript(None, table, address + offset)._assign(word)


def store_lanes(value: Any, table: Fours | Longs, indices: list[I32]) -> None:
    """The same for a struct with a lane for each index. Its row is one of `Longs`, or a few of `Fours`."""
    words = words_of(value)
    if len(words) == 2:
        longs = ti.cast(ti.cast(words[0], ti.u32), ti.i64) | ti.cast(words[1], ti.i64) << 32
        for long, index in zip(split(longs) or [longs], indices, strict=True):
            impl.subscript(None, table, index)._assign(long)
        return
    firsts = [bounded(index * (len(words) // 4)) for index in indices]
    for part in range(len(words) // 4):
        to_fours(table, [first + part for first in firsts], words[4 * part : 4 * part + 4])


def assign(target: S, source: S) -> None:
    """In a kernel: copy one struct's numbers into another's."""
    for name, variable in vars(target).items():
        variable._assign(getattr(source, name))


def in_registers(group: S) -> S:
    """In a kernel: a struct of arguments with its numbers read once. Otherwise each is read again after every store."""
    loaded = object.__new__(type(group))
    for name, annotation in annotations_of(type(group)).items():
        kind, value = marker(annotation), getattr(group, name)
        if kind is None:
            value = in_registers(value)
        elif isinstance(kind, Value):
            value = impl.expr_init(value)
        vars(loaded)[name] = value
    return loaded


def cpu_thread() -> I32:
    """In a parallel loop on the CPU: the number of the thread that runs it."""
    return ti.lang.expr.Expr(ti.global_thread_idx())
