"""Checks of a run's config, so that no setting is silently ignored or misread."""

import inspect
from collections.abc import Collection
from typing import Any

from omegaconf import DictConfig
from pytorch_lightning import Trainer

from ringodom.errors import OptionError, warn

_TRAINING_KEYS = {"out", "seed", "threads", "resume", "init", "trust", "data", "model", "trainer", "logger"}
_SET_BY_RUN = ("logger", "callbacks", "default_root_dir", "reload_dataloaders_every_n_epochs", "enable_checkpointing")


def check_training(config: DictConfig) -> None:
    for key in sorted(map(str, config.keys() - _TRAINING_KEYS)):
        warn(f"{key} is not a setting of training, and has no effect unless another setting refers to it")
    for key in config.trainer:
        if key not in inspect.signature(Trainer).parameters or key in _SET_BY_RUN:
            raise OptionError(f"trainer.{key!s} is not an argument of Lightning's Trainer that a run can set")
    if str(config.trainer.get("precision", 32)) in ("16-true", "bf16-true", "64", "64-true"):
        raise OptionError("trainer.precision must be 32-true, bf16-mixed or 16-mixed: the geometry needs 32 bits")


def settle_length(config: DictConfig, given: Collection[str]) -> None:
    """Express the run's length in steps, which the schedule and the data need.

    A limit in epochs or in time that is `given` on the command line replaces a `max_steps` that is not.
    """
    trainer = config.trainer
    epochs = _limit(trainer, "max_epochs")
    steps = _limit(trainer, "max_steps")
    timed = trainer.get("max_time") is not None
    if timed and not isinstance(trainer.max_time, str | DictConfig):
        raise OptionError(f"trainer.max_time must be given as 'DD:HH:MM:SS', in quotes, not as {trainer.max_time}")
    other_given = (epochs is not None and "trainer.max_epochs" in given) or (timed and "trainer.max_time" in given)
    if other_given and "trainer.max_steps" not in given:
        steps = None
    if epochs is not None:
        epoch_limit = epochs * config.data.epoch_steps
        if steps is not None and steps < epoch_limit:
            warn(f"trainer.max_steps ends the run after {steps} steps, before its {epochs} epochs are over")
        steps = epoch_limit if steps is None else min(steps, epoch_limit)
    if steps is None and not timed:
        raise OptionError("the run has no end: set trainer.max_steps, trainer.max_epochs or trainer.max_time")
    trainer.max_steps = -1 if steps is None else steps
    trainer.max_epochs = -1


def differences(old: dict[str, Any], new: dict[str, Any]) -> dict[str, str]:
    """The settings that two configs both have but with other values, each as `old → new`."""
    before = settings_in(old)
    after = settings_in(new)
    return {key: f"{before[key]} → {value}" for key, value in after.items() if before.get(key, value) != value}


def settings_in(config: Any, key: str = "") -> dict[str, Any]:
    """A nested config as dotted keys."""
    if not isinstance(config, dict):
        return {key: config}
    inner = (settings_in(value, f"{key}.{name}" if key else name) for name, value in config.items())
    return {name: value for settings in inner for name, value in settings.items()}


def _limit(trainer: DictConfig, key: str) -> int | None:
    value = trainer.get(key)
    if value is None or value == -1:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not float(value).is_integer() or value < 0:
        raise OptionError(f"trainer.{key} must be a whole number, or -1 for no limit, not {value!r}")
    return int(value)
