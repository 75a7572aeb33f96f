"""What a Numba dispatcher asks for machine code before it compiles."""

import hashlib
import io
import pickle
import sys
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from . import notice, store
from .fingerprint import fingerprint

_DEFINE_SYMBOLS = ("numba.cpython.hashing", "numba.np.ufunc.parallel")  # importing them does, for the linker


class KernelCache(NullCache):
    """Numba's own cache watches only a kernel's file, and refuses to start where it cannot write."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        content = store.read(self._name(sig, target_context))
        if content is None:
            notice.compiling()
            return None
        rtsys.initialize(target_context)
        return CompileResult._rebuild(target_context, *_Unpickler(io.BytesIO(content)).load())

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # those are addresses in this process
            store.write(self._name(sig, cres.target_context), dumps(cres._reduce()))

    def _name(self, argument_types: Any, target_context: Any) -> str:
        """NumPy's version does not count, as in Numba's own cache: Numba has its own code for NumPy's functions."""
        versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
        switches = [getattr(numba.config, name) for name in ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT")]
        processor = target_context.codegen().magic_tuple()
        arguments = [_describe_type(argument) for argument in argument_types]
        key = repr((fingerprint(self._dispatcher), arguments, versions, switches, processor))
        return f"{self._dispatcher.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"


class _Unpickler(pickle.Unpickler):
    """Numba imports the module of each library function that went into a kernel, for globals that machine code never
    reads. Those imports reach as far as SciPy, and take longer than loading all the kernels does."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if (module, name) != ("numba.core.environment", "_rebuild_env"):
            return found

        def rebuild(home: str, *rest: Any) -> Any:
            return found("numba" if home.startswith("numba.") and home not in _DEFINE_SYMBOLS else home, *rest)

        return rebuild


def _describe_type(numba_type: Any) -> str:
    """Numba's name for a named tuple leaves out its fields, whose order the machine code depends on."""
    if isinstance(numba_type, numba.types.Dispatcher):
        return fingerprint(numba_type.dispatcher)
    if hasattr(numba_type, "types"):  # a tuple
        module = getattr(numba_type, "instance_class", tuple).__module__
        members = [_describe_type(member) for member in numba_type.types]
        return f"{module} {numba_type} {getattr(numba_type, 'fields', '')} {members}"
    return str(numba_type)
