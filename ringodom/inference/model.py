"""Exported models: one ONNX file that says what it is for."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import ModelError, OptionError, first_line
from ringodom.scan.encoder import CHANNELS, ENCODING_VERSION
from ringodom.scan.sensor import Sensor
from ringodom.workers import usable_cores

FORMAT_VERSION = 1
METADATA_KEY = "ringodom"
SHIPPED = Path(__file__).parent / "weights"
_CPU = "CPUExecutionProvider"
_PURPOSES = {
    "motion": "an odometry model",
    "regression": "a regression odometry model",
    "rotation": "a rotation classifier",
    "ground": "a ground model",
}
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class ModelInfo:
    task: str
    sensor: Sensor  # that it was trained for
    columns: int
    settings: dict[str, Any]
    origin: dict[str, Any] = field(
        default_factory=dict
    )  # the network's config and training data; running needs neither

    def to_json(self) -> str:
        encoding = {"version": ENCODING_VERSION, "columns": self.columns, "channels": CHANNELS}
        parts = {"task": self.task, "sensor": self.sensor.to_dict(), "encoding": encoding, "settings": self.settings}
        return json.dumps({"format_version": FORMAT_VERSION} | parts | {"origin": self.origin})


@dataclass(frozen=True)
class Model:
    """A network, and how to call it with named arrays."""

    info: ModelInfo
    run: Callable[[Arrays], Arrays]
    name: str


ModelSource = str | Path | Model | None


def model_path(name: str | Path) -> Path:
    """The file that a model's name stands for. `shipped/NAME` is in the package, unless there is such a file here."""
    path = Path(name).expanduser()
    if path.parent != Path("shipped") or path.is_file():
        return path
    shipped = SHIPPED / f"{path.name.removesuffix('.onnx')}.onnx"
    if not shipped.is_file():
        known = ", ".join(f"shipped/{file.stem}" for file in sorted(SHIPPED.glob("*.onnx")))
        raise ModelError(f"{name}: is not a shipped model; there are {known}")
    return shipped


def load_model(source: ModelSource, *tasks: str, threads: int | None = None, provider: str = "cpu") -> Model:
    """Open a model that must be for one of `tasks`. None means the shipped weights of the first."""
    if not isinstance(source, Model):
        path = SHIPPED / f"{tasks[0]}.onnx" if source is None else model_path(source)
        source = _open(path, threads, provider)
    if tasks and source.info.task not in tasks:
        raise ModelError(f"{source.name}: is {_PURPOSES[source.info.task]}, but {_PURPOSES[tasks[0]]} is needed here")
    return source


class Stream:
    """Calls a model scan after scan, feeding each output `x` back as the input `previous_x`."""

    def __init__(self, model: Model) -> None:
        self._run = model.run
        self._state = {name: np.zeros(shape, np.float32) for name, shape in model.info.settings["state"].items()}

    def __call__(self, **inputs: np.ndarray) -> Arrays:
        outputs = self._run(inputs | {f"previous_{name}": value for name, value in self._state.items()})
        self._state = {name: outputs[name] for name in self._state}
        return outputs


def _open(path: Path, threads: int | None, provider: str) -> Model:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # ONNX Runtime reads it as it starts
    import onnxruntime

    if path.suffix.lower() == ".ckpt":
        raise ModelError(f"{path}: is a checkpoint; make a model of it with `ringodom export`")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads or usable_cores()  # its own default ignores the CPU affinity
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
    info = _parse(path, session.get_modelmeta().custom_metadata_map.get(METADATA_KEY))
    inputs = [port.name for port in session.get_inputs()]
    outputs = [port.name for port in session.get_outputs()]

    def run(arrays: Arrays) -> Arrays:
        return dict(zip(outputs, session.run(outputs, {name: arrays[name] for name in inputs}), strict=True))

    return Model(info, run, str(path))


def _providers(wanted: str, available: list[str]) -> list[str]:
    short = {name.removesuffix("ExecutionProvider").lower(): name for name in available if "Azure" not in name}
    name = wanted.removesuffix("ExecutionProvider").lower()
    if name not in short:
        raise OptionError(f"this ONNX Runtime has no execution provider {wanted!r}; it has {', '.join(short)}")
    return list(dict.fromkeys([short[name], _CPU]))


def _parse(path: Path, text: str | None) -> ModelInfo:
    if text is None:
        raise ModelError(f"{path}: was not written by `ringodom export`")
    try:
        fields = json.loads(text)
        if fields["format_version"] > FORMAT_VERSION or fields["encoding"]["version"] > ENCODING_VERSION:
            raise ModelError(f"{path}: was exported by a newer ringodom; upgrade to run it")
        if fields["task"] not in _PURPOSES:
            raise ModelError(f"{path}: is for the task {fields['task']!r}, which this ringodom does not know")
        columns = int(fields["encoding"]["columns"])
        sensor = Sensor.from_dict(fields["sensor"])
        return ModelInfo(fields["task"], sensor, columns, dict(fields["settings"]), dict(fields.get("origin", {})))
    except (KeyError, TypeError, ValueError) as error:
        raise ModelError(f"{path}: its description is damaged: {first_line(error)}") from error
