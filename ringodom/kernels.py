"""The one way this package compiles a hot loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from .jit.kernel import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything of fast-math but the promises that there is no NaN and no infinity: scans are full of both.
_FAST = {"nsz", "arcp", "contract", "afn", "reassoc"}

# Casts for use in kernels, where an integer's width and sign are part of its type.
signed: Any = np.int64
unsigned: Any = np.uint64  # as an index, it spares the check for a negative value


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and release the GIL while it runs.

    It is compiled again when its code changes, or that of a helper that it calls, or a constant that they read.
    """
    return _compiled(function, nogil=True)


def inline(function: Function) -> Function:
    """A helper that is pasted into the kernels that call it, which spares the reference counting of its arrays."""
    return _compiled(function, inline="always")


def allocation_free_kernel(function: Function) -> Function:
    """A kernel that makes no arrays, compiled without reference counting.

    Numba cannot prune the counting where a pasted helper has a loop, and it then costs more than the helper's work.
    """
    return _compiled(function, nogil=True, _nrt=False, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nopython": True, "fastmath": _FAST, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, Kernel(function, options))
