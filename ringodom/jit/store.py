"""Compiled kernels and optimised graphs on disk, one file each, named by a hash of all that they depend on."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import chain
from pathlib import Path

from ringodom.files import write_bytes

_INSTALLED = Path(__file__).parents[1] / "__pycache__" / "kernels"
_BUILT = Path(__file__).parent / "built"  # what came in the wheel
_CHECKSUM_BYTES = 32

_wanted: set[str] = set()


def read(name: str) -> bytes | None:
    """The entry from the first folder that has it whole. A power cut can leave a file empty or cut short."""
    _wanted.add(name)
    for folder in chain([_BUILT], _folders()):
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            content = stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(content).digest() == stored[:_CHECKSUM_BYTES]:
                return content
    return None


def write(name: str, content: bytes) -> Path | None:
    """Keep the entry in the first folder that takes it, and return that folder. With none, nothing is kept."""
    for folder in _folders():
        with suppress(OSError):
            write_bytes(folder / name, _with_checksum(content))
            return folder
    return None


@cache
def processor() -> str:
    """What tells this kind of processor from others."""
    from llvmlite import binding

    return f"{binding.get_host_cpu_name()} {binding.get_host_cpu_features().flatten()}"


def export(folder: Path) -> None:
    """Copy out each entry that this process has asked for, for a wheel to carry."""
    for name in sorted(_wanted):
        if content := read(name):
            write_bytes(folder / name, _with_checksum(content))


def _with_checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest() + content


def _folders() -> Iterator[Path]:
    if os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(os.environ["NUMBA_CACHE_DIR"]) / "ringodom"
    yield _INSTALLED
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "ringodom"
    if os.environ.get("RINGODOM_CACHE"):
        yield Path(os.environ["RINGODOM_CACHE"]) / "kernels"
    elif user_cache.is_absolute():  # it is not for a user without a home
        yield user_cache / "kernels"
    yield from _private_temporary_folder()


def _private_temporary_folder() -> Iterator[Path]:
    """The files are code that will run, so the folder counts only if no other user can have written to it."""
    if not hasattr(os, "getuid"):
        return
    try:
        folder = Path(tempfile.gettempdir()) / f"ringodom-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return
    if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077:
        yield folder
