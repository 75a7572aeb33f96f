"""A hash of everything that goes into a kernel's machine code.

Numba pastes helpers into a kernel and freezes the constants that it reads, whichever file they come from. So the hash
follows each global name: a helper counts by its bytecode and a constant by its value. Paths, line numbers and
modification times do not count.
"""

import hashlib
from collections.abc import Iterator
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(kernel: Any) -> str:
    return hashlib.sha256("\n".join(_describe(kernel, (), set())).encode()).hexdigest()


def _describe(value: Any, attributes: tuple[str, ...], seen: set[int]) -> Iterator[str]:
    """Lines that change whenever `value` does. `attributes` are the names that the code may read from it."""
    if isinstance(value, np.ndarray | np.generic):  # by its bytes, since NumPy 1 and 2 print a number differently
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        yield f"tuple {len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, attributes, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames} {value.co_argcount}"
        yield from _describe(value.co_consts, (), seen)
    elif isinstance(value, ModuleType):
        yield from _describe_module(value, attributes, seen)
    elif isinstance(value, type) and issubclass(value, np.generic):
        yield np.dtype(value).str
    elif isinstance(value, type):
        yield f"{value.__module__}.{value.__qualname__} {getattr(value, '_fields', '')}"
        yield repr(getattr(value, "_field_defaults", ""))
        if issubclass(value, Enum):
            yield repr(list(value))
    elif type(value).__module__.startswith("numba.core.types"):  # such as numba.int8: callable, but a constant
        yield str(value)
    elif callable(value):
        yield from _describe_callable(value, seen)
    else:
        yield f"{type(value).__name__} {value!r}"


def _describe_module(module: ModuleType, attributes: tuple[str, ...], seen: set[int]) -> Iterator[str]:
    yield module.__name__
    if _is_library(module.__name__):
        return
    for index, name in enumerate(attributes):
        if name in vars(module):
            others = attributes[:index] + attributes[index + 1 :]
            yield from _describe(vars(module)[name], others, seen)


def _describe_callable(value: Any, seen: set[int]) -> Iterator[str]:
    function = getattr(value, "__wrapped__", value)  # a kernel or a helper wraps its Python function
    module = getattr(function, "__module__", None) or ""
    yield f"{module}.{getattr(function, '__name__', type(function).__name__)}"
    if not isinstance(function, FunctionType) or _is_library(module) or id(function) in seen:
        return
    seen.add(id(function))
    options = getattr(value, "targetoptions", {})
    yield repr({name: sorted(option) if isinstance(option, set) else option for name, option in options.items()})
    yield from _describe(function.__code__, (), seen)
    yield from _describe(function.__defaults__, (), seen)
    names = _names(function.__code__)
    for cell in function.__closure__ or ():
        yield from _describe(cell.cell_contents, names, seen)
    for name in names:
        if name in function.__globals__:
            yield from _describe(function.__globals__[name], names, seen)


def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that the code names, in its inner functions too."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _names(constant)
    return tuple(dict.fromkeys(names))


def _is_library(module: str) -> bool:
    """Whether the module belongs to Python, NumPy or Numba. Numba compiles its own code for their functions."""
    return module.partition(".")[0] in ("builtins", "math", "operator", "numpy", "numba", "llvmlite")
