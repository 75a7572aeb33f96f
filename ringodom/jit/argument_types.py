"""The types of a kernel's arguments, told apart as Numba does, but without it.

Machine code does not check its arguments, so two calls may share it only if Numba would give them the same types.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

# The types that say all about a value.
NUMBERS = frozenset(
    {bool, int, float, type(None), np.bool_, np.float32, np.float64}
    | {np.dtype(code).type for code in np.typecodes["AllInteger"]}
)


def quick_key(value: Any) -> Hashable:
    """Values with equal keys have the same description. The reverse need not hold."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(quick_key, value)
    kind: type = type(value)
    return kind


def describe(value: Any) -> str:
    """The same in every process, and under NumPy 1 and 2."""
    if isinstance(value, np.ndarray):
        layout = "C" if value.flags.c_contiguous else "F" if value.flags.f_contiguous else "strided"
        return f"array({value.dtype.descr}, {value.ndim}, {layout}, writeable={value.flags.writeable})"
    if isinstance(value, tuple):
        kind = type(value)
        members = ", ".join(map(describe, value))
        return f"{kind.__module__}.{kind.__qualname__}{getattr(kind, '_fields', '')}({members})"
    if type(value) not in NUMBERS:
        raise TypeError(f"a kernel takes numbers, arrays and tuples of those, not {type(value).__name__}")
    if type(value) is int and not -(2**63) <= value < 2**63:  # Numba would compile for an unsigned one
        raise OverflowError(f"a kernel takes integers of 64 bits with a sign, not {value}")
    return "None" if value is None else np.dtype(np.int64 if type(value) is int else type(value)).str
