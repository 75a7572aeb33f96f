"""ONNX Runtime, as this package uses it."""

import hashlib
import os
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

import numpy as np

from ringodom.errors import ModelError, OptionError, first_line
from ringodom.jit import store

_CPU = "CPUExecutionProvider"


class Session:
    def __init__(
        self, path: Path, threads: int, provider: str, content: bytes | None = None, optimise: bool = True
    ) -> None:
        """`content` is run in place of the file's own."""
        onnxruntime = _onnxruntime()
        options = _options(threads)
        if not optimise:
            options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        providers = _providers(provider, onnxruntime.get_available_providers())
        try:
            # From bytes, so that a file cannot name other files as its weights.
            content = content or path.read_bytes()
            session = onnxruntime.InferenceSession(content, options, providers=providers, enable_fallback=0)
        except OSError as error:
            raise ModelError(f"{path}: {first_line(error)}") from error
        except Exception as error:  # ONNX Runtime's exceptions share no other base
            if providers[0] != _CPU:
                raise OptionError(f"{path}: cannot be loaded with {providers[0]}: {first_line(error)}") from error
            raise ModelError(f"{path}: is damaged, or is not an ONNX model that this ONNX Runtime can load") from error
        if providers[0] not in session.get_providers():  # it goes on without a provider that does not start
            raise OptionError(f"{providers[0]} did not start; are its device, driver and libraries there?")
        session.disable_fallback()  # or it would change to the CPU when a run fails
        self.metadata: dict[str, str] = session.get_modelmeta().custom_metadata_map
        self._session = session
        self._inputs = [port.name for port in session.get_inputs()]
        self._outputs = [port.name for port in session.get_outputs()]

    def run(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        results = self._session.run(self._outputs, {name: arrays[name] for name in self._inputs})
        return dict(zip(self._outputs, results, strict=True))


def stored_session(path: Path, threads: int) -> Session:
    """For a sound file on the CPU. Optimising a graph takes most of the time that loading does, so that is kept."""
    content = path.read_bytes()
    key = content + f"{_onnxruntime().__version__} {store.processor()}".encode()
    name = f"{path.stem}-{hashlib.sha256(key).hexdigest()[:32]}"
    optimised = store.read(name)
    if optimised is None:
        try:
            optimised = _optimised(content)
        except Exception:  # there is no temporary folder, or no room in it
            return Session(path, threads, "cpu")
        store.write(name, optimised)
    return Session(path, threads, "cpu", optimised, optimise=False)


def _optimised(content: bytes) -> bytes:
    with TemporaryDirectory() as folder:
        options = _options(threads=1)
        options.optimized_model_filepath = os.path.join(folder, "optimised.onnx")
        _onnxruntime().InferenceSession(content, options, providers=[_CPU])
        return Path(options.optimized_model_filepath).read_bytes()


def _onnxruntime() -> ModuleType:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # ONNX Runtime reads it as it starts
    import onnxruntime

    return onnxruntime


def _options(threads: int) -> Any:
    options = _onnxruntime().SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 4  # fatal only: errors come as exceptions
    options.add_session_config_entry("session.force_spinning_stop", "1")  # leave the cores free between calls
    return options


def _providers(wanted: str, available: list[str]) -> list[str]:
    short = {name.removesuffix("ExecutionProvider").lower(): name for name in available if "Azure" not in name}
    name = wanted.removesuffix("ExecutionProvider").lower()
    if name not in short:
        raise OptionError(f"this ONNX Runtime has no execution provider {wanted!r}; it has {', '.join(short)}")
    return list(dict.fromkeys([short[name], _CPU]))
