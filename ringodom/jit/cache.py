"""What a Numba dispatcher asks for machine code before it compiles."""

import hashlib
import pickle
import sys
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from . import store
from .fingerprint import fingerprint


class KernelCache(NullCache):
    """Numba's own cache watches only a kernel's file, and refuses to start where it cannot write."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        content = store.read(self._name(sig, target_context))
        if content is None:
            return None
        rtsys.initialize(target_context)
        return CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # those are addresses in this process
            store.write(self._name(sig, cres.target_context), dumps(cres._reduce()))

    def _name(self, argument_types: Any, target_context: Any) -> str:
        versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
        switches = [getattr(numba.config, name) for name in ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT")]
        processor = target_context.codegen().magic_tuple()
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
