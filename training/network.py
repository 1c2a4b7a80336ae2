"""The network in PyTorch, and its export to the arrays that streamcc runs."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from streamcc.estimators.features import CHANNELS

# Input channels, output channels, kernel side, stride.
CONVOLUTIONS = (
    (CHANNELS, 32, 2, 2),
    (32, 64, 2, 2),
    (64, 64, 2, 2),
    (64, 128, 3, 1),
    (128, 128, 1, 1),
)
POOLED = (2, 4)


class Network(nn.Module):
    """Convolutions, pooled at two depths, correct a first guess and predict their own error."""

    def __init__(self) -> None:
        super().__init__()
        self.convolutions = nn.ModuleList(nn.Conv2d(*shape, bias=False) for shape in CONVOLUTIONS)
        self.norms = nn.ModuleList(nn.BatchNorm2d(shape[1]) for shape in CONVOLUTIONS)
        pooled = 2 * sum(CONVOLUTIONS[depth][1] for depth in POOLED)
        self.dense = nn.ModuleList(
            [nn.Linear(pooled + 5, 128), nn.Linear(128, 128), nn.Linear(128, 4)]
        )

    def forward(self, features: Tensor, context: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The light, the light before the gate that spares right footage, and the log error."""
        x, pools = features.permute(0, 3, 1, 2), []
        with torch.autocast("cpu", torch.bfloat16, enabled=self.training):
            for depth, (conv, norm) in enumerate(zip(self.convolutions, self.norms, strict=True)):
                x = norm(conv(x)).relu_()
                if depth in POOLED:
                    pools += [x.float().mean((2, 3)), 0.25 * x.amax((2, 3)).float()]
        x = torch.cat([*pools, 2 * context], 1)
        x = self.dense[2](self.dense[1](self.dense[0](x).relu()).relu())
        chroma = context[:, :2] + x[:, :2]
        return _to_rgb(chroma * x[:, 2:3].sigmoid()), _to_rgb(chroma), x[:, 3]

    def export(self, path: Path) -> None:
        """Write half-precision weights, with the norms folded in and output channels last."""
        arrays = {}
        for i, (conv, norm) in enumerate(zip(self.convolutions, self.norms, strict=True)):
            folded = nn.utils.fuse_conv_bn_eval(conv, norm)
            arrays[f"conv{i}"], arrays[f"conv{i}_bias"] = (
                folded.weight.permute(2, 3, 1, 0),
                folded.bias,
            )
        for i, layer in enumerate(self.dense):
            arrays[f"dense{i}"], arrays[f"dense{i}_bias"] = layer.weight.T, layer.bias
        np.savez(
            path, **{name: a.detach().contiguous().half().numpy() for name, a in arrays.items()}
        )


def _to_rgb(log_ratios: Tensor) -> Tensor:
    red, blue = log_ratios.clamp(-5, 5).exp().unbind(1)
    return torch.stack([red, torch.ones_like(red), blue], 1)


def angle_degrees(a: Tensor, b: Tensor) -> Tensor:
    """The recovery angle, smooth at zero."""
    sine = (torch.linalg.cross(a, b).square().sum(1) + 1e-6).sqrt()
    return torch.rad2deg(torch.atan2(sine, (a * b).sum(1)))
