"""Muon for the hidden layers and AdamW for the rest, under one schedule."""

import torch
from torch import Tensor

from training.network import Network


class Optimizer:
    """The rate rises for 300 steps, then falls in a straight line to zero."""

    def __init__(self, network: Network, steps: int) -> None:
        self._network = network
        self._hidden = [layer.weight for layer in (*network.convolutions[1:], *network.dense[:-1])]
        rest = [p for p in network.parameters() if not any(p is h for h in self._hidden)]
        # Muon takes matrices only, so it gets flat views of the kernels.
        self._views = [_flat(weight.detach()) for weight in self._hidden]
        self._optimizers = [
            torch.optim.Muon(self._views, 1.5e-3, 0.05, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(rest, 2e-3, weight_decay=0.01, fused=True),
        ]
        self._schedules = [
            torch.optim.lr_scheduler.LambdaLR(o, lambda k: min((k + 1) / 300, 1 - k / steps))
            for o in self._optimizers
        ]

    def step(self, loss: Tensor) -> None:
        """Move the weights once."""
        self._network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._network.parameters(), 5.0)
        for view, weight in zip(self._views, self._hidden, strict=True):
            view.grad = _flat(weight.grad.contiguous(memory_format=_format(weight)))
        for optimizer, schedule in zip(self._optimizers, self._schedules, strict=True):
            optimizer.step()
            schedule.step()


def _format(weight: Tensor) -> torch.memory_format:
    return torch.channels_last if weight.ndim == 4 else torch.contiguous_format


def _flat(weight: Tensor) -> Tensor:
    return weight.movedim(1, -1).view(len(weight), -1)
