"""Where a run starts: from a checkpoint that it resumes, from other weights, or afresh."""

import inspect
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra import compose
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict

from ringodom.errors import ModelError, OptionError, warn
from ringodom.inference.model import model_path

from .checkpoint import Checkpoint, load_checkpoint, modules_named
from .recover import recover
from .settings import differences, settings_in

_FINE_TUNING_RATE = 0.25  # of the model's own learning rate
_MODEL_OF_TASK = {"motion": "motion", "regression": "regression", "rotation": "classifier", "ground": "ground"}
_MODEL_OF_CLASS = {"NormalisedRegressionNetwork": "normalised_regression", "ThesisGroundNetwork": "thesis_ground"}
_TASK_OF_CLASS = {
    "MotionTask": "motion",
    "RegressionTask": "regression",
    "RotationTask": "rotation",
    "GroundTask": "ground",
}
_PLAIN = (bool, int, float, str, tuple, list, type(None))  # what a config can hold
# These do not change what is learned.
_FREE_ON_RESUME = ("out", "resume", "init", "trust", "threads", "logger", "data.workers", "data.cache", "data.test")


def checkpoint_to_resume(config: DictConfig, out: Path) -> Path | None:
    last = out / "checkpoints" / "last.ckpt"
    if config.resume is True or config.resume == "auto":
        if config.resume is True and not last.exists():
            warn(f"resume=true, but there is no {last} to resume; starting a new run")
        return last if last.exists() else None
    path = Path(str(config.resume)).expanduser() if config.resume else None
    if last.exists() and (path is None or not path.resolve().is_relative_to(out.resolve())):
        raise OptionError(f"{out}: holds an earlier run; go on with resume=true, or choose another out=")
    if path and model_path(path).suffix.lower() == ".onnx":
        raise OptionError(f"{path}: an exported model has no optimiser to resume; start from it with init=")
    return path


def keep_saved_network(config: DictConfig, saved: Checkpoint, given: Collection[str]) -> None:
    """A network setting that came with an upgrade gets the value that the resumed network has, unless it is given."""
    for name, value in _unrecorded_settings(saved, config).items():
        if f"model.network.{name}" not in given:
            config.model.network[name] = value


def with_unrecorded_settings(checkpoint: Checkpoint, config: DictConfig) -> Checkpoint:
    """With a value for each of the config's network settings that is newer than the checkpoint."""
    model = checkpoint.config["model"]
    network = model["network"] | _unrecorded_settings(checkpoint, config)
    return replace(checkpoint, config=checkpoint.config | {"model": model | {"network": network}})


def _unrecorded_settings(checkpoint: Checkpoint, config: DictConfig) -> dict[str, Any]:
    """The checkpoint's network was built without them, so it has its class's defaults, which the config may not."""
    recorded = checkpoint.config["model"]["network"]
    return {
        name: list(parameter.default) if isinstance(parameter.default, tuple) else parameter.default
        for name, parameter in inspect.signature(type(checkpoint.network)).parameters.items()
        if name in config.model.network and name not in recorded and isinstance(parameter.default, _PLAIN)
    }


def check_resumable(path: Path, saved: Checkpoint, config: dict[str, Any], given: Collection[str]) -> Collection[str]:
    """Refuse settings that the checkpoint cannot follow, and tell of the others that have changed."""
    before = settings_in(saved.config)
    after = settings_in(config)
    changed = differences(saved.config, config)
    changed |= {key: f"{value} → unset" for key, value in before.items() if key not in after}
    # A new key that the command line does not set is a default that came with an upgrade.
    changed |= {key: f"unset → {value}" for key, value in after.items() if key not in before and key in given}
    changed = {key: how for key, how in changed.items() if not key.startswith(_FREE_ON_RESUME)}
    for key, how in changed.items():
        if key.startswith("model.network.") or key in ("model._target_", "model.optimizer._target_"):
            raise ModelError(f"{path}: holds another network or optimiser than this config ({key}: {how})")
    if changed:
        warn("resuming with changed settings, which now apply: " + "; ".join(f"{k}: {v}" for k, v in changed.items()))
    if 0 <= config["trainer"]["max_steps"] <= saved.steps:
        warn(f"{path}: has done {saved.steps} steps already; raise trainer.max_steps to go on")
    return changed.keys()


def trusted_modules(config: DictConfig) -> list[str]:
    """Those of `trust`, and those that the config itself runs."""
    listed = [config.trust] if isinstance(config.trust, str) else list(config.trust)
    network: Any = OmegaConf.to_container(config.model.network)
    return listed + [name for name in modules_named(network) if not name.startswith("ringodom.")]


def open_initial(config: DictConfig) -> Checkpoint:
    path = model_path(str(config.init))
    if path.suffix.lower() != ".onnx":
        return load_checkpoint(path, trusted_modules(config))
    configured: Any = OmegaConf.to_container(config.model.network, resolve=True)
    return recover(path, trusted_modules(config), configured)


def adapt_to_initial(config: DictConfig, initial: Checkpoint, given: Collection[str]) -> DictConfig:
    """The config with the network of `init`. What the command line leaves open is set for fine-tuning it."""
    task = initial.network.task
    model = _MODEL_OF_CLASS.get(type(initial.network).__name__, _MODEL_OF_TASK[task])
    model_chosen = "model" in given or "experiment" in given
    if not model_chosen and HydraConfig.initialized():
        hydra = HydraConfig.get()
        # A key that had to be added to the default model, as `+data.samples.labels=`, may be there in this one.
        overrides = [re.sub(r"^\+(?=\w+\.)", "++", override) for override in hydra.overrides.task]
        config = _with_run_settings(compose(hydra.job.config_name, [*overrides, f"model={model}"]), config)
    if _TASK_OF_CLASS.get(config.model._target_.rpartition(".")[2], task) != task:
        raise OptionError(f"{config.init}: is a {task} network, which this model does not train; give model={model}")

    network = initial.config["model"]["network"] | _unrecorded_settings(initial, config)
    configured: Any = OmegaConf.to_container(config.model.network, resolve=True)
    can_grow = type(initial.network).__name__ == "NormalisedRegressionNetwork" and "model.network.previous" in given
    if can_grow and configured["previous"] > network["previous"]:
        network = network | {"previous": configured["previous"]}
    changed = differences({"model": {"network": configured}}, {"model": {"network": network}})
    for key, value in settings_in(network, "model.network").items():
        if key in changed and key in given:
            raise ModelError(f"{config.init}: its network has {key}={value}, and its weights fit no other")
    if changed and model_chosen:
        warn(f"the network is that of {config.init}: " + "; ".join(f"{key}: {how}" for key, how in changed.items()))
    with open_dict(config):
        config.model.network = network

    if not {"experiment", "model.optimizer", "model.optimizer.lr"} & set(given) and "lr" in config.model.optimizer:
        config.model.optimizer.lr *= _FINE_TUNING_RATE
    return config


def _with_run_settings(composed: DictConfig, config: DictConfig) -> DictConfig:
    """The run's folder and the recordings' names are settled already, and so is the `init` of a resumed run."""
    composed.out = config.out
    composed.init = config.init
    for split in ("train", "val", "test"):
        if not OmegaConf.is_missing(config.data, split):
            composed.data[split] = config.data[split]
    return composed
