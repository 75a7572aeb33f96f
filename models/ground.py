"""The shipped ground network, and the training that all ground networks share."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional
from torchmetrics.classification import BinaryF1Score

from ringodom.inference.ground import TERMS
from ringodom.scan.encoder import DEPTH, HIT, OFFSET

from .geometry import depth_and_height
from .network import Network, block, doubled, from_column, from_row, wrap
from .task import Task


class GroundNetwork(Network):
    """From (B, 5, rings, columns) to each cell's terms: its logit and, optionally, the slopes for its points."""

    task = "ground"
    outputs = ("terms",)
    dynamic_axes: ClassVar = {"matrix": [2]}
    row_multiple = 4

    def stream(self, matrix: Tensor) -> tuple[Tensor, ...]:
        return (self(matrix),)

    def settings(self) -> dict[str, Any]:
        return {"row_multiple": self.row_multiple}


class GroundUNet(GroundNetwork):
    """A U-Net on the matrix and on the steps between its cells, for any number of rings."""

    row_multiple = 8
    _MARGIN = 16  # columns of circular padding, added once; what lies farther off hardly counts

    def __init__(self, columns: int = 360, widths: tuple[int, int, int, int] = (8, 16, 32, 48)) -> None:
        super().__init__()
        if columns % 8:
            raise ValueError("columns must be a multiple of 8")
        self.columns = columns
        a, b, c, d = widths
        self.stem = nn.Sequential(block(20, 2 * a, size=1), block(2 * a, a, size=1))
        self.down = nn.ModuleList(
            nn.Sequential(block(thin, wide, 2), block(wide, wide)) for thin, wide in ((a, b), (b, c), (c, d))
        )
        self.narrow = nn.ModuleList(nn.Conv2d(wide, thin, 1) for wide, thin in ((d, c), (c, b), (b, a)))
        self.up = nn.ModuleList(block(width, width) for width in (c, b, a))
        self.head = nn.Conv2d(a, TERMS, 1)

    def forward(self, matrix: Tensor) -> Tensor:
        return self.on_strip(wrap(matrix, self._MARGIN))[..., self._MARGIN : -self._MARGIN]

    def on_strip(self, matrix: Tensor) -> Tensor:
        with torch.autocast(matrix.device.type, enabled=False):
            features = _features(matrix)
        levels = [self.stem(features.contiguous(memory_format=torch.channels_last) if self.training else features)]
        for down in self.down:
            levels.append(down(levels[-1]))
        image = levels.pop()
        for narrow, up in zip(self.narrow, self.up, strict=True):
            image = up(doubled(narrow(image)) + levels.pop())
        return 2 * self.head(image)


def _features(matrix: Tensor) -> Tensor:
    """Beside the matrix: towards the rings above and below, the slope and the steps; along the ring, the steps;
    and the height above the lowest point of the rings below."""
    depth, height = depth_and_height(matrix)
    log_depth = matrix[:, DEPTH : DEPTH + 1]
    hit = matrix[:, HIT:]
    rise, run = height - from_row(height, 1), depth - from_row(depth, 1)
    length = torch.sqrt(rise * rise + run * run + 1e-4)
    below = torch.cat([rise / length, run / length, functional.softsign(10 * rise)], dim=1)
    level = torch.cat([20 * height, 100 * log_depth], dim=1)
    beside = functional.softsign(level - from_column(level, 1))
    parts = [matrix[:, :OFFSET], hit, height / depth, functional.softsign(height + 1.7)]
    hidden = 10 * (1 - hit)
    floor = -functional.max_pool2d(functional.pad(-height - hidden, (0, 0, 0, 15), value=-1e3), (16, 1), 1)
    wide = -functional.max_pool2d(-floor, (1, 9), 1, (0, 4))
    farther = [3 * (height - from_row(height, 3)), depth - from_row(depth, 3)]
    parts.append(functional.softsign(torch.cat([4 * (height - floor), 2 * (height - wide), *farther], dim=1)))
    return torch.cat([*parts, below, from_row(below, -1), beside, from_column(beside, -1)], dim=1)


class GroundTask(Task):
    """Cross-entropy over points. For a network with one logit a cell, that asks for the share of its ground points."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._f1 = BinaryF1Score(ignore_index=-1)

    def loss(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        logits = _point_logits(getattr(self.network, "on_strip", self.network)(batch["matrix"]), batch)
        losses = functional.binary_cross_entropy_with_logits(logits, batch["labels"].clamp(min=0), reduction="none")
        return {"points": (losses * batch["weights"]).sum() / batch["weights"].sum().clamp(min=1)}

    def validation_step(self, batch: dict[str, Tensor]) -> None:
        self._f1.update((_point_logits(self.network(batch["matrix"]), batch) > 0).long(), batch["labels"].long())

    def on_validation_epoch_end(self) -> None:
        f1 = self._f1.compute()
        self._f1.reset()
        self.log("val/f1", f1, sync_dist=True)
        self.log("val/error", 1 - f1, prog_bar=True, sync_dist=True)


def _point_logits(terms: Tensor, batch: dict[str, Tensor]) -> Tensor:
    picked = terms.float().flatten(2).gather(2, batch["cells"][:, None].expand(-1, terms.shape[1], -1))
    return picked[:, 0] + (picked[:, 1:] * batch["offsets"].transpose(1, 2)[:, : terms.shape[1] - 1]).sum(dim=1)
