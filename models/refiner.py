"""The fine stage: unrolled Gauss–Newton steps on point-to-plane residuals, matched by projection."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from .describer import SECTORS, SLOPE_BINS, Description, best_of_blocks, slope_bin
from .geometry import column_of, cross, dot, rotation_of, solve, turn_of

_NOISE = 0.05  # metres a residual of full weight; it sets the scale of the information and of the priors
_DAMPING = (10.0, 10.0, 10.0, 1e3, 1e3, 1e3)


class Refined(NamedTuple):
    rotations: list[Tensor]  # after each step
    translations: list[Tensor]
    information: Tensor  # (B, 6, 6), in the current scan's frame
    evidence: Tensor  # (B, 4) signs of a good fit


class Refiner(nn.Module):
    def __init__(self, steps: int) -> None:
        super().__init__()
        # Each step's robust scale, in metres and in metres for each metre of range.
        self.scales = nn.Parameter(torch.stack([torch.linspace(-0.7, -3.5, steps), torch.linspace(-4, -7.5, steps)], 1))
        self.gate = nn.Parameter(torch.tensor([-0.7, -3.0]))
        self.steps = steps

    def forward(
        self, previous: Description, current: Description, beam_height: Tensor, R: Tensor, t: Tensor, prior: Tensor
    ) -> Refined:
        """Refine `R` and the (B, 3, 1) `t`. `prior` is the (B,) information that holds the rotation where it starts."""
        picked = best_of_blocks(current.cells[:, 6:], current.cells)
        picked = torch.cat([picked, torch.sqrt(dot(picked[:, :3], picked[:, :3]))], dim=1)
        few, start = picked[..., ::3], R
        hold = torch.cat([torch.zeros_like(t[..., 0]), prior[:, None].expand(-1, 3)], dim=1)
        stiffness = torch.eye(6, device=R.device) * (hold + R.new_tensor(_DAMPING))[:, None]
        scales, gate = torch.exp(self.scales), torch.exp(self.gate)
        rotations, translations = [], []
        for step in range(self.steps):
            points, normals, weight, reach = (picked if step >= self.steps - 2 else few).split([3, 3, 1, 1], dim=1)
            there = _project(previous, (R @ points + t).detach(), beam_height)
            back = R.transpose(1, 2)
            offset, their_normals = points - back @ (there[:, :3] - t), back @ there[:, 3:6]
            agreement = dot(normals, their_normals).clamp(min=0)
            normal = (normals + their_normals) / 2  # the mean is exact on a cylinder, where either alone is biased
            residual, scale = dot(normal, offset), scales[step, 0] + scales[step, 1] * reach
            miss = residual / scale
            far = dot(offset, offset) / (gate[0] + gate[1] * reach + 3 * scale) ** 2
            fit = agreement * agreement / ((1 + miss * miss) * (1 + far * far))
            both = torch.sqrt(weight * there[:, 6:] + 1e-12)
            rows = torch.cat([normal, cross(points, normal), residual], dim=1)
            system = (rows[:, :6] * (both * fit)) @ rows.transpose(1, 2) / _NOISE**2
            drift = torch.cat([torch.zeros_like(t[..., 0]), turn_of(start.transpose(1, 2) @ R)], dim=1)
            update = -solve(system[..., :6] + stiffness, system[..., 6:] + (hold * drift)[..., None])
            R, t = R @ rotation_of(update[:, 3:]), t + R @ update[:, :3, None]
            rotations.append(R)
            translations.append(t)
        walls = weight * (1 - normals[:, 2:] * normals[:, 2:])
        shares = [(share * fit).sum(2) / (share.sum(2) + 1e-3) for share in (weight, walls)]
        level = system[:, :2, :2]
        weakest = (level[:, 0, 0] * level[:, 1, 1] - level[:, 0, 1] ** 2) / (level[:, 0, 0] + level[:, 1, 1] + 1)
        logs = torch.log(torch.stack([weakest.clamp(min=0) / 1e4, (update * update).sum(1) * 1e3], dim=1) + 1e-3) / 5
        return Refined(rotations, translations, system[..., :6], torch.cat([*shares, logs], dim=1))


def _project(target: Description, points: Tensor, beam_height: Tensor) -> Tensor:
    """The target's cells that lie in the directions of the points."""
    x, y, z = points.split(1, dim=1)
    columns = int(target.cells.shape[-1])
    column = column_of(x, y, columns)
    slope = (z - beam_height[:, None, None]) / torch.sqrt(x * x + y * y + 1e-6)
    entry = torch.floor((column + 0.5) * (SECTORS / columns)) * SLOPE_BINS + slope_bin(slope)
    row = target.rows[:, None].gather(2, entry.long())
    return target.cells.flatten(2).gather(2, (row * columns + column).long().expand(-1, 7, -1))
