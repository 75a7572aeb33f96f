"""The motion network's first half: what it keeps of one scan."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from ringodom.scan.encoder import HIT, OFFSET

from .geometry import azimuth_of, cross, depth_and_height, dot
from .network import block, doubled, from_column, from_row, wrap

BLOCK = (2, 4)  # rings and columns that share one output of the CNN, and give one point to match
SECTORS = 24
SLOPE_BINS = 1024
Shift = Callable[[Tensor], Tensor]
_MARGIN = 8  # blocks of circular padding


class Description(NamedTuple):
    cells: Tensor  # (B, 7, rings, columns): position, unit normal, weight
    landmarks: Tensor  # (B, 4, blocks): position and weight of what the coarse search lines up
    rows: Tensor  # (B, SECTORS · SLOPE_BINS): the row that looks along each slope, in each sector of azimuth


def slope_bin(slope: Tensor) -> Tensor:
    """Bins that are finest near the horizon, where sensors put their beams closest."""
    return torch.floor((1 + slope / (slope.abs() + 0.35)) * (SLOPE_BINS / 2)).clamp(0, SLOPE_BINS - 1)


def best_of_blocks(score: Tensor, values: Tensor) -> Tensor:
    """(B, C, blocks): the values at each block's highest score."""
    tall, wide = BLOCK
    columns = int(score.shape[-1])
    blocks = score.detach().reshape(len(score), -1, tall, columns // wide, wide).transpose(2, 3).flatten(3)
    inside = blocks.argmax(dim=3)
    steps = torch.tensor([row * columns + column for row in range(tall) for column in range(wide)], device=score.device)
    corners = torch.arange(inside.shape[1], device=score.device)[:, None] * (tall * columns)
    where = corners + torch.arange(0, columns, wide, device=score.device) + steps[inside]
    return values.flatten(2).gather(2, where.flatten(1)[:, None].expand(-1, values.shape[1], -1))


class Describer(nn.Module):
    """Turns a matrix of any number of rings into points and normals, and learns how much weight each deserves."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.stem = nn.Sequential(nn.Conv2d(8, width, BLOCK, BLOCK, bias=False), nn.BatchNorm2d(width), nn.ReLU())
        self.near = block(width, width)
        self.wide = nn.Sequential(
            block(width, 2 * width, 2), block(2 * width, 2 * width), nn.Conv2d(2 * width, width, 1)
        )
        self.head = nn.Conv2d(width, 3, 1)
        nn.init.normal_(self.head.weight, std=0.01)

    def forward(self, matrix: Tensor, beam_height: Tensor) -> Description:
        hit = matrix[:, HIT:]
        with torch.no_grad(), torch.autocast(matrix.device.type, enabled=False):
            depth, height = depth_and_height(matrix)
            azimuth = azimuth_of(matrix)
            points = torch.cat([depth * torch.cos(azimuth), depth * torch.sin(azimuth), height], dim=1)
            normals, across, along = _normals(points, hit)
            upright = normals[:, 2:].abs()
            facing = dot(normals, points).abs() / depth
            curvatures = torch.cat([across, along], dim=1)
            features = torch.cat([matrix[:, :OFFSET], hit, upright, facing, curvatures / (curvatures + 0.05)], dim=1)
            rows = _row_table((height - beam_height[:, None, None, None]) / depth, hit)
            nearest = best_of_blocks(hit / depth, torch.cat([points, hit, upright], dim=1))
        inner = self.near(wrap(self.stem(features), _MARGIN))
        inner = self.head(torch.relu(inner + doubled(self.wide(inner))))[..., _MARGIN:-_MARGIN].float()
        per_block = torch.cat(
            [torch.sigmoid(2 * inner[:, :1] - 1), torch.exp(inner[:, 1:2].clamp(-3, 3)) / 0.03], dim=1
        )
        weight, strictness = functional.interpolate(per_block, scale_factor=tuple(map(float, BLOCK))).split(1, dim=1)
        roughness = (across + along) * strictness
        cells = torch.cat([points, normals, hit * weight / (1 + roughness * roughness)], dim=1)
        salience = nearest[:, 3:4] * torch.sigmoid(2 * inner[:, 2:].flatten(2) - 1 - 4 * nearest[:, 4:])
        return Description(cells, torch.cat([nearest[:, :3], salience], dim=1), rows)


def _normals(points: Tensor, hit: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Unit normals, and how far the surface curves away from them along the ring and along the column."""
    level, level_curvature = _tangent(points, hit, partial(from_column, offset=1), partial(from_column, offset=-1))
    steep, steep_curvature = _tangent(
        points,
        hit,
        partial(from_row, offset=1),
        lambda image: torch.cat([0 * image[..., :1, :], image[..., :-1, :]], dim=2),
    )
    # Neighbouring tangents on the same surface lengthen the baseline, which range noise needs at close range.
    level = level + from_column(level, 1) + from_column(level, -1)
    steep = steep + from_row(steep, 1) + from_row(steep, -1)
    normals = cross(level, steep)
    normals = normals / torch.sqrt(dot(normals, normals) + 1e-12)
    return normals, dot(normals, level_curvature).abs(), dot(normals, steep_curvature).abs()


def _tangent(points: Tensor, hit: Tensor, ahead: Shift, behind: Shift) -> tuple[Tensor, Tensor]:
    """A tangent that leans on the closer neighbour, as the farther may be on another surface; and the curvature."""
    forward = ahead(points) - points
    leaning = forward / (dot(forward, forward) + 0.04)
    return ahead(hit) * leaning + behind(hit * leaning), forward - behind(forward)


def _row_table(slope: Tensor, hit: Tensor) -> Tensor:
    """Read the beams' slopes from the scan itself: it may come from any sensor, and deskewing bends its rings."""
    sector = (1, int(slope.shape[-1]) // SECTORS)
    share = hit + 1e-3
    means = (functional.avg_pool2d(slope * share, sector) / functional.avg_pool2d(share, sector))[:, 0].transpose(1, 2)
    borders = slope_bin((means[..., 1:] + means[..., :-1]) / 2)
    counts = slope.new_zeros(slope.shape[0], SECTORS, SLOPE_BINS).scatter_add(
        2, borders.long(), torch.ones_like(borders)
    )
    running = counts.cumsum(dim=2)
    return (running[..., -1:] - running).flatten(1)
