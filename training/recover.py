"""From an exported model back to a network that can be trained."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import onnx
import torch
from torch import Tensor, nn

from ringodom.errors import ModelError, first_line
from ringodom.inference.model import ModelInfo, load_model

from .checkpoint import Checkpoint, build_network
from .export import TOLERANCE, as_model, largest_difference, record_calls

_THESIS_TOPOLOGIES: dict[tuple[int, ...], str] = {  # by the shape of the first layer's weight
    (24, 3, 11, 11): "L05+deconv",
    (8, 3, 7, 7): "L04-conv-dec",
    (8, 3, 3, 3): "L03+deconv-inc",
    (80, 3, 3, 3): "L03+deconv-inc-multich",
}


def recover(path: Path, trust: Sequence[str] = (), configured: dict[str, Any] | None = None) -> Checkpoint:
    """The network of an ONNX file, checked to compute what the file does.

    Export folds each batch normalisation into its convolution, so here it is the identity plus a bias. Older files
    do not record their network's config: it is read off the weights, or else taken to be the `configured` one.
    """
    exported = load_model(path, threads=1)
    origin = exported.info.origin
    graph = onnx.load_from_string(path.read_bytes()).graph
    constants = _constants(graph)
    calls = record_calls(exported)
    sources: list[Callable[[], Any]] = [lambda: origin["network"]]
    if "network" not in origin:
        sources = [lambda: _config_from_shapes(exported.info, constants), lambda: configured]
    for source in sources:
        try:
            config = source()
            network = build_network(path, config, trust).eval()
            deployed = network.deployed()
            deployed.load_state_dict(_weights_for(deployed, graph, constants))
            network.adopt(deployed)
            recovered = Checkpoint(network, exported.info.sensor, {"model": {"network": config}}, 0, origin)
            difference, output = largest_difference(as_model(recovered, str(path)), calls)
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            cause = f"{type(error).__name__}: {first_line(error)}"
            continue
        if difference <= TOLERANCE:
            return recovered
        cause = f"{output} differs by {difference:.3g}"
    raise ModelError(
        f"{path}: its weights could not be put back into a network ({cause}); "
        "give the model.network settings that it was trained with, or start from its checkpoint"
    )


def calibrate_batch_norms(network: nn.Module, run_batches: Callable[[], None]) -> None:
    """Give each batch normalisation the statistics of what it sees, without changing what the network computes.

    Otherwise the first training step, which normalises by its own batch, would rescale every channel.
    """
    moments: dict[nn.BatchNorm2d, list[Tensor]] = {}

    def record(layer: Any, inputs: tuple[Tensor]) -> None:
        image = inputs[0].double()
        moments.setdefault(layer, []).append(torch.stack([image.mean((0, 2, 3)), image.square().mean((0, 2, 3))]))

    layers = [layer for layer in network.modules() if isinstance(layer, nn.BatchNorm2d)]
    if not layers:
        return
    hooks = [layer.register_forward_pre_hook(record) for layer in layers]
    with torch.no_grad():
        network.eval()
        run_batches()
        for layer, seen in moments.items():
            assert layer.running_mean is not None and layer.running_var is not None
            mean, mean_square = torch.stack(seen).mean(dim=0)
            gain = layer.weight / torch.sqrt(layer.running_var + layer.eps)
            layer.bias.add_(gain * (mean - layer.running_mean))
            layer.running_mean.copy_(mean)
            layer.running_var.copy_((mean_square - mean**2).clamp(min=0))
            layer.weight.copy_(gain * torch.sqrt(layer.running_var + layer.eps))
    for hook in hooks:
        hook.remove()


def _constants(graph: onnx.GraphProto) -> dict[str, Tensor]:
    """The graph's weights by name. The exporter stores equal ones once, and the others as aliases."""
    constants = {tensor.name: torch.tensor(onnx.numpy_helper.to_array(tensor)) for tensor in graph.initializer}
    for node in graph.node:
        if node.op_type == "Identity" and node.input[0] in constants:
            constants[node.output[0]] = constants[node.input[0]]
    return {name.removeprefix("network."): value for name, value in constants.items()}


def _weights_for(network: nn.Module, graph: onnx.GraphProto, constants: dict[str, Tensor]) -> dict[str, Tensor]:
    """Most weights keep their names in the graph. The others are found by the node of their layer."""
    weights = {name: constants.get(name, value) for name, value in network.state_dict().items()}
    nodes = [node for node in graph.node if node.op_type in ("Conv", "MatMul") and node.input[1] in constants]
    layers = [(name, layer) for name, layer in network.named_modules() if not list(layer.children())]
    for (name, layer), (next_name, next_layer) in pairwise([*layers, ("", None)]):
        node = next((node for node in nodes if f".{name}".endswith(f".{_layer_name(node)}")), None)
        if node is None or f"{name}.weight" in constants:
            continue
        if isinstance(layer, nn.Linear):
            weights[f"{name}.weight"] = constants[node.input[1]].T
        elif isinstance(next_layer, nn.BatchNorm2d):
            weights[f"{name}.weight"] = constants[node.input[1]]
            weights[f"{next_name}.bias"] = constants[node.input[2]]
            weights[f"{next_name}.weight"] = torch.ones(next_layer.num_features)
            weights[f"{next_name}.running_var"] = torch.full([next_layer.num_features], 1 - next_layer.eps)
            if f"{name}.bias" in weights:
                weights[f"{name}.bias"] = torch.zeros(next_layer.num_features)
    return weights


def _layer_name(node: onnx.NodeProto) -> str:
    """`/network/down.0/down.0.1/Conv` gives `down.0.1`. A ModuleDict's own name is not part of it."""
    scopes = node.name.removeprefix("/network/").strip("/").split("/")[:-1]
    return ".".join(scope for scope, inner in pairwise([*scopes, ""]) if not inner.startswith(f"{scope}."))


def _config_from_shapes(info: ModelInfo, constants: dict[str, Tensor]) -> dict[str, Any]:
    shapes = {name: tuple(value.shape) for name, value in constants.items()}
    config: dict[str, Any]
    if info.task == "motion":
        config = {"_target_": "ringodom.models.motion.MotionNetwork", "columns": info.columns}
        config |= {"width": shapes["describer.head.weight"][1], "steps": shapes["refiner.scales"][0]}
        return config | {"reach": 6.0, "yaw_reach_deg": 14.0, "half_weight_range": 0.0}
    if info.task == "regression":
        config = {"_target_": "ringodom.models.regression.RegressionNetwork", "columns": info.columns}
        config |= {"previous": info.settings["previous"], "target": info.settings["target"]}
        return config | {"rings": info.settings["state"]["matrices"][2]}
    if info.task == "rotation":
        config = {"_target_": "ringodom.models.classifier.RotationClassifiers", "rings": info.sensor.beams}
        return config | {"width": shapes["comparators.yaw.part.0.weight"][0]}
    if "layers.0.weight" in shapes:
        config = {"_target_": "ringodom.models.thesis_ground.ThesisGroundNetwork", "columns": info.columns}
        return config | {"topology": _THESIS_TOPOLOGIES[shapes["layers.0.weight"]]}
    widths = [*shapes["narrow.2.weight"][:2], *shapes["narrow.0.weight"][:2]]
    return {"_target_": "ringodom.models.ground.GroundUNet", "columns": info.columns, "widths": widths}
