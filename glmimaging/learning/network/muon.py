"""The optimiser: Muon for the inner layers, and Adam for the rest."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

_MOMENTUM, _DECAY = 0.95, 0.04
_MUON_RATE, _ADAM_RATE = 5e-3, 1.5e-3
_QUINTIC = (3.4445, -4.775, 2.0315)  # Jordan et al.'s, which lifts small singular values fastest


class Muon(torch.optim.Optimizer):
    """Momentum whose steps are made orthogonal. PyTorch's own takes no convolutions."""

    def __init__(self, parameters: list[nn.Parameter], precision: torch.dtype) -> None:
        super().__init__(parameters, {"lr": _MUON_RATE})
        self.precision = precision

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for weights in group["params"]:
            momentum = self.state[weights].setdefault("momentum", torch.zeros_like(weights))
            momentum.lerp_(weights.grad, 1 - _MOMENTUM)
            ahead = weights.grad.lerp(momentum, _MOMENTUM).to(self.precision).movedim(1, -1)
            step = _orthogonal(ahead.flatten(1)).reshape(ahead.shape).movedim(-1, 1)
            weights.mul_(1 - group["lr"] * _DECAY).sub_(step, alpha=group["lr"])


def _orthogonal(matrix: Tensor) -> Tensor:
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    linear, cubic, quintic = _QUINTIC
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(4):
        gram = matrix @ matrix.T
        factor = torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic)
        matrix = torch.addmm(matrix, factor, matrix, beta=linear)
    return matrix


class Optimiser:
    """Of one network."""

    def __init__(self, network: nn.Module, precision: torch.dtype) -> None:
        self.network = network
        inner: list[nn.Parameter] = []
        outer: list[nn.Parameter] = []
        for name, each in network.named_parameters():
            (inner if each.ndim > 1 and not name.startswith("ends.") else outer).append(each)
        adam = torch.optim.AdamW(outer, _ADAM_RATE, (0.9, 0.99), weight_decay=0.01, fused=True)
        self.parts = Muon(inner, precision), adam

    def descend(self, loss: Tensor, pace: float) -> None:
        """One step, at `pace` times the full rate. A batch that overflows is passed over."""
        self.network.zero_grad()
        loss.backward()
        if not nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, foreach=True).isfinite():
            return
        for part, rate in zip(self.parts, (_MUON_RATE, _ADAM_RATE), strict=True):
            part.param_groups[0]["lr"] = pace * rate
            part.step()
