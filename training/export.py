"""From a checkpoint to one ONNX file, checked against PyTorch."""

import inspect
import io
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch

from ringodom.errors import ModelError, reading
from ringodom.files import atomic
from ringodom.geometry.se3 import difference
from ringodom.inference.ground import ground_logits
from ringodom.inference.model import METADATA_KEY, Arrays, Model, ModelInfo, load_model
from ringodom.inference.motion import motion_runner
from ringodom.inference.rotation import RotationClassifier
from ringodom.scan.encoder import encode
from ringodom.simulation.drive import Drive
from ringodom.simulation.scenario import Scenario

from .checkpoint import Checkpoint, load_checkpoint

OPSET = 18
TOLERANCE = 2e-3  # of an output's magnitude, or absolute where that is below 1


def as_model(checkpoint: Checkpoint, name: str, device: str = "cpu") -> Model:
    """The checkpoint behind the interface of an exported model, so that the robot's code can run it."""
    network = checkpoint.network.to(device)

    def run(arrays: Arrays) -> Arrays:
        with torch.inference_mode():
            outputs = network.stream(**{key: torch.tensor(value, device=device) for key, value in arrays.items()})
        return {key: value.cpu().numpy() for key, value in zip(network.outputs, outputs, strict=True)}

    info = ModelInfo(network.task, checkpoint.sensor, network.columns, network.settings(), checkpoint.origin)
    return Model(info, run, name)


def export(checkpoint_path: Path, out: Path, trust: Sequence[str] = ()) -> float:
    """Write `out` and return its largest difference from PyTorch. If that is too large, nothing is written."""
    checkpoint = load_checkpoint(checkpoint_path, trust)
    model = as_model(checkpoint, str(checkpoint_path))
    with reading(checkpoint_path, "its network cannot be exported"):
        calls = record_calls(model)
        example = calls[0][0]
        graph = _trace(checkpoint.network.deployed(), example)
    graph.metadata_props.add(key=METADATA_KEY, value=model.info.to_json())
    name_dimensions(graph, model, example, checkpoint.network.dynamic_axes)
    with atomic(out) as partial:
        partial.write_bytes(graph.SerializeToString())
        worst, output = largest_difference(load_model(partial, threads=1), calls)
        if not worst <= TOLERANCE:
            raise ModelError(f"{checkpoint_path}: ONNX Runtime and PyTorch differ by {worst:.3g} in {output}")
    return worst


def largest_difference(model: Model, calls: list[tuple[Arrays, Arrays]]) -> tuple[float, str]:
    """How far the model's outputs are from the recorded ones at worst, and in which output."""
    return max(
        (_difference(expected[name], got), name)
        for inputs, expected in calls
        for name, got in model.run(inputs).items()
    )


def name_dimensions(graph: onnx.ModelProto, model: Model, example: Arrays, dynamic_axes: dict[str, list[int]]) -> None:
    """Give each dimension its size, or a name that it shares only with dimensions of the same size.

    The exporter makes up names, and gives one name to unequal dimensions. So each free input axis is doubled in turn,
    to see which outputs follow it.
    """
    outputs = model.run(example)
    shapes: dict[str, list[int | str]] = {name: list(array.shape) for name, array in (example | outputs).items()}
    for name, axes in dynamic_axes.items():
        for axis in axes:
            label = "rings" if (name, axis) == ("matrix", 2) else f"{name}_{axis}"
            shapes[name][axis] = label
            size = example[name].shape[axis]
            doubled = model.run(example | {name: np.repeat(example[name], 2, axis=axis)})
            for output, array in doubled.items():
                for place, sizes in enumerate(zip(outputs[output].shape, array.shape, strict=True)):
                    if sizes[0] != sizes[1]:
                        shapes[output][place] = label if sizes == (size, 2 * size) else f"{output}_{place}"
    for port in (*graph.graph.input, *graph.graph.output):
        port.CopyFrom(onnx.helper.make_tensor_value_info(port.name, port.type.tensor_type.elem_type, shapes[port.name]))


def record_calls(model: Model) -> list[tuple[Arrays, Arrays]]:
    """The inputs and outputs of real use on simulated scans. A network for any sensor also gets half the rings."""
    calls = []

    def run_and_record(inputs: Arrays) -> Arrays:
        calls.append((inputs, model.run(inputs)))
        return calls[-1][1]

    recorder = replace(model, run=run_and_record)
    sensors = [model.info.sensor]
    if "row_multiple" in model.info.settings and model.info.sensor.beams > 8:
        sensors.append(model.info.sensor.subset(np.arange(0, model.info.sensor.beams, 2)))
    for sensor in sensors:
        drive = Drive(Scenario(seed=7, length=10, stops=False), sensor)
        scans = [drive.scan(index)[0] for index in range(3)]
        if model.info.task == "ground":
            ground_logits(recorder, encode(scans[0], sensor, model.info.columns))
        elif model.info.task == "rotation":
            translation = difference(drive.poses[0], drive.poses[1])[:3]
            RotationClassifier(recorder).classify(scans[0], scans[1], sensor, translation)
        else:
            runner = motion_runner(recorder)
            start = len(calls)
            for scan in scans:
                runner.step(encode(scan, sensor, model.info.columns))
            del calls[start:-2]  # with no earlier scan, the outputs mean nothing
    return calls


class _Streaming(torch.nn.Module):
    def __init__(self, network: Any) -> None:
        super().__init__()
        self.network = network

    def forward(self, *inputs: torch.Tensor) -> Any:
        return self.network.stream(*inputs)


def _trace(network: Any, example: Arrays) -> onnx.ModelProto:
    """By the tracing exporter: `torch.export` needs minutes for the unrolled solver, and this needs seconds."""
    names = list(inspect.signature(network.stream).parameters)
    dynamic = {name: {axis: f"{name}_{axis}" for axis in axes} for name, axes in network.dynamic_axes.items()}
    file: Any = io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            _Streaming(network).eval(),
            tuple(torch.tensor(example[name]) for name in names),
            file,
            input_names=names,
            output_names=list(network.outputs),
            dynamic_axes=dynamic,
            opset_version=OPSET,
            dynamo=False,
        )
    return onnx.load_from_string(file.getvalue())


def _difference(expected: np.ndarray, got: np.ndarray) -> float:
    """Of a large output, one value in 200 may differ: rounding tips a few cells into the next bin."""
    if expected.shape != got.shape or not np.isfinite(got).all():
        return np.inf
    return float(np.quantile(np.abs(expected - got), 0.995 if got.size > 1000 else 1) / max(np.abs(expected).max(), 1))
