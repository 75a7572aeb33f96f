"""A run's loggers."""

import netrc
import os
from pathlib import Path
from typing import Any

from hydra.utils import instantiate
from omegaconf import DictConfig
from pytorch_lightning.loggers import WandbLogger


def make_logger(options: DictConfig, out: Path, run_id: str) -> Any:
    """W&B is offline unless the user has logged in. With the id of an earlier run, it continues that run."""
    out.mkdir(parents=True, exist_ok=True)
    if "offline" not in options:
        return instantiate(options)
    offline = not _logged_in() if options.offline is None else options.offline
    if offline:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    return instantiate(options, offline=offline, id=options.get("id") or run_id)


def finish(loggers: list[Any], exit_code: int) -> None:
    """End the W&B run, or the next job of a sweep would log into it."""
    for logger in loggers:
        if isinstance(logger, WandbLogger):
            logger.experiment.finish(exit_code=exit_code)


def _logged_in() -> bool:
    """Whether `wandb login` was run, found out without the network."""
    if os.environ.get("WANDB_MODE") in ("offline", "dryrun", "disabled"):
        return False
    if os.environ.get("WANDB_API_KEY"):
        return True
    try:
        return any("wandb" in host for host in netrc.netrc(os.environ.get("NETRC")).hosts)
    except (OSError, netrc.NetrcParseError):
        return False
