"""One kernel's entries in the store: one for each set of argument types that it has been compiled for."""

import hashlib
import pickle
import sys
from typing import Any, NamedTuple

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from . import notice, store
from .fingerprint import fingerprint
from .machine_code import MachineCode, machine_code_of

_ENTRY_VERSION = 2  # change it with the fields of `_Entry` or `MachineCode`


class _Entry(NamedTuple):
    machine_code: MachineCode  # enough for a call from Python
    compile_result: bytes  # pickled; what Numba needs to compile a kernel that calls this one


class KernelCache(NullCache):
    """Numba's own cache watches only a kernel's file, and refuses to start where it cannot write.

    A dispatcher calls `load_overload` before it compiles, and `save_overload` afterwards.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def machine_code(self, argument_types: Any) -> MachineCode | None:
        entry = self._read(argument_types)
        return None if entry is None else entry.machine_code

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        entry = self._read(sig)
        if entry is None:
            notice.compiling()
            return None
        target_context.refresh()  # defines the symbols that it may need
        return CompileResult._rebuild(target_context, *pickle.loads(entry.compile_result))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # those are addresses in this process
            store.write(self._name(sig), dumps(_Entry(machine_code_of(cres), dumps(cres._reduce()))))

    def _read(self, argument_types: Any) -> _Entry | None:
        content = store.read(self._name(argument_types))
        return None if content is None else pickle.loads(content)

    def _name(self, argument_types: Any) -> str:
        """NumPy's version does not count, as in Numba's own cache: Numba has its own code for NumPy's functions."""
        versions = (_ENTRY_VERSION, sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
        switches = [getattr(numba.config, name) for name in ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT")]
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        arguments = [_describe_type(argument) for argument in argument_types]
        key = repr((fingerprint(self._dispatcher), arguments, versions, switches, processor))
        return f"{self._dispatcher.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"


def _describe_type(numba_type: Any) -> str:
    """Numba's name for a named tuple leaves out its fields, whose order the machine code depends on."""
    if isinstance(numba_type, numba.types.Dispatcher):
        return fingerprint(numba_type.dispatcher)
    if hasattr(numba_type, "types"):  # a tuple
        module = getattr(numba_type, "instance_class", tuple).__module__
        members = [_describe_type(member) for member in numba_type.types]
        return f"{module} {numba_type} {getattr(numba_type, 'fields', '')} {members}"
    return str(numba_type)
