"""Checkpoints that carry their config and sensor, and that load without running anything of their own."""

import importlib
import os
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer

from ringodom.errors import ModelError, first_line
from ringodom.scan.encoder import ENCODING_VERSION
from ringodom.scan.sensor import Sensor

from .overlap import records_by_name

FORMAT_VERSION = 1
_PREFIX = "network."
_OWN_MODULE = r"ringodom\.models\.\w+"


@dataclass(frozen=True)
class Checkpoint:
    network: Any  # a ringodom.models.network.Network, on the CPU and in evaluation mode
    sensor: Sensor
    config: dict[str, Any]
    steps: int
    run: dict[str, Any] = field(default_factory=dict)  # its commit, recordings and id; empty in older files

    @property
    def origin(self) -> dict[str, Any]:
        """What an exported model keeps of its training. It holds no paths."""
        recordings = self.run.get("recordings") or records_by_name(self.config)
        trained = {"steps": self.steps, "commit": self.run.get("commit"), "recordings": recordings}
        return {"network": self.config["model"]["network"]} | trained


class Describe(Callback):
    """Writes plain data beside the weights, so that the file loads with `weights_only=True`."""

    def __init__(self, config: dict[str, Any], sensor: Sensor, run: dict[str, Any] | None = None) -> None:
        versions = {"format_version": FORMAT_VERSION, "encoding_version": ENCODING_VERSION}
        self._description = versions | {"config": config, "sensor": sensor.to_dict(), "run": {} if run is None else run}

    def on_save_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint["ringodom"] = self._description


def load_checkpoint(path: Path, trust: Sequence[str] = ()) -> Checkpoint:
    """A network that is not one of ringodom's loads only if its module, or a package around it, is in `trust`."""
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except OSError as error:
        raise ModelError(f"{path}: {first_line(error)}") from error
    except Exception as error:  # the unpickler and the archive reader raise many kinds
        raise ModelError(f"{path}: is damaged, is no checkpoint, or holds more than weights and plain data") from error
    description = content.get("ringodom") if isinstance(content, dict) else None
    if not isinstance(description, dict):
        raise ModelError(f"{path}: was not saved by ringodom")
    if (description.get("format_version"), description.get("encoding_version")) != (FORMAT_VERSION, ENCODING_VERSION):
        raise ModelError(f"{path}: was saved by a newer ringodom; upgrade to read it")
    try:
        network = build_network(path, description["config"]["model"]["network"], trust)
        weights = {key.removeprefix(_PREFIX): value for key, value in content["state_dict"].items()}
        network.load_state_dict(weights)
        sensor = Sensor.from_dict(description["sensor"])
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ModelError(f"{path}: its config and weights do not fit together: {first_line(error)}") from error
    steps = int(content.get("global_step", 0))
    return Checkpoint(network.eval(), sensor, description["config"], steps, description.get("run", {}))


def build_network(path: Path, config: dict[str, Any], trust: Sequence[str] = ()) -> Any:
    """The module that the config in the file `path` describes.

    Hydra is kept out of this: it would resolve interpolations, and call whatever a nested target names.
    """
    kind = _class_named(path, str(config["_target_"]), trust)
    arguments = {key: value for key, value in config.items() if key != "_target_"}
    for key, value in arguments.items():
        if isinstance(value, dict) and "_target_" in value:
            arguments[key] = build_network(path, value, trust)
    return kind(**arguments)


def modules_named(config: dict[str, Any]) -> list[str]:
    """The modules that the classes of a network's config come from."""
    nested = [name for value in config.values() if isinstance(value, dict) for name in modules_named(value)]
    return [str(config["_target_"]).rpartition(".")[0], *nested] if "_target_" in config else nested


def search_working_folder() -> None:
    """Let a user's module be imported from the working folder, as `python -m` does. Installed packages come first."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())


def _class_named(path: Path, target: str, trust: Sequence[str]) -> type[torch.nn.Module]:
    module, _, name = target.rpartition(".")
    if not re.fullmatch(r"\w+(\.\w+)+", target):
        raise ModelError(f"{path}: names no network class")
    if _is_trusted(module, trust):
        search_working_folder()
    elif not re.fullmatch(_OWN_MODULE, module):
        raise ModelError(
            f"{path}: names the class {target[:80]}, which is not one of ringodom's networks; "
            f"if that code is yours or you trust it, add --trust {module[:80]}"
        )
    try:
        kind = getattr(importlib.import_module(module), name, None)
    except ImportError as error:
        raise ModelError(f"{path}: needs the module {module[:80]}: {first_line(error)}") from error
    # A class that the module has merely imported does not inherit its trust.
    is_module = isinstance(kind, type) and issubclass(kind, torch.nn.Module)
    if kind is None or not is_module or not (kind.__module__ == module or _is_trusted(kind.__module__, trust)):
        raise ModelError(f"{path}: names the class {target[:80]}, which is not a network of that module")
    return kind


def _is_trusted(module: str, trust: Sequence[str]) -> bool:
    return any(module == name or module.startswith(f"{name}.") for name in trust)
