"""A kernel as the processor runs it, and linking that into this process.

Numba's own way to load a stored kernel also prepares it for pasting into kernels yet to be compiled. That takes ten
times as long as linking, and a call from Python needs none of it.
"""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding as llvm

from . import run_time


class MachineCode(NamedTuple):
    object_file: bytes
    entry_symbol: str  # of the function that unpacks Python's arguments, runs the kernel and packs its result
    constants: dict[str, list[Any]]  # Python objects such as a result's dtype, by the symbol that must point to them
    needed_symbols: list[str]  # of Python, Numba's run time and the C library


def link(code: MachineCode, name: str) -> Callable[..., Any] | None:
    """A function that does not check its arguments' types. None if it needs what only Numba's compiler defines."""
    if not all(map(run_time.defines, code.needed_symbols)):  # the linker would abort the process
        return None

    # An engine for each kernel, since symbols that different processes made up can clash.
    empty = llvm.parse_assembly("")
    engine = run_time.engine_for(empty)
    engine.remove_module(empty)  # or it would be compiled, which takes longer than all the rest
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()

    closures = run_time.extension("_dynfunc")
    environments = []
    for symbol, constants in code.constants.items():
        environment = closures.Environment({})
        environment.consts.extend(constants)
        ctypes.c_void_p.from_address(engine.get_global_value_address(symbol)).value = id(environment)
        environments.append(environment)
    address = engine.get_function_address(code.entry_symbol)
    kept_alive = (engine, environments)
    return closures.make_function(closures, name, "", address, environments[0], kept_alive)
