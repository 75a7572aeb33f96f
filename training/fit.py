"""One training run."""

import logging
import math
import sys
import uuid
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import torch
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf
from pytorch_lightning import Callback, Trainer, seed_everything
from pytorch_lightning.callbacks import LearningRateMonitor
from pytorch_lightning.utilities import rank_zero_only
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from ringodom.errors import OptionError, first_line, warn
from ringodom.files import write_text

from . import loggers, overlap, start
from .allocator import keep_freed_memory
from .checkpoint import Checkpoint, Describe, load_checkpoint
from .progress import Curves, GroundPictures
from .record import code_version, recorded
from .recover import calibrate_batch_norms
from .saving import DeferredInterrupt, Saver
from .settings import check_training, settle_length

_CALIBRATION_BATCHES = 8
_LIGHTNING_ADVICE = ".*(does not have many workers|LeafSpec|logging interval|DistributedSampler|callbacks used to).*"
_say = rank_zero_only(print)


def fit(config: DictConfig, given: Collection[str] = ()) -> float:
    """Train, and return the best validation error. `given` are the keys that the command line sets."""
    out = Path(config.out).expanduser()
    if config.threads:
        torch.set_num_threads(config.threads)
    keep_freed_memory()
    torch.backends.cudnn.allow_tf32 = False  # its ten bits of mantissa would round the depths
    resume = start.checkpoint_to_resume(config, out)
    saved = load_checkpoint(resume, start.trusted_modules(config)) if resume else None
    initial = None
    if saved and (config.init or saved.config.get("init")):  # the network is the one that `init` brought
        config.init = config.init or saved.config["init"]
        config = start.adapt_to_initial(config, saved, given)
    elif saved:
        start.keep_saved_network(config, saved, given)
    elif config.init:
        initial = start.open_initial(config)
        config = start.adapt_to_initial(config, initial, given)
    saved = saved and start.with_unrecorded_settings(saved, config)
    check_training(config)
    settle_length(config, given)

    seed_everything(config.seed, workers=True, verbose=False)
    data = _data(config, given)
    task = instantiate(config.model)
    plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    changed = start.check_resumable(resume, saved, plain, given) if resume and saved else ()
    run = _describe_run(data, saved, initial)
    _print_plan(plain, data)

    validation_keys = {"data.val", "data.root"} | (set() if data.names["val"] else {"data.train", "data.set_aside"})
    same_validation = validation_keys.isdisjoint(changed)
    saver = Saver(out / "checkpoints", keep_best=same_validation and (out / "checkpoints" / "best.ckpt").exists())
    curves = Curves(out, data.batch_size)
    interrupt = DeferredInterrupt(saver.last)
    callbacks = [saver, curves, interrupt, Describe(plain, data.training[0].sensor, run)]
    if task.network.task == "ground":
        callbacks.append(GroundPictures(out, data.validation[0]))
    trainer = _trainer(config, callbacks, run["id"])
    if trainer.is_global_zero:
        write_text(out / "config.yaml", OmegaConf.to_yaml(plain))
    for logger in trainer.loggers:
        logger.log_hyperparams(plain | {key: run[key] for key in ("version", "commit")})

    with recorded(trainer, out, run) as results, warnings.catch_warnings():
        warnings.filterwarnings("ignore", _LIGHTNING_ADVICE)
        if initial:
            _take_weights(task, initial, data)
        if initial or (trainer.max_steps == 0 and not resume):
            trainer.validate(task, datamodule=data, verbose=False)
        try:
            trainer.fit(task, datamodule=data, ckpt_path=resume, weights_only=True)
        finally:
            interrupt.restore()
        saver.ensure_checkpoints(trainer)
        results["best_error"] = saver.best_error if math.isfinite(saver.best_error) else None
        results["error_before"] = saver.first_error
    _print_outcome(saver, curves, config.init)
    return saver.best_error if math.isfinite(saver.best_error) else math.nan


