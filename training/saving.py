"""When a run writes its checkpoints and its record."""

import math
import signal
import threading
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint


class Saver(Checkpoint):
    """Writes `last.ckpt` after each epoch and however the run ends, and `best.ckpt` when validation improves.

    Weights that a run starts from are validated before its first step, so they stay the best until they are beaten.
    """

    def __init__(self, folder: Path, keep_best: bool = True) -> None:
        self.best = folder / "best.ckpt"
        self.last = folder / "last.ckpt"
        self.first_error: float | None = None  # of the weights that the run started from
        self.best_error = math.inf
        self.best_step = 0
        self._keep_best = keep_best  # whether a resumed run's best is still there, and was measured on the same data
        self._training = False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._training = True

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.sanity_checking:
            return
        error = float(trainer.callback_metrics["val/error"])
        if not self._training:
            self.first_error = error
        if trainer.strategy.broadcast(error < self.best_error):
            self.best_error = error
            self.best_step = trainer.global_step
            trainer.save_checkpoint(self.best, weights_only=False)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.save_checkpoint(self.last, weights_only=False)

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        """Saving waits for all processes, which never come if just one has failed. And broken weights are not kept."""
        sound = all(torch.isfinite(value).all() for value in pl_module.state_dict().values())
        if self._training and trainer.world_size == 1 and sound:
            trainer.save_checkpoint(self.last, weights_only=False)

    def ensure_checkpoints(self, trainer: Trainer) -> None:
        """A run of no steps, or with no validation, has its two files too."""
        if not trainer.strategy.broadcast(self.last.exists()):
            trainer.save_checkpoint(self.last, weights_only=False)
        if self.best_error == math.inf and trainer.strategy.broadcast(self._training or not self.best.exists()):
            trainer.save_checkpoint(self.best, weights_only=False)

    def state_dict(self) -> dict[str, Any]:
        return {"first_error": self.first_error, "best_error": self.best_error, "best_step": self.best_step}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if self._keep_best:
            vars(self).update(state_dict)


class DeferredInterrupt(Callback):
    """Ctrl-C takes effect between two steps, where all processes can save together. A second one acts at once."""

    def __init__(self, last: Path) -> None:
        self._last = last
        self._requested = False
        self._usual_handler: Any = None

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if threading.current_thread() is threading.main_thread():
            self._usual_handler = signal.signal(signal.SIGINT, self._request)

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int) -> None:
        between_steps = batch_idx % trainer.accumulate_grad_batches == 0
        if between_steps and trainer.strategy.reduce_boolean_decision(self._requested, all=False):
            trainer.save_checkpoint(self._last, weights_only=False)
            raise KeyboardInterrupt

    def restore(self) -> None:
        if self._usual_handler is not None:
            signal.signal(signal.SIGINT, self._usual_handler)

    def _request(self, *_: Any) -> None:
        self._requested = True
        self.restore()
