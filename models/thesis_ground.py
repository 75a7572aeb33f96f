"""The thesis's four ground networks (8.4.3), as published."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from ringodom.scan.encoder import OFFSET

from .ground import GroundNetwork


def _widening(a: int, b: int, c: int) -> list[nn.Module]:
    convolutions = [nn.Conv2d(3, a, 3, 2, 1), nn.Conv2d(a, b, 5, 2, 2), nn.Conv2d(b, c, 7, 1, 3)]
    return [*convolutions, nn.ConvTranspose2d(c, 2, 10, 4, 3)]


_TOPOLOGIES: dict[str, Callable[[], list[nn.Module]]] = {
    "L05+deconv": lambda: [
        nn.Conv2d(3, 24, 11, 1, 5),
        nn.Conv2d(24, 48, 5, 2, 2, groups=2),
        nn.Conv2d(48, 48, 3, 1, 1, groups=2),
        nn.ConvTranspose2d(48, 24, 5, 2, 2),
        nn.Conv2d(24, 64, 3, 1, 1),
        nn.Conv2d(64, 2, 4, 1, 2),
    ],
    "L04-conv-dec": lambda: [
        nn.Conv2d(a, b, k, 1, k // 2) for a, b, k in ((3, 8, 7), (8, 16, 5), (16, 32, 3), (32, 2, 3))
    ],
    "L03+deconv-inc": lambda: _widening(8, 16, 32),
    "L03+deconv-inc-multich": lambda: _widening(80, 160, 320),
}


class ThesisGroundNetwork(GroundNetwork):
    """Its two outputs go through a softmax, so their difference is the cell's logit."""

    def __init__(self, topology: str = "L05+deconv", columns: int = 360) -> None:
        super().__init__()
        if topology not in _TOPOLOGIES or columns % 4:
            raise ValueError(f"topology must be one of {', '.join(_TOPOLOGIES)}, and columns a multiple of 4")
        self.columns = columns
        self.gain = 0.2 if topology == "L04-conv-dec" else 1.0
        *hidden, last = _TOPOLOGIES[topology]()
        for layer in hidden:
            nn.init.kaiming_normal_(layer.get_parameter("weight"))
        self.layers = nn.Sequential(*(part for layer in hidden for part in (layer, nn.ReLU())), last)

    def forward(self, matrix: Tensor) -> Tensor:
        with torch.autocast(matrix.device.type, enabled=False):  # bfloat16 would round a depth of 20 m by 0.1 m
            image = self.layers[0](self.gain * matrix[:, :OFFSET])
        for layer in list(self.layers)[1:]:
            image = layer(image)
        scores = image.float()
        return scores[:, 1:] - scores[:, :1]
