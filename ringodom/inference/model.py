"""Exported models: one ONNX file that says what it is for."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ringodom.errors import ModelError, first_line
from ringodom.scan.encoder import CHANNELS, ENCODING_VERSION
from ringodom.scan.sensor import Sensor
from ringodom.workers import usable_cores

from .onnx_file import read_metadata
from .session import Session, stored_session

FORMAT_VERSION = 1
METADATA_KEY = "ringodom"
SHIPPED = Path(__file__).parent / "weights"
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
    cpu_file: Path | None = None  # set if `run` is ONNX Runtime running this file on the CPU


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
    if path.suffix.lower() == ".ckpt":
        raise ModelError(f"{path}: is a checkpoint; make a model of it with `ringodom export`")
    threads = threads or usable_cores()  # ONNX Runtime's own default ignores the CPU affinity
    if path.parent == SHIPPED and provider == "cpu":
        return _shipped(path, threads, os.getpid())
    session = Session(path, threads, provider)
    info = _parse(path, session.metadata.get(METADATA_KEY))
    return Model(info, session.run, str(path), path if provider == "cpu" else None)


@cache
def _shipped(path: Path, threads: int, process: int) -> Model:
    """One for each process, since threads do not survive a fork. Nothing about it can be refused, so its session need
    not start before it is called. Most runs never call it: the default odometry does only for recovery, and the usual
    ground network runs in `ground_unet`."""
    info = _parse(path, read_metadata(path.read_bytes()).get(METADATA_KEY))
    session = cache(partial(stored_session, path, threads))
    return Model(info, lambda arrays: session().run(arrays), str(path), path)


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
