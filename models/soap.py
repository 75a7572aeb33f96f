"""SOAP: Adam in the eigenbasis of Shampoo's preconditioner (Vyas et al., 2024, arXiv:2409.11321)."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_EARLY_UPDATES = (1, 2, 4, 8)  # steps at which the bases are found anew while their statistics still change fast
_MAX_STEP = 3.0  # in standard deviations; just after a change of basis, the variances are out of date
_MAX_SIDE = 2048  # a longer side of a weight keeps its own coordinates


class Soap(torch.optim.Optimizer):
    """Each weight is a matrix of outputs by inputs. Its bases are found anew every `interval` steps."""

    def __init__(
        self,
        params: Iterable[Tensor],
        lr: float = 0.003,
        betas: tuple[float, float] = (0.9, 0.98),
        weight_decay: float = 0.0,
        interval: int = 25,
    ) -> None:
        super().__init__(params, {"lr": lr, "betas": tuple(betas), "weight_decay": weight_decay, "interval": interval})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    gradient = torch.atleast_1d(parameter.grad)
                    direction = _direction(gradient.reshape(len(gradient), -1), self.state[parameter], group)
                    parameter.mul_(1 - group["lr"] * group["weight_decay"])
                    parameter.sub_(direction.reshape(parameter.shape), alpha=group["lr"])
        return loss


def _direction(gradient: Tensor, state: dict[str, Any], group: dict[str, Any]) -> Tensor:
    first_decay, second_decay = group["betas"]
    if not state:
        state.update(step=0, mean=torch.zeros_like(gradient), variance=torch.zeros_like(gradient))
    state["step"] += 1
    for side, rows in (("left", gradient), ("right", gradient.T)):
        if len(rows) <= _MAX_SIDE:
            covariance = state.setdefault(f"{side}_covariance", rows.new_zeros(len(rows), len(rows)))
            covariance.addmm_(rows, rows.T, beta=second_decay)
            if state["step"] in _EARLY_UPDATES or state["step"] % group["interval"] == 0:
                state[side] = _eigenvectors(covariance)

    left = state.get("left")
    right = state.get("right")
    state["mean"].lerp_(gradient, 1 - first_decay)
    state["variance"].lerp_(_rotated(gradient, left, right) ** 2, 1 - second_decay)
    mean = _rotated(state["mean"], left, right) / (1 - first_decay ** state["step"])
    variance = state["variance"] / (1 - second_decay ** state["step"])
    direction = (mean / (variance.sqrt() + 1e-8)).clamp(-_MAX_STEP, _MAX_STEP)
    return _rotated(direction, None if left is None else left.T, None if right is None else right.T)


def _rotated(matrix: Tensor, left: Tensor | None, right: Tensor | None) -> Tensor:
    if left is not None:
        matrix = left.T @ matrix
    return matrix if right is None else matrix @ right


def _eigenvectors(covariance: Tensor) -> Tensor:
    """Dead units leave many eigenvalues at zero, on which the solver can fail without the added diagonal."""
    normalised = covariance.nan_to_num(0, 0, 0) / (covariance.trace().nan_to_num(1, 1, 1) + 1e-30)
    return torch.linalg.eigh(normalised + 1e-7 * torch.eye(len(covariance), device=covariance.device)).eigenvectors
