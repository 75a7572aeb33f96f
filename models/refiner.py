"""The fine stage: unrolled Gauss–Newton steps on point-to-plane residuals, matched by projection."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from .describer import SECTORS, SLOPE_BINS, Description, best_of_blocks, slope_bin
from .geometry import column_of, cross, dot, rotation_of, solve, turn_of

_NOISE = 0.05  # metres a residual of full weight; it sets the scale of the information and of the priors
_DAMPING = (10.0, 10.0, 10.0, 1e3, 1e3, 1e3)
_LEVEL_COSINE = 0.8  # between a level surface's normal and the sensor's axis


class Refined(NamedTuple):
    rotations: list[Tensor]  # after each step
    translations: list[Tensor]
    information: Tensor  # (B, 6, 6), in the current scan's frame
    evidence: Tensor  # (B, 4) signs of a good fit


class Refiner(nn.Module):
    def __init__(self, steps: int, half_weight_range: float) -> None:
        super().__init__()
        # Each step's robust scale, in metres and in metres for each metre of range.
        self.scales = nn.Parameter(torch.stack([torch.linspace(-0.7, -3.5, steps), torch.linspace(-4, -7.5, steps)], 1))
        self.gate = nn.Parameter(torch.tensor([-0.7, -3.0]))
        self.steps = steps
        self.half_weight_range = half_weight_range

    def forward(
        self, previous: Description, current: Description, beam_height: Tensor, R: Tensor, t: Tensor, prior: Tensor
    ) -> Refined:
        """Refine `R` and the (B, 3, 1) `t`. `prior` is the (B,) information that holds the rotation where it starts."""
        source = best_of_blocks(current.cells[:, 6:], current.cells)
        source = torch.cat([source, torch.sqrt(dot(source[:, :3], source[:, :3]))], dim=1)
        if self.half_weight_range and not self.training:
            source = _with_near_surfaces_discounted(source, self.half_weight_range)
        subsampled = source[..., ::3]
        R_prior = R
        prior_information = torch.cat([torch.zeros_like(t[..., 0]), prior[:, None].expand(-1, 3)], dim=1)
        regulariser = torch.eye(6, device=R.device) * (prior_information + R.new_tensor(_DAMPING))[:, None]
        scales = torch.exp(self.scales)
        gate = torch.exp(self.gate)
        rotations = []
        translations = []
        for step in range(self.steps):
            used = source if step >= self.steps - 2 else subsampled
            points, normals, weight, distance = used.split([3, 3, 1, 1], dim=1)
            target = _project(previous, (R @ points + t).detach(), beam_height)
            R_inverse = R.transpose(1, 2)
            offset = points - R_inverse @ (target[:, :3] - t)
            target_normals = R_inverse @ target[:, 3:6]
            agreement = dot(normals, target_normals).clamp(min=0)
            normal = (normals + target_normals) / 2  # the mean is exact on a cylinder, where either alone is biased
            residual = dot(normal, offset)
            scale = scales[step, 0] + scales[step, 1] * distance
            scaled = residual / scale
            gated = dot(offset, offset) / (gate[0] + gate[1] * distance + 3 * scale) ** 2
            robust_weight = agreement * agreement / ((1 + scaled * scaled) * (1 + gated * gated))  # two Cauchy kernels
            learned_weight = torch.sqrt(weight * target[:, 6:] + 1e-12)
            rows = torch.cat([normal, cross(points, normal), residual], dim=1)
            system = (rows[:, :6] * (learned_weight * robust_weight)) @ rows.transpose(1, 2) / _NOISE**2
            prior_residual = torch.cat([torch.zeros_like(t[..., 0]), turn_of(R_prior.transpose(1, 2) @ R)], dim=1)
            gradient = system[..., 6:] + (prior_information * prior_residual)[..., None]
            update = -solve(system[..., :6] + regulariser, gradient)
            t = t + R @ update[:, :3, None]
            R = R @ rotation_of(update[:, 3:])
            rotations.append(R)
            translations.append(t)
        walls = weight * (1 - normals[:, 2:] * normals[:, 2:])
        shares = [(share * robust_weight).sum(2) / (share.sum(2) + 1e-3) for share in (weight, walls)]
        level = system[:, :2, :2]
        weakest = (level[:, 0, 0] * level[:, 1, 1] - level[:, 0, 1] ** 2) / (level[:, 0, 0] + level[:, 1, 1] + 1)
        logs = torch.log(torch.stack([weakest.clamp(min=0) / 1e4, (update * update).sum(1) * 1e3], dim=1) + 1e-3) / 5
        return Refined(rotations, translations, system[..., :6], torch.cat([*shares, logs], dim=1))


def _with_near_surfaces_discounted(source: Tensor, half_weight_range: float) -> Tensor:
    """Move weight from near surfaces to far ones, among the upright and among the level ones.

    A range error of b at range r stretches the path by b / r. An elevation error of e makes the ground a cone, which
    pitches the path by about e / r a metre. In one step either bias is far below the noise, so the loss cannot teach
    this, and training would undo it.
    """
    points, normals, weight, distance = source.split([3, 3, 1, 1], dim=1)
    share = distance * distance / (distance * distance + half_weight_range**2)
    is_upright = normals[:, 2:].abs() < _LEVEL_COSINE

    def gain_of(weights: Tensor) -> Tensor:
        return weights.sum(2, keepdim=True) / ((weights * share).sum(2, keepdim=True) + 1e-9)

    upright = weight * is_upright
    factor = share * torch.where(is_upright, gain_of(upright), gain_of(weight - upright))
    # The refiner takes the root of the product of both scans' weights, so the factor is squared here.
    return torch.cat([points, normals, weight * factor * factor, distance], dim=1)


def _project(target: Description, points: Tensor, beam_height: Tensor) -> Tensor:
    """The target's cells that lie in the directions of the points."""
    x, y, z = points.split(1, dim=1)
    columns = int(target.cells.shape[-1])
    column = column_of(x, y, columns)
    slope = (z - beam_height[:, None, None]) / torch.sqrt(x * x + y * y + 1e-6)
    entry = torch.floor((column + 0.5) * (SECTORS / columns)) * SLOPE_BINS + slope_bin(slope)
    row = target.rows[:, None].gather(2, entry.long())
    return target.cells.flatten(2).gather(2, (row * columns + column).long().expand(-1, 7, -1))
