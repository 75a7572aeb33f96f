"""Checkpoints that carry their config and sensor, and that load without running anything of their own."""

import importlib
import importlib.util
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer

from ringodom.errors import ModelError, first_line
from ringodom.scan.encoder import ENCODING_VERSION
from ringodom.scan.sensor import Sensor

FORMAT_VERSION = 1
_PREFIX = "network."


@dataclass(frozen=True)
class Checkpoint:
    network: Any  # a ringodom.models.network.Network, on the CPU and in evaluation mode
    sensor: Sensor
    config: dict[str, Any]
    steps: int


class Describe(Callback):
    """Writes plain data beside the weights, so that the file loads with `weights_only=True`."""

    def __init__(self, config: dict[str, Any], sensor: Sensor) -> None:
        versions = {"format_version": FORMAT_VERSION, "encoding_version": ENCODING_VERSION}
        self._description = versions | {"config": config, "sensor": sensor.to_dict()}

    def on_save_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint["ringodom"] = self._description


def load_checkpoint(path: Path) -> Checkpoint:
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
        network = _build(path, description["config"]["model"]["network"])
        weights = {key.removeprefix(_PREFIX): value for key, value in content["state_dict"].items()}
        network.load_state_dict(weights)
        sensor = Sensor.from_dict(description["sensor"])
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ModelError(f"{path}: its config and weights do not fit together: {first_line(error)}") from error
    return Checkpoint(network.eval(), sensor, description["config"], int(content.get("global_step", 0)))


def _build(path: Path, config: dict[str, Any]) -> torch.nn.Module:
    """Hydra is kept out of this: it would resolve interpolations, and call whatever a nested target names."""
    target = str(config["_target_"])
    module, _, name = target.rpartition(".")
    if re.fullmatch(r"ringodom\.models\.\w+", module) and importlib.util.find_spec(module):
        kind = getattr(importlib.import_module(module), name, None)
        if isinstance(kind, type) and issubclass(kind, torch.nn.Module) and kind.__module__ == module:
            return kind(**{key: value for key, value in config.items() if key != "_target_"})
    raise ModelError(f"{path}: names the class {target[:80]}, which is not one of ringodom's networks")
