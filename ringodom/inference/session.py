"""ONNX Runtime, as this package uses it."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ringodom.errors import ModelError, OptionError, first_line

_CPU = "CPUExecutionProvider"
_METADATA_FIELD = 14  # ModelProto.metadata_props in onnx.proto


class Session:
    def __init__(self, path: Path, threads: int, provider: str) -> None:
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # ONNX Runtime reads it as it starts
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.log_severity_level = 4  # fatal only: errors come as exceptions
        options.add_session_config_entry("session.force_spinning_stop", "1")  # leave the cores free between calls
        providers = _providers(provider, onnxruntime.get_available_providers())
        try:
            # From bytes, so that a file cannot name other files as its weights.
            session = onnxruntime.InferenceSession(path.read_bytes(), options, providers=providers, enable_fallback=0)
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


def read_metadata(model: bytes) -> dict[str, str]:
    """The metadata of a sound ONNX file, without loading its graph."""
    entries = (dict(_fields(content)) for number, content in _fields(model) if number == _METADATA_FIELD)
    return {entry[1].decode(): entry.get(2, b"").decode() for entry in entries}


def _providers(wanted: str, available: list[str]) -> list[str]:
    short = {name.removesuffix("ExecutionProvider").lower(): name for name in available if "Azure" not in name}
    name = wanted.removesuffix("ExecutionProvider").lower()
    if name not in short:
        raise OptionError(f"this ONNX Runtime has no execution provider {wanted!r}; it has {', '.join(short)}")
    return list(dict.fromkeys([short[name], _CPU]))


def _fields(message: bytes) -> Iterator[tuple[int, bytes]]:
    """The numbers and contents of a protobuf message's strings and submessages. Its other fields must be integers."""
    position = 0
    while position < len(message):
        tag, position = _varint(message, position)
        value, position = _varint(message, position)
        has_length = tag & 7 == 2
        if has_length:
            yield tag >> 3, message[position : position + value]
            position += value


def _varint(message: bytes, start: int) -> tuple[int, int]:
    """The integer, stored seven bits a byte, and the position after it."""
    value = 0
    position = start
    while True:
        value |= (message[position] & 0x7F) << 7 * (position - start)
        position += 1
        if message[position - 1] < 0x80:
            return value, position
