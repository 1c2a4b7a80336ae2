"""n-colour balancing (Akazawa, Kinoshita and Kiya 2021), in XYZ."""

import numpy as np

from streamcc.core.color.spaces import XYZ_TO_CONES, Array, adapt

WEIGHTING = "inverse distance in (X/Y, Z/Y)"


def target_matrices(measured_xyz: Array, reference_xyz: Array, adaptation: str) -> Array:
    """For each target, the adaptation that takes it to its reference."""
    pairs = zip(measured_xyz, reference_xyz, strict=True)
    return np.stack([adapt(seen, wanted, XYZ_TO_CONES[adaptation]) for seen, wanted in pairs])


def chromaticity(xyz: Array) -> Array:
    """X/Y + iZ/Y. Y has a floor, since black has no chromaticity."""
    y = np.maximum(xyz[..., 1], 1e-3 * np.abs(xyz).sum(-1) + 1e-30)
    return np.asarray((xyz[..., 0] + 1j * xyz[..., 2]) / y)


def blend(xyz: Array, targets_xyz: Array, matrices: Array) -> Array:
    """Each colour through the targets' matrices, weighted by its nearness to each target."""
    points = chromaticity(xyz).ravel()
    flat = xyz.reshape(-1, 3)
    result = np.empty(flat.shape)
    targets = chromaticity(targets_xyz)
    for start in range(0, len(flat), 4096):  # in pieces that stay in the cache
        part = slice(start, start + 4096)
        weights = 1 / np.maximum(np.abs(points[part, None] - targets), 1e-14)
        blended = (weights / weights.sum(1, keepdims=True)) @ matrices.reshape(-1, 9)
        result[part] = np.einsum("nij,nj->ni", blended.reshape(-1, 3, 3), flat[part])
    return result.reshape(xyz.shape)
