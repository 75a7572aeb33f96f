"""The shipped odometry network: a coarse search, then unrolled registration, both under weights that a CNN learns."""

from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from .describer import SECTORS, SLOPE_BINS, Describer, Description
from .geometry import pose_of, rotation_of, turn_of
from .network import Network
from .refiner import Refined, Refiner
from .search import Search
from .task import LEVER, OdometryTask

_GOOD = 0.15  # metres of error, rotation included, below which the confidence should be high
_LOST = 1.2  # metres of the search's error that the refiner does not mend
_RESCUED = 0.7  # the share of lost searches that training restarts near the truth


class Estimate(NamedTuple):
    logits: Tensor
    refined: Refined
    confidence: Tensor  # a logit
    coarse: Tensor  # (B, 4, 4)
    confidence_weight: Tensor  # undoes the rescues, or the confidence would learn that searches seldom fail

    @property
    def motion(self) -> Tensor:
        return pose_of(self.refined.rotations[-1], self.refined.translations[-1])


class MotionNetwork(Network):
    """`T_previous_current` from two matrices of any number of rings, with no need for a known velocity."""

    task = "motion"
    outputs = ("motion", "confidence", "information", *Description._fields)
    dynamic_axes: ClassVar = {"matrix": [2], "previous_cells": [2], "previous_landmarks": [2]}

    def __init__(
        self,
        columns: int = 480,
        width: int = 16,
        reach: float = 6.0,
        yaw_reach_deg: float = 14.0,
        steps: int = 6,
        half_weight_range: float = 0.0,
    ) -> None:
        super().__init__()
        if columns % SECTORS or steps < 3:
            raise ValueError(f"columns must be a multiple of {SECTORS}, and steps at least 3")
        self.columns = columns
        self.describer = Describer(width)
        self.search = Search(reach, yaw_reach_deg)
        self.refiner = Refiner(steps, half_weight_range)
        self.judge = nn.Sequential(nn.Linear(6, 16), nn.ReLU(), nn.Linear(16, 1))

    def forward(self, pair: Tensor, beam_height: Tensor, truth: Tensor | None = None) -> Estimate:
        """`pair` is (B, 2, 5, rings, columns), the previous scan first. `truth` rescues a failed search in training."""
        both = self.describer(pair.flatten(0, 1), beam_height.repeat_interleave(2))
        previous, current = (Description(*(part[side::2] for part in both)) for side in (0, 1))
        unturned = torch.eye(3, device=pair.device).expand(len(pair), 3, 3)
        with torch.autocast(pair.device.type, enabled=False):
            return self._match(previous, current, beam_height, unturned, torch.zeros_like(beam_height), truth)

    def stream(
        self,
        matrix: Tensor,
        beam_height: Tensor,
        rotation: Tensor,
        rotation_information: Tensor,
        previous_cells: Tensor,
        previous_landmarks: Tensor,
        previous_rows: Tensor,
    ) -> tuple[Tensor, ...]:
        current = self.describer(matrix, beam_height)
        previous = Description(previous_cells, previous_landmarks, previous_rows)
        estimate = self._match(previous, current, beam_height, rotation, rotation_information)
        return estimate.motion, torch.sigmoid(estimate.confidence), estimate.refined.information, *current

    def settings(self) -> dict[str, Any]:
        shapes = {
            "cells": [1, 7, 8, self.columns],
            "landmarks": [1, 4, self.columns],
            "rows": [1, SECTORS * SLOPE_BINS],
        }
        return {"state": shapes, "row_multiple": 4}

    def _match(
        self,
        previous: Description,
        current: Description,
        beam_height: Tensor,
        rotation: Tensor,
        information: Tensor,
        truth: Tensor | None = None,
    ) -> Estimate:
        logits = self.search(previous.landmarks, current.landmarks, rotation)
        logits = logits - (information[:, None].clamp(max=1e5) * self.search.yaws**2 / 2)[..., None, None]
        yaw, shift, peak = self.search.peak(logits.detach())
        yaw = yaw * (information == 0)
        R = rotation_of(functional.pad(2 * torch.tan(yaw[:, None] / 2), (2, 0))) @ rotation
        t = functional.pad(shift, (0, 1))[..., None]
        coarse = pose_of(R, t)
        confidence_weight = torch.ones_like(peak)
        if truth is not None:
            lost = _error(R, t, truth) > _LOST
            rescued = lost & (torch.rand_like(peak) < _RESCUED)
            confidence_weight = torch.where(lost, ~rescued / (1 - _RESCUED), confidence_weight)
            R = torch.where(rescued[:, None, None], truth[:, :3, :3], R)
            t = torch.where(rescued[:, None, None], truth[:, :3, 3:] + torch.randn_like(t) / 8, t)
        refined = self.refiner(previous, current, beam_height, R, t, information)
        contrast = logits.flatten(1).amax(dim=1) / torch.exp(self.search.sharpness)
        evidence = torch.cat([refined.evidence, torch.stack([peak, contrast], dim=1)], dim=1).detach()
        return Estimate(logits, refined, self.judge(4 * evidence - 2)[:, 0], coarse, confidence_weight)


class MotionTask(OdometryTask):
    network: MotionNetwork

    def loss(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        truth = batch["motion"]
        related = batch["related"]
        estimate = self.network(batch["matrices"], batch["beam_height"], truth)
        with torch.autocast(truth.device.type, enabled=False):
            wanted = self.network.search.target(torch.atan2(truth[:, 1, 0], truth[:, 0, 0]), truth[:, :2, 3])
            coarse = functional.cross_entropy(estimate.logits.flatten(1), wanted.flatten(1), reduction="none")
            steps = zip(estimate.refined.rotations, estimate.refined.translations, strict=True)
            errors = torch.stack([_error(R, t, truth) for R, t in steps])
            emphasis = 0.5 ** torch.arange(len(errors) - 1, -1, -1, device=errors.device)
            fine = (emphasis[:, None] * torch.log(errors + 0.01)).sum(0) / emphasis.sum()
            good = related * (errors[-1] < _GOOD)
            return {
                "coarse": 0.5 * (related * coarse).mean(),
                "fine": (related * fine).mean(),
                "confidence": functional.binary_cross_entropy_with_logits(
                    estimate.confidence, good, estimate.confidence_weight
                ),
            }

    def predict(self, batch: dict[str, Tensor]) -> Tensor:
        return self.network(batch["matrices"], batch["beam_height"]).motion


def _error(R: Tensor, t: Tensor, truth: Tensor) -> Tensor:
    turn = LEVER * turn_of(truth[:, :3, :3].transpose(1, 2) @ R)
    return torch.sqrt(((t[..., 0] - truth[:, :3, 3]) ** 2).sum(1) + (turn**2).sum(1) + 1e-8)
