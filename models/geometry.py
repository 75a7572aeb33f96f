"""Batched geometry in standard ONNX operators. Vectors lie along axis 1, which keeps the inner loops long."""

import math

import torch
from torch import Tensor

from ringodom.scan.encoder import DEPTH, HEIGHT, HEIGHT_SCALE, OFFSET


def dot(a: Tensor, b: Tensor) -> Tensor:
    x, y, z = (a * b).split(1, dim=1)  # ONNX Runtime sums along an outer axis three times more slowly
    return x + y + z


def cross(a: Tensor, b: Tensor) -> Tensor:
    (ax, ay, az), (bx, by, bz) = a.split(1, dim=1), b.split(1, dim=1)
    return torch.cat([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx], dim=1)


def depth_and_height(matrix: Tensor) -> tuple[Tensor, Tensor]:
    return torch.exp(matrix[:, DEPTH : DEPTH + 1] * math.log(10)), matrix[:, HEIGHT : HEIGHT + 1] * HEIGHT_SCALE


def azimuth_of(matrix: Tensor) -> Tensor:
    columns = int(matrix.shape[-1])
    centres = torch.arange(columns, device=matrix.device) + 0.5
    return (centres + matrix[:, OFFSET : OFFSET + 1]) * (2 * math.pi / columns)


def column_of(x: Tensor, y: Tensor, columns: int) -> Tensor:
    """The column that a direction falls in, as a float. One arctangent, by the half-angle formula."""
    backwards = torch.atan(y / (torch.sqrt(x * x + y * y) - x + 1e-6))  # half the angle from straight behind
    return torch.floor((0.5 - backwards / math.pi) * columns).clamp(0, columns - 1)


def rotation_of(turn: Tensor) -> Tensor:
    """(B, 3, 3) rotations from small (B, 3) rotation vectors by Cayley's formula, which is exactly orthonormal."""
    generators = turn.new_tensor(
        [[0, 0, 0, 0, 0, -1, 0, 1, 0], [0, 0, 1, 0, 0, 0, -1, 0, 0], [0, -1, 0, 1, 0, 0, 0, 0, 0]]
    )
    K = (turn @ generators).reshape(-1, 3, 3)
    gain = 1 / (1 + (turn * turn).sum(dim=1) / 4)
    return torch.eye(3, device=turn.device) + gain[:, None, None] * (K + K @ K / 2)


def turn_of(R: Tensor) -> Tensor:
    """The (B, 3) axis times the sine of the angle."""
    return torch.stack([R[:, 2, 1] - R[:, 1, 2], R[:, 0, 2] - R[:, 2, 0], R[:, 1, 0] - R[:, 0, 1]], dim=1) / 2


def solve(H: Tensor, g: Tensor) -> Tensor:
    """H⁻¹g for positive definite (B, n, n) and (B, n, 1), by Gauss–Jordan elimination: ONNX has no solver."""
    system = torch.cat([H, g], dim=2)
    pivots = torch.eye(int(H.shape[1]), device=H.device) > 0
    for k in range(len(pivots)):
        row = system[:, k : k + 1] / system[:, k : k + 1, k : k + 1]
        system = torch.where(pivots[:, k : k + 1], row, system - system[:, :, k : k + 1] * row)
    return system[:, :, -1]


def pose_of(R: Tensor, t: Tensor) -> Tensor:
    bottom = R.new_tensor([0, 0, 0, 1]).expand(R.shape[0], 1, 4)
    return torch.cat([torch.cat([R, t], dim=2), bottom], dim=1)
