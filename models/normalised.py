"""The thesis's regression network in coordinates that train well. It folds into the published layers exactly."""

import math
from collections.abc import Sequence
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from .network import Network
from .regression import POOLING, WIDTH, RegressionNetwork

# Statistics of HDL-64E matrices in a town, for log depth and height: of two scans' mean, then of their
# difference. A 3 × 3 patch is split into its level, which varies much, and the detail around that, which varies little.
_MEAN = (0.96, -0.4)
_LEVEL_SPREAD = (1.0, 0.93, 0.45, 0.3)
_DETAIL_SPREAD = (0.07, 0.08, 0.075, 0.09)
_USUAL_ESTIMATE = {"translation": (1.0, 0.0, 0.0), "rotation": (0.0, 0.0, 0.0)}
_ESTIMATE_SPREAD = {"translation": (1.0, 0.1, 0.03), "rotation": (0.2, 0.2, 2.0)}
_GEOMETRY = [0, 1, 3, 4]  # the channels of a pair that hold depth and height
_CONTEXT = 11  # rings below a row of features that the convolutions reach


class WhitenedConvolution(nn.Module):
    """The first convolution, on the whitened mean and difference of the two scans.

    Motion changes the matrices by about a hundredth of their spread, which a plain convolution is slow to find.
    Intensity gets no weight: its scale differs between sensors, and with little data it only tells the scenes apart.
    """

    whitening: Tensor
    mean: Tensor

    def __init__(self, outputs: int) -> None:
        super().__init__()
        mean_and_difference = torch.kron(torch.tensor([[0.5, 0.5], [1.0, -1.0]]), torch.eye(2))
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
        kernels = weight.new_zeros(len(weight), 6, 3, 3)
        kernels[:, _GEOMETRY] = weight.reshape(len(weight), -1, 3, 3)
        return kernels, self.bias - weight @ self.mean

    def unfold(self, weight: Tensor, bias: Tensor) -> None:
        weight = weight[:, _GEOMETRY].flatten(1)
        self.weight.data = torch.linalg.solve(self.whitening, weight, left=False)
        self.bias.data = bias + weight @ self.mean


