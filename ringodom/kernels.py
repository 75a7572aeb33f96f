"""The one way this package compiles a hot loop."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything of fast-math but the promises that there is no NaN and no infinity: scans are full of both.
_FAST = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and release the GIL while it runs."""
    compiled: Any = numba.njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy")(function)
    return compiled


def inline(function: Function) -> Function:
    """A helper that is pasted into the kernels that call it, which spares the reference counting of its arrays.

    Numba's cache watches only a kernel's own file: after editing a helper that others use, delete `__pycache__`.
    """
    compiled: Any = numba.njit(inline="always", fastmath=_FAST, error_model="numpy")(function)
    return compiled


def allocation_free_kernel(function: Function) -> Function:
    """A kernel that makes no arrays, compiled without reference counting.

    Numba cannot prune the counting where a pasted helper has a loop, and it then costs more than the helper's work.
    """
    options: dict[str, Any] = {"_nrt": False}  # it is not in Numba's type stubs
    compiled: Any = numba.njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy", **options)(function)
    return compiled
