"""One training run."""

import logging
import netrc
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import torch
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf
from pytorch_lightning import Callback, LightningModule, Trainer, seed_everything
from pytorch_lightning.callbacks import LearningRateMonitor, ModelCheckpoint
from pytorch_lightning.loggers import WandbLogger

from ringodom.errors import ModelError, OptionError
from ringodom.files import write_text

from .checkpoint import Describe, load_checkpoint


def fit(config: DictConfig) -> float:
    """Train, and return the best validation error."""
    out = Path(config.out).expanduser()
    plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    resume = _resume_from(config, out)
    logging.getLogger("pytorch_lightning.utilities.rank_zero").addFilter(_no_tips)
    seed_everything(config.seed, workers=True, verbose=False)
    if config.threads:
        torch.set_num_threads(config.threads)
    data, task = instantiate(config.data), instantiate(config.model)
    if config.init:
        _start_from(Path(config.init), task)
    saving: dict[str, Any] = {"dirpath": out / "checkpoints", "enable_version_counter": False}
    best = ModelCheckpoint(filename="best", monitor="val/error", **saving)
    last = ModelCheckpoint(filename="last", save_on_exception=True, **saving)
    loggers = [_logger(options, out) for options in config.logger.values()]
    callbacks: list[Callback] = [best, last, Describe(plain, data.training[0].sensor)]
    callbacks += [LearningRateMonitor()] if loggers else []
    callbacks += [] if sys.stdout.isatty() else [_Lines()]
    options = {"enable_progress_bar": sys.stdout.isatty()} | plain["trainer"]
    trainer = Trainer(
        **options,
        logger=loggers or False,
        callbacks=callbacks,
        default_root_dir=out,
        reload_dataloaders_every_n_epochs=1,
    )
    if trainer.is_global_zero:
        write_text(out / "config.yaml", OmegaConf.to_yaml(plain))
    for logger in loggers:
        logger.log_hyperparams(plain)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(does not have many workers|is not empty|LeafSpec|logging interval).*")
            trainer.fit(task, datamodule=data, ckpt_path=resume, weights_only=True)
    finally:
        for logger in loggers:
            if isinstance(logger, WandbLogger):
                logger.experiment.finish()  # or the next job of a sweep would log into this run
    error = float(best.best_model_score) if best.best_model_score is not None else float("nan")
    if trainer.is_global_zero:
        print(f"Best validation error {error:.4f}. Checkpoints are in {out / 'checkpoints'}")
    return error


class _Lines(Callback):
    """Progress for a log file, where a bar would be noise."""

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        metrics = "  ".join(f"{name} {float(value):.4g}" for name, value in trainer.callback_metrics.items())
        if trainer.is_global_zero:
            print(f"step {trainer.global_step} of {trainer.max_steps}:  {metrics}", flush=True)


def _no_tips(record: logging.LogRecord) -> bool:
    return not any(noise in record.getMessage() for noise in ("Tip:", "TPU available", "was configured so"))


def _resume_from(config: DictConfig, out: Path) -> Path | None:
    last = out / "checkpoints" / "last.ckpt"
    if not config.resume:
        if last.exists():
            raise OptionError(f"{out}: holds an earlier run; go on with resume=true, or choose another out=")
        return None
    path = last if config.resume is True else Path(config.resume)
    if config.resume is True and not path.exists():
        return None  # a requeued job starts with the same command as the first attempt
    saved = load_checkpoint(path).config["model"]["network"]
    if saved != OmegaConf.to_container(config.model.network, resolve=True):
        raise ModelError(f"{path}: holds another network than this config: {saved}")
    return path


def _start_from(path: Path, task: Any) -> None:
    try:
        task.network.load_state_dict(load_checkpoint(path).network.state_dict())
    except RuntimeError as error:
        raise ModelError(f"{path}: its weights are of another network than this config's") from error


def _logger(options: DictConfig, out: Path) -> Any:
    out.mkdir(parents=True, exist_ok=True)
    if "offline" not in options:
        return instantiate(options)
    offline = not _logged_in() if options.offline is None else options.offline
    if offline:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    return instantiate(options, offline=offline)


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
