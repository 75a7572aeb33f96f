"""From a checkpoint to one ONNX file, checked against PyTorch."""

import inspect
import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch

from ringodom.errors import ModelError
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

    return Model(ModelInfo(network.task, checkpoint.sensor, network.columns, network.settings()), run, name)


def export(checkpoint_path: Path, out: Path) -> float:
    """Write `out` and return its largest difference from PyTorch. If that is too large, nothing is written."""
    checkpoint = load_checkpoint(checkpoint_path)
    model = as_model(checkpoint, str(checkpoint_path))
    calls = _calls_of(model)
    graph = _trace(checkpoint.network, calls[0][0])
    graph.metadata_props.add(key=METADATA_KEY, value=model.info.to_json())
    with atomic(out) as partial:
        partial.write_bytes(graph.SerializeToString())
        exported = load_model(partial, threads=1)
        worst, output = max(
            (_difference(expected[name], got), name)
            for inputs, expected in calls
            for name, got in exported.run(inputs).items()
        )
        if not worst <= TOLERANCE:
            raise ModelError(f"{checkpoint_path}: ONNX Runtime and PyTorch differ by {worst:.3g} in {output}")
    return worst


def _calls_of(model: Model) -> list[tuple[Arrays, Arrays]]:
    """The inputs and outputs of real use on simulated scans. A network for any sensor also gets half the rings."""
    calls = []

    def recorded(inputs: Arrays) -> Arrays:
        calls.append((inputs, model.run(inputs)))
        return calls[-1][1]

    sensor, spy = model.info.sensor, replace(model, run=recorded)
    halved = (
        [sensor.subset(np.arange(0, sensor.beams, 2))]
        if "row_multiple" in model.info.settings and sensor.beams > 8
        else []
    )
    for beams in (sensor, *halved):
        drive = Drive(Scenario(seed=7, length=10, stops=False), beams)
        scans, poses = [drive.scan(index)[0] for index in range(3)], drive.poses
        if model.info.task == "ground":
            ground_logits(spy, encode(scans[0], beams, model.info.columns))
        elif model.info.task == "rotation":
            RotationClassifier(spy).classify(scans[0], scans[1], beams, difference(poses[0], poses[1])[:3])
        else:
            runner, before = motion_runner(spy), len(calls)
            for scan in scans:
                runner.step(encode(scan, beams, model.info.columns))
            del calls[before:-2]  # with no earlier scan, the outputs mean nothing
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
