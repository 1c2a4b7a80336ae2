"""n-colour balancing (Akazawa, Kinoshita and Kiya 2021), in XYZ."""

import numpy as np

from streamcc.core.color.spaces import XYZ_TO_CONES, Array, adapt

WEIGHTING = "inverse distance in (X/Y, Z/Y)"
LEAST_DISTANCE = 1e-14  # in chromaticity, so that a target's own colour has a finite weight
_LEAST_LUMINANCE = 1e-3  # of |X| + |Y| + |Z|
_PIECE = 4096  # colours at a time, so that they stay in the cache


def target_matrices(measured_xyz: Array, reference_xyz: Array, adaptation: str) -> Array:
    """For each target, the adaptation that takes it to its reference."""
    pairs = zip(measured_xyz, reference_xyz, strict=True)
    return np.stack([adapt(seen, wanted, XYZ_TO_CONES[adaptation]) for seen, wanted in pairs])


def chromaticity(xyz: Array) -> Array:
    """X/Y + iZ/Y. Y has a floor, since black has no chromaticity."""
    floor = _LEAST_LUMINANCE * np.abs(xyz).sum(-1) + 1e-30
    luminance = np.maximum(xyz[..., 1], floor)
    return np.asarray((xyz[..., 0] + 1j * xyz[..., 2]) / luminance)


def blend(xyz: Array, targets_xyz: Array, matrices: Array) -> Array:
    """Σ wᵢ · Mᵢ · xyz / Σ wᵢ, where wᵢ is 1 over the distance to target i in chromaticity."""
    points = chromaticity(xyz).ravel()
    targets = chromaticity(targets_xyz)
    rows_xyz = xyz.reshape(-1, 3)
    result_xyz = np.empty(rows_xyz.shape)
    for start in range(0, len(rows_xyz), _PIECE):
        piece = slice(start, start + _PIECE)
        distances = np.abs(points[piece, None] - targets)
        weights = 1 / np.maximum(distances, LEAST_DISTANCE)
        shares = weights / weights.sum(1, keepdims=True)
        blended = (shares @ matrices.reshape(-1, 9)).reshape(-1, 3, 3)
        result_xyz[piece] = np.einsum("nij,nj->ni", blended, rows_xyz[piece])
    return result_xyz.reshape(xyz.shape)
