"""The LightningModules that the networks' own ones build on."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.callbacks import Timer
from pytorch_lightning.loggers import WandbLogger
from torch import Tensor
from torchmetrics import CatMetric

from ringodom.errors import OptionError, RingodomError
from ringodom.evaluation.drift import Segments, short_drift
from ringodom.evaluation.plots import trajectory_figure
from ringodom.geometry.se3 import angle_of, chain, invert

from .network import Network

LEVER = 15.0  # metres: a rotation error counts as the shift that it causes this far away
_WARM_UP = 0.03  # of the steps
_TIMED_WARM_UP_STEPS = 50  # at most, in a run that may end by the clock


class Task(LightningModule):
    """Trains a network on the sum of its named losses. Subclasses log `val/error`, which picks the best checkpoint."""

    def __init__(self, network: Network, optimizer: Callable[..., torch.optim.Optimizer], cosine: bool = True) -> None:
        super().__init__()
        if not isinstance(network, Network):
            raise OptionError(f"{type(network).__name__} must be a subclass of ringodom.models.network.Network")
        self.network = network
        self._optimizer = optimizer
        self._cosine = cosine

    def loss(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        raise NotImplementedError

    def training_step(self, batch: dict[str, Tensor]) -> Tensor:
        torch.manual_seed(int(batch["seed"]))  # so that a resumed run draws what an unbroken one would
        losses = self.loss(batch)
        total = torch.stack([loss.float() for loss in losses.values()]).sum()
        if not torch.isfinite(total):
            raise RingodomError(f"the loss is {total.item()} at step {self.global_step}; lower model.optimizer.lr")
        self.log_dict({f"train/{name}": loss for name, loss in losses.items()})
        self.log("train/loss", total, prog_bar=True)
        return total

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """The step alone decides the data, so a resumed run starts a new loop instead of skipping into the old one."""
        checkpoint.pop("loops", None)
        loop = self.trainer.fit_loop.epoch_loop
        loop.automatic_optimization.optim_progress.optimizer.step.total.completed = checkpoint["global_step"]
        loop._batches_that_stepped = checkpoint["global_step"]  # the step that loggers show
        self.trainer.fit_loop.epoch_progress.increment_by(checkpoint["epoch"] + 1)
        self._drop_outgrown_optimizer_state(checkpoint)

    def on_train_start(self) -> None:
        """A checkpoint brings its optimiser's settings along. Those of this run's config take their place."""
        schedule: Any = self.lr_schedulers()
        optimizer = self.trainer.optimizers[0]
        for group, settings in zip(optimizer.param_groups, self._optimizer_settings, strict=True):
            group.update(settings)
            group["lr"] = settings["initial_lr"] * self._rate_factor(self.global_step)
        schedule.base_lrs = [settings["initial_lr"] for settings in self._optimizer_settings]

    def configure_optimizers(self) -> Any:
        optimizer = self._optimizer(self.parameters())
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: self._rate_factor(step))
        self._optimizer_settings = [
            {key: value for key, value in group.items() if key != "params"} for group in optimizer.param_groups
        ]
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def _drop_outgrown_optimizer_state(self, checkpoint: dict[str, Any]) -> None:
        """A network may widen an older checkpoint's weight as it loads it. The optimiser starts anew on that weight."""
        for number, (name, parameter) in enumerate(self.named_parameters()):
            if checkpoint["state_dict"].get(name, parameter).shape != parameter.shape:
                for optimizer in checkpoint["optimizer_states"]:
                    optimizer["state"].pop(number, None)

    def _rate_factor(self, step: int) -> float:
        """A linear warm-up, then a cosine decay over the run's steps or its time, whichever runs out first."""
        if not self._cosine:
            return 1.0
        steps = self.trainer.max_steps if self.trainer.max_steps > 0 else math.inf
        progress = step / steps
        warm_up_steps = _WARM_UP * steps
        if (time_used := self._time_used()) is not None:
            progress = max(progress, time_used)
            warm_up_steps = min(warm_up_steps, _TIMED_WARM_UP_STEPS)
        decay = 0.505 + 0.495 * math.cos(math.pi * min(progress, 1))
        return min(1, (step + 1) / warm_up_steps) * decay

    def _time_used(self) -> float | None:
        """The share of `trainer.max_time` that has passed, by the first process's clock."""
        for timer in self.trainer.callbacks:  # type: ignore[attr-defined]
            if isinstance(timer, Timer) and (remaining := timer.time_remaining()) is not None:
                elapsed = timer.time_elapsed()
                return self.trainer.strategy.broadcast(elapsed / max(elapsed + remaining, 1e-9))
        return None


class OdometryTask(Task):
    """Validates on consecutive scans: the error of a step, the short drift, and a picture of each trajectory."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._steps = CatMetric(nan_strategy="disable")

    def predict(self, batch: dict[str, Tensor]) -> Tensor:
        """(B, 4, 4) motions. What the network does not estimate is copied from `batch["motion"]`."""
        raise NotImplementedError

    def validation_step(self, batch: dict[str, Tensor]) -> None:
        parts = (batch["place"].float(), self.predict(batch).float().flatten(1), batch["motion"].flatten(1))
        self._steps.update(torch.cat(parts, dim=1))

    def on_validation_epoch_end(self) -> None:
        rows = self._steps.compute().cpu().double().numpy().reshape(-1, 34)
        self._steps.reset()
        rows = rows[np.unique(rows[:, :2], axis=0, return_index=True)[1]]  # devices pad their share with repeats
        predicted, truth = rows[:, 2:].reshape(-1, 2, 4, 4).swapaxes(0, 1)
        errors = invert(truth) @ predicted
        shift = np.linalg.norm(errors[:, :3, 3], axis=1).mean()
        turn = angle_of(errors).mean()
        drives = [(chain(predicted[rows[:, 0] == k]), chain(truth[rows[:, 0] == k])) for k in np.unique(rows[:, 0])]
        metrics = {"val/step_m": shift, "val/step_deg": np.degrees(turn)}
        if (drift := Segments.pooled([short_drift(*drive) for drive in drives]).translation_percent) is not None:
            metrics["val/short_drift_percent"] = drift
        self.log_dict({name: float(value) for name, value in metrics.items()}, sync_dist=True)
        self.log("val/error", float(shift + LEVER * turn), prog_bar=True, sync_dist=True)
        for logger in self.loggers:
            if isinstance(logger, WandbLogger) and self.trainer.is_global_zero:
                figures = [trajectory_figure(*drive) for drive in drives[:4]]
                logger.log_image("val/trajectories", figures, step=self.global_step)
