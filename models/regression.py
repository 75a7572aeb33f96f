"""The thesis's regression networks (6.4.2), as published."""

from itertools import combinations
from typing import Any

import torch
from torch import Tensor, nn

from ringodom.errors import OptionError
from ringodom.geometry.se3 import from_euler, to_euler

from .network import Network
from .task import OdometryTask

_WIDTH = 64


class RegressionNetwork(Network):
    """Every pair of the current and N previous matrices goes through one CNN; one linear layer joins them.

    It estimates the translation in metres, or roll, pitch and yaw in degrees.
    """

    task = "regression"
    outputs = ("estimate", "matrices", "pairs")

    def __init__(self, previous: int = 5, target: str = "translation", rings: int = 64, columns: int = 360) -> None:
        super().__init__()
        if not 1 <= previous <= 7 or target not in ("translation", "rotation"):
            raise ValueError("previous must be 1 to 7, and target translation or rotation")
        self.previous, self.target, self.rings, self.columns = previous, target, rings, columns
        self.ages = list(combinations(range(previous + 1), 2))  # age 0 is the current scan
        stages = ((6, 16, 3), (16, 32, 3), (32, _WIDTH, 5))
        layers = ((nn.Conv2d(a, b, k, padding=k // 2), nn.ReLU(), nn.MaxPool2d(2)) for a, b, k in stages)
        self.part = nn.Sequential(*(layer for stage in layers for layer in stage), nn.Flatten())
        self.features = _WIDTH * (rings // 8) * (columns // 8)
        self.join = nn.Linear(len(self.ages) * self.features, 3)

    def forward(self, matrices: Tensor) -> Tensor:
        """`matrices` is (B, N + 1, channels, rings, columns), the oldest first."""
        if matrices.shape[3] != self.rings:
            raise OptionError(f"the data has {matrices.shape[3]} rings: set model.network.rings to that")
        by_age = matrices[:, :, :3].flip(1)
        pairs = by_age[:, torch.tensor(self.ages)].flatten(2, 3).flatten(0, 1)
        return self.join(self.part(pairs.contiguous(memory_format=torch.channels_last)).reshape(len(matrices), -1))

    def stream(self, matrix: Tensor, previous_matrices: Tensor, previous_pairs: Tensor) -> tuple[Tensor, ...]:
        """Only the N pairs with the new scan are computed. The others were, one scan younger, in the call before."""
        current = matrix[:, :3]
        new = self.part(torch.cat([current.expand(self.previous, -1, -1, -1), previous_matrices], dim=1))
        aged = [self.ages.index((a - 1, b - 1)) for a, b in self.ages[self.previous :]]
        pairs = torch.cat([new, *(previous_pairs[index : index + 1] for index in aged)])
        return self.join(pairs.reshape(1, -1)), torch.cat([current, previous_matrices])[:-1], pairs

    def settings(self) -> dict[str, Any]:
        shapes = {"matrices": [self.previous, 3, self.rings, self.columns], "pairs": [len(self.ages), self.features]}
        return {"state": shapes, "target": self.target, "previous": self.previous}


class RegressionTask(OdometryTask):
    network: RegressionNetwork

    def loss(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        motion = batch["motion"]
        if self.network.target == "translation":
            wanted = motion[:, :3, 3]
        else:
            wanted = torch.rad2deg(motion.new_tensor(to_euler(motion.cpu().numpy())))
        return {"euclidean": ((self.network(batch["matrices"]) - wanted) ** 2).sum(dim=1).mean() / 2}

    def predict(self, batch: dict[str, Tensor]) -> Tensor:
        estimate, motion = self.network(batch["matrices"]).float(), batch["motion"].clone()
        if self.network.target == "translation":
            motion[:, :3, 3] = estimate
        else:
            motion[:, :3, :3] = motion.new_tensor(from_euler(torch.deg2rad(estimate).cpu().numpy()))
        return motion
