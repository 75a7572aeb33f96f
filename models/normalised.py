"""The thesis's regression network in coordinates that train well. It folds into the published layers exactly."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from .network import Network
from .regression import POOLING, RegressionNetwork

# Statistics of HDL-64E matrices in a town, for log depth, height and intensity: of two scans' mean, then of their
# difference. A 3 × 3 patch is split into its level, which varies much, and the detail around that, which varies little.
_MEAN = (0.96, -0.4, 0.1)
_LEVEL_SPREAD = (1.0, 0.93, 0.36, 0.45, 0.3, 0.1)
_DETAIL_SPREAD = (0.07, 0.08, 0.04, 0.075, 0.09, 0.04)
_USUAL_ESTIMATE = {"translation": (1.0, 0.0, 0.0), "rotation": (0.0, 0.0, 0.0)}
_ESTIMATE_SPREAD = {"translation": (1.0, 0.1, 0.03), "rotation": (0.2, 0.2, 2.0)}


class WhitenedConvolution(nn.Module):
    """The first convolution, on the whitened mean and difference of the two scans.

    Motion changes the matrices by about a hundredth of their spread, which a plain convolution is slow to find.
    """

    whitening: Tensor
    mean: Tensor

    def __init__(self, outputs: int) -> None:
        super().__init__()
        mean_and_difference = torch.kron(torch.tensor([[0.5, 0.5], [1.0, -1.0]]), torch.eye(3))
        level = torch.full((9, 9), 1 / 9)
        whitening = torch.kron(mean_and_difference / torch.tensor(_LEVEL_SPREAD)[:, None], level)
        whitening += torch.kron(mean_and_difference / torch.tensor(_DETAIL_SPREAD)[:, None], torch.eye(9) - level)
        self.register_buffer("whitening", whitening)
        self.register_buffer("mean", torch.tensor(_MEAN * 2).repeat_interleave(9))
        self.weight = nn.Parameter(torch.randn(outputs, len(whitening)) / math.sqrt(len(whitening)))
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, pairs: Tensor) -> Tensor:
        return functional.conv2d(pairs, *self.folded())

    def folded(self) -> tuple[Tensor, Tensor]:
        weight = self.weight @ self.whitening
        return weight.reshape(-1, 6, 3, 3), self.bias - weight @ self.mean

    def unfold(self, weight: Tensor, bias: Tensor) -> None:
        self.weight.data = torch.linalg.solve(self.whitening, weight.flatten(1), left=False)
        self.bias.data = bias + weight.flatten(1) @ self.mean


class HarmonicLinear(nn.Module):
    """The linear layer, with weights that are a short Fourier series in azimuth.

    What a feature says of the motion changes slowly with its direction. Free weights learn the scenes instead.
    """

    basis: Tensor
    spread: Tensor

    def __init__(self, features: int, columns: int, harmonics: int, target: str) -> None:
        super().__init__()
        azimuth = (torch.arange(columns) + 0.5) * (2 * math.pi / columns)
        waves = [torch.ones(columns)]
        for order in range(1, min(harmonics, (columns - 1) // 2) + 1):
            gain = min(1, 2 / order)
            waves += [gain * torch.cos(order * azimuth), gain * torch.sin(order * azimuth)]
        self.register_buffer("basis", torch.stack(waves) / (8 * columns))
        self.register_buffer("spread", torch.tensor(_ESTIMATE_SPREAD[target]))
        self.weight = nn.Parameter(torch.zeros(3 * len(waves), features // columns))
        self.bias = nn.Parameter(torch.tensor(_USUAL_ESTIMATE[target]) / self.spread)

    def forward(self, features: Tensor) -> Tensor:
        return functional.linear(features, *self.folded())

    def folded(self) -> tuple[Tensor, Tensor]:
        coefficients = self.weight.reshape(3, len(self.basis), -1).transpose(1, 2)
        return (coefficients @ self.basis).flatten(1) * self.spread[:, None], self.bias * self.spread

    def unfold(self, weight: Tensor, bias: Tensor) -> None:
        by_column = (weight / self.spread[:, None]).reshape(3, -1, self.basis.shape[1])
        self.weight.data = (by_column @ torch.linalg.pinv(self.basis)).transpose(1, 2).reshape(self.weight.shape)
        self.bias.data = bias / self.spread


class NormalisedRegressionNetwork(RegressionNetwork):
    """`harmonics` is the highest order of the linear layer's series in azimuth."""

    def __init__(
        self, previous: int = 1, target: str = "translation", rings: int = 64, columns: int = 360, harmonics: int = 4
    ) -> None:
        super().__init__(previous, target, rings, columns, circular=True)
        for layer in list(self.part)[1:]:
            if isinstance(layer, nn.Conv2d):
                nn.init.kaiming_normal_(layer.weight, nonlinearity="linear")
                nn.init.zeros_(layer.get_parameter("bias"))
        self.part[0] = WhitenedConvolution(len(self.part[0].get_parameter("weight")))
        self.join = HarmonicLinear(len(self.ages) * self.features, columns // POOLING, harmonics, target)

    def deployed(self) -> RegressionNetwork:
        published = RegressionNetwork(self.previous, self.target, self.rings, self.columns, circular=True)
        weights = self.state_dict()
        for name, layer in self._foldable().items():
            weights[f"{name}.weight"], weights[f"{name}.bias"] = layer.folded()
        published.load_state_dict({name: weights[name] for name in published.state_dict()})
        return published.train(self.training)

    def adopt(self, deployed: Network) -> None:
        weights = deployed.state_dict()
        for name, layer in self._foldable().items():
            layer.unfold(weights.pop(f"{name}.weight"), weights.pop(f"{name}.bias"))
        self.load_state_dict(weights, strict=False)

    def _foldable(self) -> dict[str, WhitenedConvolution | HarmonicLinear]:
        kinds = (WhitenedConvolution, HarmonicLinear)
        return {name: layer for name, layer in self.named_modules() if isinstance(layer, kinds)}
