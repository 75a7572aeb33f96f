"""What a run shows of itself as it goes: lines, learning curves and pictures."""

import math
import sys
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.loggers import WandbLogger

from ringodom.evaluation.ground_plots import ground_figure
from ringodom.evaluation.plots import save_figure
from ringodom.ground.segmenter import GroundSegmenter

from .checkpoint import Checkpoint
from .export import as_model


class Curves(Callback):
    """Keeps each epoch's mean loss, validation error and speed, and draws them. They last across a resume."""

    def __init__(self, out: Path, batch_size: int) -> None:
        self.epochs: list[dict[str, float]] = []
        self._out = out
        self._batch_size = batch_size

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._losses: list[float] = []
        self._seconds = 0.0
        self._loading_seconds = 0.0
        self._last_step_end = perf_counter()

    def on_train_batch_start(self, *_: Any) -> None:
        self._loading_seconds += perf_counter() - self._last_step_end

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self._losses.append(float(trainer.callback_metrics["train/loss"]))
        self._seconds += perf_counter() - self._last_step_end
        self._last_step_end = perf_counter()

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._last_step_end = perf_counter()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not self._losses:
            return
        validation = {name: float(value) for name, value in trainer.callback_metrics.items() if name.startswith("val/")}
        epoch = {"step": trainer.global_step, "train/loss": float(np.mean(self._losses))} | validation
        epoch["samples/s"] = len(self._losses) * self._batch_size * trainer.world_size / self._seconds
        epoch["loading_share"] = self._loading_seconds / self._seconds
        self.epochs.append(epoch)
        if not trainer.is_global_zero:
            return
        save_figure(self._out / "curves.png", curves_figure(self.epochs))
        if not sys.stdout.isatty():  # in a log file, a progress bar would be noise
            end = f" of {trainer.max_steps}" if trainer.max_steps > 0 else ""
            figures = "  ".join(f"{name} {value:.4g}" for name, value in epoch.items() if name != "step")
            print(f"step {trainer.global_step}{end}:  {figures}", flush=True)

    def state_dict(self) -> dict[str, Any]:
        return {"epochs": self.epochs}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.epochs = state_dict["epochs"]


class GroundPictures(Callback):
    """After each validation, the segmentation of one validation scan: in `ground.png`, and in W&B."""

    def __init__(self, out: Path, sequence: Any) -> None:
        self._out = out
        self._sequence = sequence

    def on_validation_end(self, trainer: Trainer, pl_module: Any) -> None:
        if not trainer.is_global_zero:
            return
        sensor = self._sequence.sensor
        scan = self._sequence.recording[0]
        current = Checkpoint(pl_module.network, sensor, {"model": {"network": {}}}, trainer.global_step)
        mask = GroundSegmenter(sensor, model=as_model(current, "the network", str(pl_module.device))).segment(scan)
        save_figure(self._out / "ground.png", ground_figure(scan, sensor, mask))
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger):
                logger.log_image("val/ground", [str(self._out / "ground.png")], step=trainer.global_step)


def curves_figure(epochs: list[dict[str, float]]) -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    steps = [epoch["step"] for epoch in epochs]
    titles = {"train/loss": "Training loss, mean of each epoch", "val/error": "Validation error"}
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        values = [epoch.get(key, math.nan) for epoch in epochs]
        axes.plot(steps, values, marker=".")
        axes.set(title=title, xlabel="step", xlim=(0, None))
        if not any(value < 0 for value in values):
            axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
    return figure
