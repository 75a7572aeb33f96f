"""The thesis's rotation classifiers (6.4.2): for each axis, one comparator scores every candidate angle."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ringodom.errors import OptionError
from ringodom.geometry.se3 import from_euler, to_euler
from ringodom.inference.rotation import AXES, decode
from ringodom.scan.encoder import DEPTH, HEIGHT, HEIGHT_SCALE, HIT, INTENSITY

from .network import Network, from_row
from .task import OdometryTask

STEP_DEG = 0.2
COLUMNS = round(360 / STEP_DEG)
COUNTS = {"roll": 13, "pitch": 13, "yaw": 56}
_STRIDE = 15  # the comparator's first horizontal stride, taken as it samples
_SECTORS = 10


def candidates_deg(axis: str) -> np.ndarray:
    return ((np.arange(COUNTS[axis]) - COUNTS[axis] // 2) * STEP_DEG).round(6)


class Comparator(nn.Module):
    """Wide kernels with a horizontal stride, then one fully connected layer; shared by all candidates."""

    def __init__(self, rings: int, width: int) -> None:
        super().__init__()
        self.log_gain = nn.Parameter(torch.tensor([100.0, 30.0, 5.0]).log()[:, None, None])
        self.part = nn.Sequential(
            nn.Conv2d(5, width, (2, 3), (2, 3)), nn.ReLU(), nn.Conv2d(width, width, (2, 5), (2, 2), (0, 2)), nn.ReLU()
        )
        self.join = nn.Linear(width * (rings // 4) * _SECTORS, 1, bias=False)
        nn.init.normal_(self.join.weight, std=0.002)

    def forward(self, previous: Tensor, candidates: Tensor) -> Tensor:
        """(B, K) logits from a (B, 1, 4, H, W) matrix and its (B, K, 4, H, W) rivals: depth, height, intensity, hit."""
        both = previous[:, :, 3:] * candidates[:, :, 3:]
        apart = (candidates[:, :, :3] - previous[:, :, :3]) * torch.exp(self.log_gain)
        alike = both / (1 + apart * apart)
        image = self.part(torch.cat([alike, both, both * (previous[:, :, :1] - 1)], dim=2).flatten(0, 1))
        sectors = functional.avg_pool2d(image, (1, int(image.shape[-1]) // _SECTORS))
        return 8 * self.join(sectors.flatten(1)).reshape(-1, int(candidates.shape[1]))


class RotationClassifiers(Network):
    """The three networks, trained and exported together. The scans are encoded once.

    A yaw candidate is a shift of columns. Roll and pitch candidates move each column up or down, after the best yaw.
    """

    task = "rotation"
    outputs = AXES
    columns = COLUMNS

    def __init__(self, rings: int = 64, width: int = 8) -> None:
        super().__init__()
        self.rings = rings
        self.comparators = nn.ModuleDict(
            {axis: Comparator(rings // (2 if axis == "yaw" else 1), width) for axis in AXES}
        )

    def forward(self, matrices: Tensor, shifts: Tensor | None = None, best: Tensor | None = None) -> dict[str, Tensor]:
        """Logits for (B, 2, 5, rings, columns). Training gives (B, K) sampled yaw shifts, and the (B, 1) true one."""
        if matrices.shape[3] != self.rings:
            raise OptionError(
                f"the data has {matrices.shape[3]} rings: set model.network.rings to that, and train without init"
            )
        previous, current = torch.cat([matrices[:, :, : INTENSITY + 1], matrices[:, :, HIT:]], dim=2).unbind(1)
        if shifts is None:
            shifts = (torch.arange(COUNTS["yaw"], device=matrices.device) - COUNTS["yaw"] // 2).expand(
                len(matrices), -1
            )
        yaw = self.comparators["yaw"](previous[:, None, :, ::2, ::_STRIDE], _shifted(current[:, :, ::2], -shifts))
        best = shifts.gather(1, yaw.argmax(dim=1, keepdim=True)) if best is None else best
        facing = _shifted(previous, best)
        sampled = current[..., ::_STRIDE]
        return {axis: self.comparators[axis](facing, _tilted(sampled, axis)) for axis in AXES[:2]} | {"yaw": yaw}

    def stream(self, matrices: Tensor) -> tuple[Tensor, ...]:
        logits = self(matrices)
        return tuple(torch.softmax(logits[axis], dim=1) for axis in AXES)

    def settings(self) -> dict[str, Any]:
        return {"candidates_deg": {axis: candidates_deg(axis).tolist() for axis in AXES}}


def _shifted(matrix: Tensor, shifts: Tensor) -> Tensor:
    """(B, K, C, H, W): the sampled columns, starting from each shift."""
    columns = (torch.arange(0, COLUMNS, _STRIDE, device=matrix.device) + shifts[..., None] + COLUMNS) % COLUMNS
    return torch.stack([one[:, :, picked] for one, picked in zip(matrix, columns, strict=True)]).permute(0, 3, 1, 2, 4)


def _tilted(matrix: Tensor, axis: str) -> Tensor:
    """(B, K, 4, H, W): the matrix under each candidate.

    A tilt lifts a column's points by some angle. What a beam then sees is what lay that angle below it, which is found
    by linear interpolation between the rings.
    """
    width = int(matrix.shape[-1])
    azimuth = (torch.arange(width, device=matrix.device) + 0.5 / _STRIDE) * (2 * math.pi / width)
    angles = matrix.new_tensor(np.radians(candidates_deg(axis)))[:, None, None, None]
    lift = angles * (torch.sin(azimuth) if axis == "roll" else -torch.cos(azimuth))
    depth = 10 ** matrix[:, DEPTH : DEPTH + 1]
    height = matrix[:, HEIGHT : HEIGHT + 1] * HEIGHT_SCALE
    slopes = ((height / depth) * matrix[:, 3:]).sum(dim=3, keepdim=True) / (
        matrix[:, 3:].sum(dim=3, keepdim=True) + 1e-3
    )
    elevation = torch.atan(slopes)
    gap = ((from_row(elevation, -2) - from_row(elevation, 2)) / 4).clamp(min=math.radians(0.3))
    rings = int(matrix.shape[2])
    place = (torch.arange(rings, device=matrix.device)[:, None] + lift / gap[:, None]).clamp(0, rings - 1.001)
    row = place.floor()
    cells = (row * width + torch.arange(width, device=matrix.device)).long().flatten(1)
    flat = torch.cat([matrix, depth], dim=1).flatten(2)
    upper, lower = (
        torch.stack([one[:, picked + below] for one, picked in zip(flat, cells, strict=True)])
        .reshape(-1, 5, COUNTS[axis], rings, width)
        .transpose(1, 2)
        for below in (0, width)
    )
    seen = upper + (lower - upper) * (place - row)
    raised = seen[:, :, HEIGHT : HEIGHT + 1] + seen[:, :, 4:] * (lift / HEIGHT_SCALE)
    return torch.cat([seen[:, :, :HEIGHT], raised, seen[:, :, INTENSITY:4]], dim=2)


class RotationTask(OdometryTask):
    """Cross-entropy against the two candidates around the true angle, shared so that their mean is exact."""

    network: RotationClassifiers

    def __init__(self, *arguments: Any, sampled_yaws: int = 12, window: int = 3, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._sampled = min(max(sampled_yaws, 5), COUNTS["yaw"])
        self._window = window

    def loss(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        steps = batch["motion"].new_tensor(np.degrees(to_euler(batch["motion"].cpu().numpy())) / STEP_DEG)
        grids = {
            axis: steps.new_tensor(candidates_deg(axis) / STEP_DEG).round().expand(len(steps), -1) for axis in AXES
        }
        truth = {
            axis: steps[:, k : k + 1].clamp(grids[axis][:, :1], grids[axis][:, -1:]) for k, axis in enumerate(AXES)
        }
        urgency = torch.rand_like(grids["yaw"]) + ((grids["yaw"] - truth["yaw"]).abs() < 2.5)
        grids["yaw"] = grids["yaw"].gather(1, urgency.topk(self._sampled).indices)
        logits = self.network(batch["matrices"], grids["yaw"].long(), steps[:, 2:].round().long())
        wanted = {axis: (1 - (grids[axis] - truth[axis]).abs()).clamp(min=0) for axis in AXES}
        return {axis: functional.cross_entropy(logits[axis].float(), wanted[axis]) for axis in AXES}

    def predict(self, batch: dict[str, Tensor]) -> Tensor:
        outputs = zip(AXES, self.network.stream(batch["matrices"]), strict=True)
        degrees = [
            [decode(p, candidates_deg(axis), self._window) for p in out.float().cpu().numpy()] for axis, out in outputs
        ]
        motion = batch["motion"].clone()
        motion[:, :3, :3] = motion.new_tensor(from_euler(np.radians(degrees).T))
        return motion
