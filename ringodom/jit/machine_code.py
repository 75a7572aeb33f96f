"""A kernel as the processor runs it, and linking that into this process.

Numba's own way to load a stored kernel also prepares it for pasting into kernels yet to be compiled. That takes ten
times as long as linking, and a call from Python needs none of it.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding as llvm
from numba import _dynfunc  # type: ignore[attr-defined]
from numba.core.runtime import _nrt_python  # type: ignore[attr-defined]

_found_symbols: set[str] = set()


class MachineCode(NamedTuple):
    object_file: bytes
    entry_symbol: str  # of the function that unpacks Python's arguments, runs the kernel and packs its result
    constants: dict[str, list[Any]]  # Python objects such as a result's dtype, by the symbol that must point to them
    needed_symbols: list[str]  # of Python, Numba's run time and the C library


def machine_code_of(compiled: Any) -> MachineCode:
    """From a Numba `CompileResult` that has just been made."""
    module = compiled.library._get_module_for_linking()
    declared = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
    environments = [compiled.environment, *compiled._find_referenced_environments()]  # its own, and its callees'
    return MachineCode(
        compiled.library._get_compiled_object(),
        compiled.fndesc.llvm_cpython_wrapper_name,
        {environment.env_name: list(environment.consts) for environment in environments},
        [name for name in declared if not name.startswith("llvm.")],  # those became instructions
    )


def link(code: MachineCode, name: str) -> Callable[..., Any] | None:
    """A function that does not check its arguments' types. None if it needs what only Numba's compiler defines."""
    _define_run_time()
    if not all(map(_is_defined, code.needed_symbols)):  # the linker would abort the process
        return None

    # An engine for each kernel, since symbols that different processes made up can clash.
    machine = _target().create_target_machine(jit=True)
    empty = llvm.parse_assembly("")
    engine = llvm.create_mcjit_compiler(empty, machine)
    engine.remove_module(empty)  # or it would be compiled, which takes longer than all the rest
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()

    environments = []
    for symbol, constants in code.constants.items():
        environment = _dynfunc.Environment({})
        environment.consts.extend(constants)
        ctypes.c_void_p.from_address(engine.get_global_value_address(symbol)).value = id(environment)
        environments.append(environment)
    address = engine.get_function_address(code.entry_symbol)
    kept_alive = (engine, environments)
    return _dynfunc.make_function(_dynfunc, name, "", address, environments[0], kept_alive)


@cache
def _target() -> Any:
    return llvm.Target.from_triple(llvm.get_process_triple())


@cache
def _define_run_time() -> None:
    """Numba's functions for allocating arrays, under the names that it gives them before it compiles."""
    for name, address in _nrt_python.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _is_defined(symbol: str) -> bool:
    if symbol not in _found_symbols and llvm.address_of_symbol(symbol):
        _found_symbols.add(symbol)
    return symbol in _found_symbols
