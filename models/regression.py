"""The thesis's regression networks (6.4.2), as published."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import torch
from torch import Tensor, nn

from ringodom.errors import OptionError
from ringodom.geometry.se3 import from_euler, to_euler

from .network import Network, wrap
from .task import OdometryTask

WIDTH = 64  # channels of the last convolution
POOLING = 8  # rings and columns that share one feature
_SMOOTHING = 0.03  # the error below which the distance loss turns quadratic


class RegressionNetwork(Network):
    """Every pair of the current and N previous matrices goes through one CNN; one linear layer joins them.

    It estimates the translation in metres, or roll, pitch and yaw in degrees. With `circular`, the input is padded with
    the columns from the other end and with its edge rows, instead of zeros. `widths` are the channels of the first two
    convolutions, which the thesis does not give.
    """

    task = "regression"
    outputs = ("estimate", "matrices", "pairs")

    def __init__(
        self,
        previous: int = 5,
        target: str = "translation",
        rings: int = 64,
        columns: int = 360,
        circular: bool = False,
        widths: Sequence[int] = (16, 32),
    ) -> None:
        super().__init__()
        if not 1 <= previous <= 7 or target not in ("translation", "rotation"):
            raise ValueError("previous must be 1 to 7, and target translation or rotation")
        self.previous = previous
        self.target = target
        self.rings = rings
        self.columns = columns
        self.circular = circular
        self.widths = tuple(widths)
        first, second = widths
        self.ages = list(combinations(range(previous + 1), 2))  # age 0 is the current scan
        convolutions = [
            nn.Conv2d(6, first, 3, padding=0 if circular else 1),
            nn.Conv2d(first, second, 3, padding=1),
            nn.Conv2d(second, WIDTH, 5, padding=2),
        ]
        # Max pooling and ReLU commute, and pooling first leaves ReLU a quarter of the work.
        layers = [layer for convolution in convolutions for layer in (convolution, nn.MaxPool2d(2), nn.ReLU())]
        self.part = nn.Sequential(*layers, nn.Flatten())
        self.features = WIDTH * (rings // POOLING) * (columns // POOLING)
        self.join: nn.Module = nn.Linear(len(self.ages) * self.features, 3)

    def forward(self, matrices: Tensor) -> Tensor:
        """`matrices` is (B, N + 1, channels, rings, columns), the oldest first."""
        self.check_rings(matrices.shape[3])
        pairs = self._pairs(matrices)

        # bfloat16 would round a depth of 20 m by 0.1 m, so the layers that touch metres stay in 32 bits.
        with torch.autocast(matrices.device.type, enabled=False):
            image = self.part[0](pairs.contiguous(memory_format=torch.channels_last))
        features = self.part[1:](image).reshape(len(matrices), -1)
        with torch.autocast(matrices.device.type, enabled=False):
            return self.join(features.float())

    def stream(self, matrix: Tensor, previous_matrices: Tensor, previous_pairs: Tensor) -> tuple[Tensor, ...]:
        """Only the N pairs with the new scan are computed. The others were, one scan younger, in the call before."""
        current = matrix[:, :3]
        new = self.part(self._padded(torch.cat([current.expand(self.previous, -1, -1, -1), previous_matrices], dim=1)))
        aged = [self.ages.index((a - 1, b - 1)) for a, b in self.ages[self.previous :]]
        pairs = torch.cat([new, *(previous_pairs[index : index + 1] for index in aged)])
        return self.join(pairs.reshape(1, -1)), torch.cat([current, previous_matrices])[:-1], pairs

    def settings(self) -> dict[str, Any]:
        shapes = {"matrices": [self.previous, 3, self.rings, self.columns], "pairs": [len(self.ages), self.features]}
        return {"state": shapes, "target": self.target, "previous": self.previous}

    def check_rings(self, rings: int) -> None:
        if rings != self.rings:
            raise OptionError(f"the data has {rings} rings: set model.network.rings to that, and train without init")

    def estimates(self, matrices: Tensor) -> tuple[Tensor, Tensor | None]:
        """For training: the estimate, and any (B, 3, rows, columns) x, y and length by each feature cell alone."""
        return self(matrices), None

    def _pairs(self, matrices: Tensor) -> Tensor:
        """(B · pairs, 6, rings, columns), padded."""
        places = self.previous - torch.tensor(self.ages)
        return self._padded(matrices[:, places, :3].flatten(2, 3).flatten(0, 1))

    def _padded(self, pairs: Tensor) -> Tensor:
        if not self.circular:
            return pairs
        return wrap(torch.cat([pairs[:, :, :1], pairs, pairs[:, :, -1:]], dim=2), 1)


class RegressionTask(OdometryTask):
    """The thesis's loss is the squared error. With `squared` off it is the distance, which outliers sway less.

    `local_weight` is that of the loss on each feature cell's own translation, for a network that estimates one.
    """

    network: RegressionNetwork

    def __init__(self, *arguments: Any, squared: bool = True, local_weight: float = 0.0, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._squared = squared
        self._local_weight = local_weight

    def loss(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        if "beams" in batch:
            self.network.check_rings(int(batch["beams"][0]))
        motion = batch["motion"]
        if self.network.target == "translation":
            wanted = motion[:, :3, 3]
        else:
            wanted = torch.rad2deg(motion.new_tensor(to_euler(motion.cpu().numpy())))
        estimate, local = self.network.estimates(batch["matrices"])
        if self._squared:
            losses = {"euclidean": ((estimate - wanted) ** 2).sum(dim=1).mean() / 2}
        else:
            losses = {"distance": _mean_distance(estimate - wanted)}
        if local is not None:
            level = motion[:, :2, 3, None, None]
            losses["local"] = self._local_weight * _mean_distance(local[:, :2] - level)
            # A cell that sees only a smooth wall has no sign to give, and its x and y read as standing still. Asked for
            # the length too, it learns to tell the two apart, and the linear layer can put the usual step in its place.
            length = torch.linalg.vector_norm(level, dim=1, keepdim=True)
            losses["local_length"] = self._local_weight * _mean_distance(local[:, 2:] - length)
        return losses

    def predict(self, batch: dict[str, Tensor]) -> Tensor:
        estimate = self.network(batch["matrices"]).float()
        motion = batch["motion"].clone()
        if self.network.target == "translation":
            motion[:, :3, 3] = estimate
        else:
            motion[:, :3, :3] = motion.new_tensor(from_euler(torch.deg2rad(estimate).cpu().numpy()))
        return motion


def _mean_distance(errors: Tensor) -> Tensor:
    return torch.sqrt((errors**2).sum(dim=1) + _SMOOTHING**2).mean()
