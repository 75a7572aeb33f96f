"""setuptools' build backend, and then the kernels, compiled into the wheel so that a first run need not wait for them.

They are only a cache. With another Python, Numba or kind of processor they are passed over and compiled anew, so the
wheel still fits any computer. RINGODOM_BUILD_KERNELS=0 leaves them out.
"""

import base64
import hashlib
import os
import subprocess
import sys
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

_NEEDED_TO_WARM_UP = ["numba", "onnxruntime", "pyyaml", "scipy"]
_WARM_UP = """
import pathlib, sys, ringodom, ringodom.jit.store
ringodom.warm_up({"threads": 1})
ringodom.jit.store.export(pathlib.Path(sys.argv[1]))
"""


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    return build_meta.get_requires_for_build_wheel(config_settings) + (_NEEDED_TO_WARM_UP if _wants_kernels() else [])


def build_wheel(wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None) -> str:
    name = build_meta.build_wheel(wheel_directory, config_settings, metadata_directory)
    if not _wants_kernels():
        return name
    with TemporaryDirectory() as folder:
        if subprocess.run([sys.executable, "-c", _WARM_UP, folder]).returncode:
            print("warning: the kernels could not be compiled now, so the first run will do that", file=sys.stderr)
            return name
        kernels = {f"ringodom/jit/built/{file.name}": file.read_bytes() for file in sorted(Path(folder).iterdir())}
    _add_to_wheel(Path(wheel_directory) / name, kernels)
    return name


def _wants_kernels() -> bool:
    return os.environ.get("RINGODOM_BUILD_KERNELS") != "0"


def _add_to_wheel(wheel: Path, files: dict[str, bytes]) -> None:
    """A wheel's RECORD lists each of its files, with a hash and a size."""
    with zipfile.ZipFile(wheel) as archive:
        members = [(info, archive.read(info)) for info in archive.infolist()]
    with zipfile.ZipFile(wheel, "w", zipfile.ZIP_DEFLATED) as archive:
        lines = ""
        for name, content in files.items():
            info = zipfile.ZipInfo(name)
            info.external_attr = 0o100644 << 16  # a plain file that all can read
            archive.writestr(info, content, zipfile.ZIP_DEFLATED)
            digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
            lines += f"{name},sha256={digest},{len(content)}\n"
        for info, content in members:
            archive.writestr(info, lines.encode() + content if info.filename.endswith("/RECORD") else content)
