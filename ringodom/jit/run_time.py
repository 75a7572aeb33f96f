"""The functions that compiled kernels call: those in Numba's C extensions, loaded without the rest of Numba."""

import pickle
import sys
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm

# A kernel keeps Python objects, such as its result's class, as pickles. Numba's function for reading them imports all
# of Numba. This one calls `_unpickled`, whose address is that of the symbol.
_UNPICKLE = """
@ringodom_unpickled = external global i8
declare i8* @PyBytes_FromStringAndSize(i8*, i64)
declare i8* @PyObject_CallFunctionObjArgs(i8*, ...)
declare void @Py_DecRef(i8*)

define i8* @unpickle(i8* %data, i32 %size, i8* %hash) {
  %length = sext i32 %size to i64
  %bytes = call i8* @PyBytes_FromStringAndSize(i8* %data, i64 %length)
  %object = call i8* (i8*, ...) @PyObject_CallFunctionObjArgs(i8* @ringodom_unpickled, i8* %bytes, i8* null)
  call void @Py_DecRef(i8* %bytes)
  ret i8* %object
}
"""

_unpickled = cache(pickle.loads)
_found_symbols: set[str] = set()


def defines(symbol: str) -> bool:
    _define_symbols()
    if symbol not in _found_symbols and llvm.address_of_symbol(symbol):
        _found_symbols.add(symbol)
    return symbol in _found_symbols


def engine_for(module: llvm.ModuleRef) -> llvm.ExecutionEngine:
    return llvm.create_mcjit_compiler(module, _target().create_target_machine(jit=True))


@cache
def numba_folder() -> Path:
    spec = find_spec("numba")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'numba'", name="numba")
    return Path(spec.origin).parent


@cache
def extension(name: str) -> Any:
    """One of Numba's C modules, by its name below `numba`. If Numba is imported later, it gets the same one."""
    full_name = f"numba.{name}"
    spec = PathFinder.find_spec(full_name, [str(numba_folder().joinpath(*name.split(".")[:-1]))])
    if "numba" in sys.modules or spec is None or spec.loader is None:
        return import_module(full_name)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(full_name, None)  # a module must not be listed without its package
    return module


@cache
def _target() -> llvm.Target:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple())


@cache
def _define_symbols() -> llvm.ExecutionEngine:
    """Under the names that Numba gives them before it compiles. The result is kept, since it holds code."""
    memory = extension("core.runtime._nrt_python")
    memory.memsys_use_cpython_allocator()  # as importing Numba does, which must not change it under live arrays
    for name, address in memory.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)
    for name, address in extension("_helperlib").c_helpers.items():
        llvm.add_symbol(f"numba_{name}", address)

    llvm.add_symbol("ringodom_unpickled", id(_unpickled))
    engine = engine_for(llvm.parse_assembly(_UNPICKLE))
    engine.finalize_object()
    llvm.add_symbol("numba_unpickle", engine.get_function_address("unpickle"))
    return engine