class HarmonicLinear(nn.Module):
    """The linear layer, with weights that are a short Fourier series in azimuth, and zero below `used_rows`.

    What a feature says of the motion changes slowly with its direction. Free weights learn the scenes instead.
    """

    basis: Tensor
    spread: Tensor

    def __init__(self, channels: int, rows: int, used_rows: int, columns: int, harmonics: int, target: str) -> None:
        super().__init__()
        self.rows = rows
        self.used_rows = used_rows
        azimuth = _azimuths(columns)
        waves = [torch.ones(columns)]
        for order in range(1, min(harmonics, (columns - 1) // 2) + 1):
            gain = min(1, 2 / order)
            waves += [gain * torch.cos(order * azimuth), gain * torch.sin(order * azimuth)]
        self.register_buffer("basis", torch.stack(waves) / (used_rows * columns))
        self.register_buffer("spread", torch.tensor(_ESTIMATE_SPREAD[target]))
        self.weight = nn.Parameter(torch.zeros(3 * len(waves), channels * used_rows))
        self.bias = nn.Parameter(torch.tensor(_USUAL_ESTIMATE[target]) / self.spread)

    def forward(self, features: Tensor) -> Tensor:
        return functional.linear(features, *self.folded())

    def on_used_rows(self, features: Tensor) -> Tensor:
        return functional.linear(features, self._used_weight().flatten(1), self.bias * self.spread)

    def folded(self) -> tuple[Tensor, Tensor]:
        weight = functional.pad(self._used_weight(), (0, 0, 0, self.rows - self.used_rows))
        return weight.flatten(1), self.bias * self.spread

    def unfold(self, weight: Tensor, bias: Tensor) -> None:
        by_cell = (weight / self.spread[:, None]).reshape(3, -1, self.rows, self.basis.shape[1])
        coefficients = by_cell[:, :, : self.used_rows].flatten(1, 2) @ torch.linalg.pinv(self.basis)
        self.weight.data = coefficients.transpose(1, 2).reshape(self.weight.shape)
        self.bias.data = bias / self.spread

    def _used_weight(self) -> Tensor:
        """(3, channels, used rows, columns)."""
        coefficients = self.weight.reshape(3, len(self.basis), -1).transpose(1, 2)
        return (coefficients @ self.basis * self.spread[:, None, None]).unflatten(1, (-1, self.used_rows))


class NormalisedRegressionNetwork(RegressionNetwork):
    """`harmonics` is the highest order of the linear layer's series in azimuth.

    With `top_rings`, the linear layer reads only the features that those rings decide, and training computes no others.
    The rings below see mostly road, which looks the same after any forward motion.
    """

    def __init__(
        self,
        previous: int = 1,
        target: str = "translation",
        rings: int = 64,
        columns: int = 360,
        harmonics: int = 4,
        top_rings: int | None = None,
        widths: Sequence[int] = (16, 32),
    ) -> None:
        super().__init__(previous, target, rings, columns, circular=True, widths=widths)
        if top_rings is not None and top_rings < POOLING + _CONTEXT:
            raise ValueError(f"top_rings must be at least {POOLING + _CONTEXT}")
        for layer in list(self.part)[1:]:
            if isinstance(layer, nn.Conv2d):
                nn.init.kaiming_normal_(layer.weight, nonlinearity="linear")
                nn.init.zeros_(layer.get_parameter("bias"))
        self.part[0] = WhitenedConvolution(len(self.part[0].get_parameter("weight")))
        self.top_rings = min(top_rings or rings, rings)
        rows = rings // POOLING
        self.used_rows = rows if self.top_rings == rings else (self.top_rings - _CONTEXT) // POOLING
        channels = len(self.ages) * WIDTH
        self.join: HarmonicLinear = HarmonicLinear(
            channels, rows, self.used_rows, columns // POOLING, harmonics, target
        )
        self.local = nn.Conv2d(WIDTH, 4, 1)  # serves only the training loss
        nn.init.zeros_(self.local.weight)

    def forward(self, matrices: Tensor) -> Tensor:
        """`matrices` may hold all rings, or only the top ones."""
        return self.estimates(matrices)[0]

    def estimates(self, matrices: Tensor) -> tuple[Tensor, Tensor | None]:
        if matrices.shape[3] != self.top_rings:
            self.check_rings(matrices.shape[3])
        features = self._used_features(self._pairs(matrices[:, :, :, : self.top_rings])).float()
        with torch.autocast(matrices.device.type, enabled=False):
            estimate = self.join.on_used_rows(features.reshape(len(matrices), -1))
            # A convolution does not know its azimuth, so a cell estimates along and across its line of sight.
            along, across, usual, length = self.local(features[:: len(self.ages)]).unbind(1)
        azimuth = _azimuths(features.shape[-1]).to(features.device)
        cos, sin = torch.cos(azimuth), torch.sin(azimuth)
        return estimate, torch.stack([cos * along - sin * across + usual, sin * along + cos * across, length], dim=1)

    def deployed(self) -> RegressionNetwork:
        published = RegressionNetwork(self.previous, self.target, self.rings, self.columns, True, self.widths)
        weights = self.state_dict()
        for name, layer in self._foldable().items():
            weights[f"{name}.weight"], weights[f"{name}.bias"] = layer.folded()
        published.load_state_dict({name: weights[name] for name in published.state_dict()})
        return published.train(self.training)

    def adopt(self, deployed: Network) -> None:
        """From a network with fewer previous scans, the pairs that it lacks start with no weight."""
        weights = deployed.state_dict()
        own = weights["join.weight"].unflatten(1, (-1, self.features))
        join = own.new_zeros(3, len(self.ages), self.features)
        join[:, [self.ages.index(ages) for ages in cast(RegressionNetwork, deployed).ages]] = own
        weights["join.weight"] = join.flatten(1)
        for name, layer in self._foldable().items():
            layer.unfold(weights.pop(f"{name}.weight"), weights.pop(f"{name}.bias"))
        self.load_state_dict(weights, strict=False)

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *arguments: Any, **named: Any) -> None:
        """In older checkpoints the cells have no output for the usual step. With zeros there, they compute the same."""
        for key in (f"{prefix}local.weight", f"{prefix}local.bias"):
            if key in state_dict and len(state_dict[key]) == 3:
                along, across, length = state_dict[key]
                state_dict[key] = torch.stack([along, across, torch.zeros_like(along), length])
        super()._load_from_state_dict(state_dict, prefix, *arguments, **named)

    def _used_features(self, pairs: Tensor) -> Tensor:
        """(B · pairs, channels, used rows, columns), as `part` gives them from the whole matrices."""
        # bfloat16 would round a depth of 20 m by 0.1 m, so the layers that touch metres stay in 32 bits.
        with torch.autocast(pairs.device.type, enabled=False):
            image = self.part[0](pairs.contiguous(memory_format=torch.channels_last))
        for layer in list(self.part)[1:-1]:
            if isinstance(layer, nn.Conv2d) and self.top_rings < self.rings:
                # The bottom edge is a cut, not the matrix's end, so it is not padded.
                margin = layer.kernel_size[0] // 2
                image = functional.pad(image, (0, 0, margin, 0))
                image = functional.conv2d(image, layer.weight, layer.bias, padding=(0, margin))
            else:
                image = layer(image)
        return image[:, :, : self.used_rows]

    def _foldable(self) -> dict[str, WhitenedConvolution | HarmonicLinear]:
        kinds = (WhitenedConvolution, HarmonicLinear)
        return {name: layer for name, layer in self.named_modules() if isinstance(layer, kinds)}


def _azimuths(columns: int) -> Tensor:
    return (torch.arange(columns) + 0.5) * (2 * math.pi / columns)
