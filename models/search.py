"""The coarse search: warp and compare for every forward motion, sideways motion and yaw at once."""

import math

import torch
from torch import Tensor, nn

_GRID = 112  # cells along a side of the top view
_CELL = 0.8  # metres
_BAND = 36  # spatial frequencies kept on each side of zero
_KNOTS = 8


class Search(nn.Module):
    """Correlates top views of the landmarks. Fourier transforms are matrix products, so every shift costs little."""

    yaws: Tensor
    shifts: Tensor
    turns: Tensor
    analysis: Tensor
    synthesis: Tensor
    bands: Tensor

    def __init__(self, reach: float, yaw_reach_deg: float) -> None:
        super().__init__()
        yaws = torch.deg2rad(torch.linspace(-yaw_reach_deg, yaw_reach_deg, 2 * round(yaw_reach_deg / 2) + 1))
        shifts = torch.linspace(-reach, reach, 2 * round(reach / 0.5) + 1)
        frequencies = torch.arange(-_BAND, _BAND) * (2 * math.pi / (_GRID * _CELL))
        places = (torch.arange(_GRID) - _GRID / 2 + 0.5) * _CELL
        radius = torch.hypot(frequencies[:, None], frequencies[_BAND:]) / frequencies[-1] * (_KNOTS - 1)
        constants = {
            "yaws": yaws,
            "shifts": shifts,
            "turns": torch.stack([yaws.cos(), -yaws.sin(), yaws.sin(), yaws.cos()], dim=1).reshape(-1, 2, 2),
            "analysis": _waves(places, frequencies),
            "synthesis": _waves(shifts, frequencies),
            "bands": (1 - (radius[..., None] - torch.arange(_KNOTS)).abs()).clamp(min=0),
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)
        self.limit = _GRID * _CELL / 2 - reach / 2  # so that no shift wraps one side of the view onto the other
        self.filter = nn.Parameter(torch.linspace(-2, 0, _KNOTS))  # long walls say little, so start with a high-pass
        self.sharpness = nn.Parameter(torch.tensor(3.5))

    def forward(self, previous: Tensor, current: Tensor, rotation: Tensor) -> Tensor:
        """(B, yaws, x shifts, y shifts) logits, for the current landmarks turned by `rotation` and then by each yaw."""
        level = (rotation @ current[:, :3])[:, None, :2]
        a, b = self._spectrum(previous[:, None, :2], previous[:, 3:] * self._inside(previous))
        c, d = self._spectrum(self.turns @ level, current[:, 3:] * self._inside(current))
        gain = self.bands @ torch.exp(self.filter)
        middle = slice(len(self.yaws) // 2, len(self.yaws) // 2 + 1)
        energy = (gain * (a * a + b * b)).sum((1, 2, 3)) * (gain * (c[:, middle] ** 2 + d[:, middle] ** 2)).sum(
            (1, 2, 3)
        )
        gain = gain * (torch.exp(self.sharpness) / torch.sqrt(energy + 1e-6))[:, None, None, None]
        a, b = a * gain, b * gain
        real, imaginary = a * c + b * d, b * c - a * d
        cos, sin = self.synthesis
        half_cos, half_sin = cos[:, _BAND:].T, sin[:, _BAND:].T
        return (cos @ real + sin @ imaginary) @ half_cos + (cos @ imaginary - sin @ real) @ half_sin

    def peak(self, logits: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The yaw and the (B, 2) shift at the best peak, between the candidates, and that peak's probability."""
        yaws = len(self.yaws)
        count = len(self.shifts)
        best = logits.flatten(1).argmax(dim=1, keepdim=True)
        around = [
            ((torch.arange(size, device=logits.device) - index).abs() <= 1).float()
            for size, index in ((yaws, best // count**2), (count, best // count % count), (count, best % count))
        ]
        window = around[0][:, :, None, None] * around[1][:, None, :, None] * around[2][:, None, None, :]
        mass = torch.softmax(logits.flatten(1), dim=1).reshape(logits.shape) * window
        total = mass.sum((1, 2, 3))
        plane = mass.sum(1)
        shift = torch.stack([(plane.sum(2) * self.shifts).sum(1), (plane.sum(1) * self.shifts).sum(1)], dim=1)
        return (mass.sum((2, 3)) * self.yaws).sum(1) / total, shift / total[:, None], total

    def target(self, yaw: Tensor, shift: Tensor) -> Tensor:
        """The distribution over candidates that training asks for."""
        turn, x, y = (
            torch.softmax(-(((grid - value[:, None]) / (grid[1] - grid[0])) ** 2) / 0.6, dim=1)
            for grid, value in ((self.yaws, yaw), (self.shifts, shift[:, 0]), (self.shifts, shift[:, 1]))
        )
        return turn[:, :, None, None] * x[:, None, :, None] * y[:, None, None, :]

    def _inside(self, landmarks: Tensor) -> Tensor:
        return (landmarks[:, :1] ** 2 + landmarks[:, 1:2] ** 2 < self.limit**2).float()

    def _spectrum(self, xy: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Σ view · e^(i k·p) over half the plane of frequencies, from (B, K, 2, N) places and (B, 1, N) weights."""
        x, y = torch.floor(xy.detach() * (1 / _CELL) + _GRID / 2).clamp(0, _GRID - 1).unbind(2)
        cells = (x * _GRID + y).long()
        view = xy.new_zeros(*xy.shape[:2], _GRID * _GRID).scatter_add(2, cells, weights.expand(-1, xy.shape[1], -1))
        view = torch.tanh(view).reshape(*xy.shape[:2], _GRID, _GRID)  # what is near has more points, not more say
        cos, sin = self.analysis
        even, odd = view @ cos[:, _BAND:], view @ sin[:, _BAND:]
        return cos.T @ even - sin.T @ odd, sin.T @ even + cos.T @ odd


def _waves(places: Tensor, frequencies: Tensor) -> Tensor:
    phase = places[:, None] * frequencies
    return torch.stack([phase.cos(), phase.sin()])
