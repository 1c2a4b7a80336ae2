"""The loss: how far the corrected picture is from the rightly balanced one."""

import torch
from torch import Tensor

from streamcc.core.color.spaces import SRGB_TO_XYZ
from streamcc.correction import camera

_LUMINANCE = torch.tensor(SRGB_TO_XYZ[1], dtype=torch.float32)
_TO_RELATIVE_XYZ = torch.tensor(SRGB_TO_XYZ / SRGB_TO_XYZ.sum(1, keepdims=True)).float()
_TO_LAB = torch.tensor([[0.0, 116, 0], [500, -500, 0], [0, 200, -200]])
_RAW_TO_SRGB = torch.tensor(camera.RAW_TO_SRGB, dtype=torch.float32)
_TINY = 1e-5  # keeps the slope of a power finite at black


def corrected(wrong_srgb: Tensor, light_srgb: Tensor, contrast: Tensor) -> Tensor:
    """Undo a camera, as `streamcc.correction.camera` describes, for each sample of a batch."""
    contrast = contrast[:, None, None]
    power, shoulder = camera.curve_shape(contrast)
    to_srgb = torch.eye(3) + camera.matrix_share(contrast) * (_RAW_TO_SRGB - torch.eye(3))
    to_raw = torch.linalg.inv(to_srgb)

    def to_sensor(srgb: Tensor) -> Tensor:
        srgb = srgb.clamp(_TINY, 1)
        return (srgb / (1 + shoulder - shoulder * srgb)) ** (1 / power) @ to_raw.mT

    cast_gray = light_srgb * (camera.GRAY / (light_srgb @ _LUMINANCE))[:, None]
    gains = to_sensor(torch.full((1, 1, 3), camera.GRAY)) / to_sensor(cast_gray[:, None])
    bent = ((to_sensor(wrong_srgb) * gains) @ to_srgb.mT).clamp(_TINY, 1) ** power
    result = bent * (1 + shoulder) / (1 + shoulder * bent)
    blown = ((wrong_srgb.amin(2, keepdim=True) - 0.85) / 0.1).clamp(0, 1)
    return result + blown * (wrong_srgb - result)


def _lab(linear_srgb: Tensor) -> Tensor:
    """CIELAB, but for the 16 that is taken off L*."""
    xyz = linear_srgb @ _TO_RELATIVE_XYZ.T
    toe = (6 / 29) ** 3
    bent = torch.where(xyz > toe, xyz.clamp(min=toe) ** (1 / 3), xyz * 841 / 108 + 4 / 29)
    return bent @ _TO_LAB.T


def difference(a_srgb: Tensor, b_srgb: Tensor) -> Tensor:
    """Each sample's mean colour difference: CIEDE2000 without its terms that depend on hue."""
    a = _lab(a_srgb)
    b = _lab(b_srgb)
    mean_chroma = (a[..., 1:].detach().norm(dim=2) + b[..., 1:].norm(dim=2)) / 2
    stretch = 1.5 - 0.5 * (mean_chroma**7 / (mean_chroma**7 + 25.0**7)).sqrt()
    scale = torch.stack([torch.ones_like(stretch), stretch, torch.ones_like(stretch)], 2)
    a = a * scale
    b = b * scale
    chroma_a, chroma_b = ((x[..., 1:].square().sum(2) + _TINY).sqrt() for x in (a, b))
    mean_chroma = (chroma_a + chroma_b) / 2
    chroma_squared = (chroma_a - chroma_b).square()
    hue_squared = ((a - b)[..., 1:].square().sum(2) - chroma_squared).clamp(min=0)
    squared = (a - b)[..., 0].square() / 1.2**2
    squared = squared + chroma_squared / (1 + 0.045 * mean_chroma).square()
    squared = squared + hue_squared / (1 + 0.015 * mean_chroma).square()
    return (squared + 0.01).sqrt().mean(1)
