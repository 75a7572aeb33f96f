"""The LightningModules that the networks' own ones build on."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.loggers import WandbLogger
from torch import Tensor
from torchmetrics import CatMetric

from ringodom.evaluation.drift import Segments, short_drift
from ringodom.evaluation.plots import trajectory_figure
from ringodom.geometry.se3 import angle_of, chain, invert

from .network import Network


class Task(LightningModule):
    """Trains a network on the sum of its named losses. Subclasses log `val/error`, which picks the best checkpoint."""

    def __init__(self, network: Network, optimizer: Callable[..., torch.optim.Optimizer], cosine: bool = True) -> None:
        super().__init__()
        self.network, self._optimizer, self._cosine = network, optimizer, cosine

    def loss(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        raise NotImplementedError

    def training_step(self, batch: dict[str, Tensor]) -> Tensor:
        losses = self.loss(batch)
        total = torch.stack([loss.float() for loss in losses.values()]).sum()
        self.log_dict({f"train/{name}": loss for name, loss in losses.items()})
        self.log("train/loss", total, prog_bar=True)
        return total

    def configure_optimizers(self) -> Any:
        optimizer, steps = self._optimizer(self.parameters()), self.trainer.max_steps

        def rate(step: int) -> float:
            return min(1, (step + 1) / (0.03 * steps)) * (0.505 + 0.495 * math.cos(math.pi * min(step / steps, 1)))

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, rate if self._cosine else lambda step: 1.0)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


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
        shift, turn = np.linalg.norm(errors[:, :3, 3], axis=1).mean(), angle_of(errors).mean()
        drives = [(chain(predicted[rows[:, 0] == k]), chain(truth[rows[:, 0] == k])) for k in np.unique(rows[:, 0])]
        metrics = {"val/step_m": shift, "val/step_deg": np.degrees(turn)}
        if (drift := Segments.pooled([short_drift(*drive) for drive in drives]).translation_percent) is not None:
            metrics["val/short_drift_percent"] = drift
        self.log_dict({name: float(value) for name, value in metrics.items()}, sync_dist=True)
        self.log("val/error", float(shift + 15 * turn), prog_bar=True, sync_dist=True)
        for logger in self.loggers:
            if isinstance(logger, WandbLogger) and self.trainer.is_global_zero:
                figures = [trajectory_figure(*drive) for drive in drives[:4]]
                logger.log_image("val/trajectories", figures, step=self.global_step)
