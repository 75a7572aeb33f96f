"""Explicit SIMD for kernels: a value that holds `LANES` float32 side by side.

LLVM vectorises only innermost loops, so it cannot keep a block of sums in registers while an inner loop adds to them.
With these a kernel can. LLVM splits a value over as many registers as the processor needs.

Arrays must be contiguous and one-dimensional, and no bounds are checked. Only kernels can call these functions:
`lane_code` has the instructions that each stands for.
"""

from typing import Any

LANES = 16  # two AVX2 registers. LLVM makes poor code of a number that is no power of two.


def broadcast(value: Any) -> Any:
    """The value in every lane."""


def load(array: Any, start: Any) -> Any:
    """array[start : start + LANES]"""


def store(array: Any, start: Any, values: Any) -> Any:
    """array[start : start + LANES] = values"""


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """a · b + c"""


def maximum(a: Any, b: Any) -> Any:
    """The greater of the two, in each lane."""


def add_four(sums: Any, start: Any, values: Any, first: Any) -> Any:
    """sums[start : start + 4] += values[first : first + 4], in one instruction."""
