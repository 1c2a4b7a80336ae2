"""The network in PyTorch, and its export to the arrays that streamcc runs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from streamcc.estimators.learned.features import CHANNELS

# Inputs and outputs of each layer. Pixels come in Z order, so a layer with four times as many
# inputs as the last had outputs is a 2×2 convolution of stride 2.
LOCAL = ((4 * CHANNELS, 32), (4 * 32, 64), (4 * 64, 64), (4 * 64, 128), (128, 128))
POOLED = (2, 4)
CONTEXT = 5


def precision() -> torch.dtype:
    """bfloat16 is faster where the processor has it, and many times slower elsewhere."""
    has = torch.cpu.get_capabilities()
    native = any(has.get(name) for name in ("avx512_bf16", "amx_bf16", "bf16"))
    return torch.bfloat16 if native else torch.float32


class Prediction(NamedTuple):
    """One row for each sample."""

    light: Tensor  # linear R, G, B
    log_error: Tensor  # of half a degree more than the angle by which it expects to be wrong
    contrast: Tensor  # of the camera's tone curve, from 0 for none to 1


class Network(nn.Module):
    """Convolutions, pooled at two depths, correct a first guess and predict their own error."""

    def __init__(self) -> None:
        super().__init__()
        self.local = nn.ModuleList(nn.Linear(*shape) for shape in LOCAL)
        pooled = 2 * sum(LOCAL[depth][1] for depth in POOLED)
        shapes = (pooled + CONTEXT, 192), (192, 128), (128, 4)
        self.whole = nn.ModuleList(nn.Linear(*shape) for shape in shapes)
        for layer in (*self.local, *self.whole[:-1]):
            nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
        nn.init.zeros_(self.whole[-1].weight)
        self._halved = precision() == torch.bfloat16

    def forward(self, features: Tensor, context: Tensor) -> Prediction:
        x = features
        pools = []
        with torch.autocast("cpu", torch.bfloat16, enabled=self.training and self._halved):
            for depth, layer in enumerate(self.local):
                x = layer(x.reshape(-1, layer.in_features)).relu_()
                if depth in POOLED:
                    places = x.float().view(len(features), -1, layer.out_features)
                    pools += [places.mean(1), 0.25 * places.amax(1)]
        x = torch.cat([*pools, 2 * context], 1)
        x = self.whole[2](self.whole[1](self.whole[0](x).relu()).relu())
        red, blue = (context[:, :2] + x[:, :2]).clamp(-5, 5).exp().unbind(1)
        light = torch.stack([red, torch.ones_like(red), blue], 1)
        return Prediction(light, x[:, 2], x[:, 3].sigmoid())

    def load(self, path: Path) -> None:
        """Start from weights that `export` wrote."""
        arrays = np.load(path)
        state = {}
        for kind in ("local", "whole"):
            for i in range(len(getattr(self, kind))):
                state[f"{kind}.{i}.weight"] = torch.from_numpy(arrays[f"{kind}{i}"].T).float()
                state[f"{kind}.{i}.bias"] = torch.from_numpy(arrays[f"{kind}{i}_bias"]).float()
        self.load_state_dict(state)

    def export(self, path: Path) -> None:
        """Write half-precision weights, with outputs last."""
        arrays = {}
        for kind in ("local", "whole"):
            for i, layer in enumerate(getattr(self, kind)):
                arrays[f"{kind}{i}"] = layer.weight.T
                arrays[f"{kind}{i}_bias"] = layer.bias
        np.savez(path, **{n: a.detach().contiguous().half().numpy() for n, a in arrays.items()})


def angle_degrees(a: Tensor, b: Tensor) -> Tensor:
    """The recovery angle, smooth at zero."""
    sine = (torch.linalg.cross(a, b).square().sum(1) + 1e-6).sqrt()
    return torch.rad2deg(torch.atan2(sine, (a * b).sum(1)))
