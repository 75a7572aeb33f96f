"""What export and evaluation need to know about any network."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn


class Network(nn.Module):
    """`forward` takes training batches. `stream` is the graph that is exported: one scan at a time.

    An input of `stream` called `previous_x` is fed the output `x` of the call before.
    """

    task: ClassVar[str]
    outputs: ClassVar[tuple[str, ...]]
    dynamic_axes: ClassVar[dict[str, list[int]]] = {}  # for each input, the axes whose size depends on the sensor
    columns: int

    def stream(self, *inputs: Any, **named: Any) -> tuple[Tensor, ...]:
        raise NotImplementedError

    def settings(self) -> dict[str, Any]:
        """What the runtime must know beside the task, such as the shapes of the first call's `previous_` inputs."""
        return {}

    def deployed(self) -> "Network":
        """The network that is exported: this one, or a plainer one that computes the same."""
        return self

    def adopt(self, deployed: "Network") -> None:
        """Take the weights of a network of the kind that `deployed` returns."""
        self.load_state_dict(deployed.state_dict())


def wrap(image: Tensor, columns: int) -> Tensor:
    """Pad in azimuth with the columns from the other end."""
    return torch.cat([image[..., -columns:], image, image[..., :columns]], dim=-1)


def from_row(image: Tensor, offset: int) -> Tensor:
    """Each cell's neighbour `offset` rows below; the edge rows repeat."""
    if offset > 0:
        return torch.cat([image[..., offset:, :], *[image[..., -1:, :]] * offset], dim=-2)
    return torch.cat([*[image[..., :1, :]] * -offset, image[..., :offset, :]], dim=-2)


def from_column(image: Tensor, offset: int) -> Tensor:
    return torch.cat([image[..., offset:], image[..., :offset]], dim=-1)


def block(inputs: int, outputs: int, stride: int = 1, size: int = 3) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU())


def doubled(image: Tensor) -> Tensor:
    return nn.functional.interpolate(image, scale_factor=2.0)
