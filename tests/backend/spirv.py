"""The little of SPIR-V that the tests look into. The numbers are those of Khronos' specification."""

from collections import Counter

import numpy as np

HEADER_WORDS = 5
OP_NAME, OP_TYPE_ARRAY, OP_DECORATE = 5, 28, 71
ARRAY_STRIDE, BINDING = 6, 33


def _instructions(words):
    start = HEADER_WORDS
    while start < len(words):
        yield words[start] & 0xFFFF, words[start : start + (words[start] >> 16)]
        start += words[start] >> 16


def _words(file):
    return np.fromfile(file, np.uint32).tolist()


def bindings(file):
    """The name of the variable at each of the module's bindings."""
    instructions = list(_instructions(_words(file)))
    names = {
        each[1]: np.array(each[2:], "<u4").tobytes().rstrip(b"\0") for code, each in instructions if code == OP_NAME
    }
    return [names[each[1]].decode() for code, each in instructions if code == OP_DECORATE and each[2] == BINDING]


def bound_twice(file):
    """Taichi names a variable after its argument and, behind the last underscore, the type that it views it as."""
    arguments = Counter(name.rpartition("_")[0] for name in bindings(file))
    return [argument for argument, variables in arguments.items() if variables > 1]


def drop_strides_of_local_arrays(file):
    """Taichi gives every array type a stride. Outside a buffer it means nothing, and newer validators refuse it."""
    words = _words(file)
    sized = {each[1] for code, each in _instructions(words) if code == OP_TYPE_ARRAY}
    kept = (
        each
        for code, each in _instructions(words)
        if not (code == OP_DECORATE and each[2] == ARRAY_STRIDE and each[1] in sized)
    )
    np.array(words[:HEADER_WORDS] + [word for each in kept for word in each], np.uint32).tofile(file)