def _data(config: DictConfig, given: Collection[str]) -> Any:
    """Fine-tuning a ground network falls back on automatic labels where no recording has any."""
    data = instantiate(config.data)
    may_fall_back = config.init and "data.samples.labels" not in given and config.data.samples.get("labels") == "files"
    if may_fall_back and not any(sequence.labelled for sequence in data.open("train")):
        warn(
            "no training recording has label files, so the labels are automatic; they are rougher than the shipped "
            "network's output, and the errors below are measured against them: look at ground.png"
        )
        config.data.samples.labels = "automatic"
        return instantiate(config.data)
    return data


def _describe_run(data: Any, saved: Checkpoint | None, initial: Checkpoint | None) -> dict[str, Any]:
    """Its id, its code, and all that its network has seen, in this run or in those that it starts from."""
    earlier = saved or initial
    inherited = earlier.origin["recordings"] if earlier else []
    if initial:
        for sequence in data.validation:
            for use in overlap.earlier_uses(sequence, [record for record in inherited if record["split"] == "train"]):
                warn(f"the network that this run starts from {use}, so the validation error will be too low")
    training = [overlap.record_of(sequence, "train") for sequence in data.training]
    validation = [overlap.record_of(sequence, "val") for sequence in data.validation]
    run_id = (saved and saved.run.get("id")) or uuid.uuid4().hex[:12]
    return {"id": run_id} | code_version() | {"recordings": overlap.merged(inherited, training, validation)}


def _trainer(config: DictConfig, callbacks: list[Callback], run_id: str) -> Trainer:
    out = Path(config.out).expanduser()
    logging.getLogger("pytorch_lightning.utilities.rank_zero").addFilter(_no_tips)
    options: Any = OmegaConf.to_container(config.trainer, resolve=True)
    made = [loggers.make_logger(each, out, run_id) for each in config.logger.values()]
    try:
        return Trainer(
            **({"enable_progress_bar": sys.stdout.isatty()} | options),
            logger=made or False,
            callbacks=callbacks + ([LearningRateMonitor()] if made else []),
            default_root_dir=out,
            reload_dataloaders_every_n_epochs=1,
        )
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise OptionError(f"trainer: {first_line(error)}") from error


def _take_weights(task: Any, initial: Checkpoint, data: Any) -> None:
    if task.network.settings() == initial.network.settings():
        task.network.load_state_dict(initial.network.state_dict())
    else:  # a regression network that has been given more previous scans
        task.network.adopt(initial.network.deployed())

    def run_batches() -> None:
        data.prepare_data()
        for batch in data.batches(range(_CALIBRATION_BATCHES)):
            task.loss(batch)

    calibrate_batch_norms(task.network, run_batches)
    task.train()


def _print_plan(config: dict[str, Any], data: Any) -> None:
    for title, sequences in (("Training on", data.training), ("Validating on", data.validation)):
        _say(title)
        for sequence in sequences:
            _say(f"  {sequence.name}: {len(sequence)} scans of {sequence.sensor.name}, in {sequence.recording.path}")
    trainer = config["trainer"]
    limits = [f"{trainer['max_steps']} steps"] if trainer["max_steps"] >= 0 else []
    limits += [f"{trainer['max_time']} of time"] if trainer.get("max_time") else []
    network = config["model"]["network"]["_target_"].rpartition(".")[2]
    rate = config["model"]["optimizer"].get("lr", "the optimiser's own")
    _say(
        f"{network}, for {' or '.join(limits)}, in batches of {data.batch_size}, at a learning rate of {rate}",
        flush=True,
    )


def _print_outcome(saver: Saver, curves: Curves, init: str | None) -> None:
    if saver.best_error == math.inf:
        _say("Nothing was validated, so best.ckpt is not known to be the best.")
    elif saver.first_error is None or not curves.epochs:
        _say(f"Best validation error {saver.best_error:.4g}, at step {saver.best_step}.")
    else:
        first = init or "step 0"
        improved = saver.best_step > 0
        after = saver.best_error if improved else curves.epochs[-1].get("val/error", math.nan)
        _say(f"Validation error before: {saver.first_error:.4g}; after: {after:.4g}")
        _say(f"best.ckpt is of step {saver.best_step}." if improved else f"best.ckpt keeps the weights of {first}.")
    _say(f"Checkpoints are in {saver.best.parent}")


def _no_tips(record: logging.LogRecord) -> bool:
    return not any(noise in record.getMessage() for noise in ("Tip:", "TPU available", "was configured so"))
