"""Muon (Jordan et al. 2024) for the hidden layers and AdamW for the rest, under one schedule.

PyTorch's own Muon always works in bfloat16, which crawls on a processor without it.
"""

from typing import Any

import torch
from torch import Tensor

from training.network import Network, precision

MUON_RATE = 1.2e-3
ADAM_RATE = 1.5e-3
MOMENTUM = 0.95
DECAY = 0.03


def _orthogonalised(update: Tensor) -> Tensor:
    """Newton-Schulz steps take every singular value near 1. No layer is taller than wide."""
    x = (update / (update.norm() + 1e-7)).to(precision())
    for _ in range(5):
        gram = x @ x.T
        x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
    return x.float()


def rate_share(step: int, steps: int) -> float:
    """The rate rises for 300 steps, then falls in a straight line to zero."""
    return min((step + 1) / 300, 1 - step / steps)


class Optimizer:
    """Both kinds of update, at the share of their full rate that each step is given."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._hidden = [layer.weight for layer in (*network.local[1:], *network.whole[:-1])]
        self._momenta = [torch.zeros_like(weight) for weight in self._hidden]
        rest = [p for p in network.parameters() if not any(p is h for h in self._hidden)]
        self._adam = torch.optim.AdamW(rest, ADAM_RATE, weight_decay=0.01, fused=True)

    def step(self, loss: Tensor, share: float) -> None:
        """Move the weights once."""
        self._network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._network.parameters(), 5.0)
        self._adam.param_groups[0]["lr"] = ADAM_RATE * share
        self._adam.step()
        with torch.no_grad():
            for weight, momentum in zip(self._hidden, self._momenta, strict=True):
                momentum.lerp_(weight.grad, 1 - MOMENTUM)
                update = _orthogonalised(weight.grad.lerp(momentum, MOMENTUM))
                update *= 0.2 * max(weight.shape) ** 0.5  # as large as AdamW's
                weight -= MUON_RATE * share * (update + DECAY * weight)

    def state_dict(self) -> dict[str, Any]:
        """What a checkpoint must hold."""
        return {"momenta": self._momenta, "adam": self._adam.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Go on from a checkpoint."""
        self._momenta = state["momenta"]
        self._adam.load_state_dict(state["adam"])
