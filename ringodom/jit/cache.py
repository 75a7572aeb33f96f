"""One kernel's entries in the store: one for each set of argument types that it has been compiled for.

Numba's own cache watches only a kernel's file, and refuses to start where it cannot write.
"""

import hashlib
import os
import pickle
import sys
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite

from . import store
from .fingerprint import fingerprint
from .machine_code import MachineCode
from .run_time import numba_folder

_ENTRY_VERSION = 3  # change it with the fields of `MachineCode`
_NUMBA_SWITCHES = ("BOUNDSCHECK", "OPT", "DEBUGINFO", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")  # that change the code


def entry_name(kernel: Any, argument_types: str) -> str:
    key = repr((fingerprint(kernel), argument_types, _toolchain()))
    return f"{kernel.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"


def load(name: str) -> MachineCode | None:
    content = store.read(name)
    return None if content is None else pickle.loads(content)


def save(name: str, code: MachineCode) -> None:
    store.write(name, pickle.dumps(code))


@cache
def _toolchain() -> str:
    """All but the kernel that its machine code depends on.

    NumPy's version does not count, as in Numba's own cache: Numba has its own code for NumPy's functions.
    """
    files = (numba_folder() / "_version.py", Path(__file__).with_name("lane_code.py"))
    digests = [hashlib.sha256(file.read_bytes()).hexdigest() for file in files]
    versions = (_ENTRY_VERSION, sys.implementation.cache_tag, sys.platform, llvmlite.__version__)
    switches = [os.environ.get(f"NUMBA_{name}") for name in _NUMBA_SWITCHES]
    return repr((digests, versions, switches, store.processor()))
