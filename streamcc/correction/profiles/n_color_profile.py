"""Profiles of version 1: a power, flare, a matrix and n-colour balancing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from streamcc.core.color.spaces import Array
from streamcc.core.color.transfer import bend
from streamcc.core.errors import check_choice
from streamcc.core.settings.names import CONE_SPACES, N_COLOR_METHODS
from streamcc.correction.profiles import n_color
from streamcc.correction.profiles.profile import CalibratedLight, Profile, Response, invertible
from streamcc.formats.documents import numbers

_PLAIN = ("method", "adaptation", "white_rgb", "gamma", "flare_rgb", "matrix_rgb")


@dataclass(frozen=True, eq=False)
class NColorProfile(Profile, version=1):
    """For one light."""

    white_rgb: Array
    gamma: float
    flare_rgb: Array
    matrix_rgb: Array
    targets: tuple[int, ...]  # patch numbers, from 1
    measured_xyz: Array  # of each target, after gamma, flare and matrix
    reference_xyz: Array
    matrices_xyz: Array
    method: str
    adaptation: str
    seen_rgb: Array

    def exact(self, linear_rgb: Array) -> Array:
        return self.blend(np.maximum(bend(linear_rgb, self.gamma) - self.flare_rgb, 0))

    def blend(self, rgb: Array) -> Array:
        """What follows the gamma and flare: the matrix, then n-colour balancing."""
        xyz = rgb @ (self.to_xyz @ self.matrix_rgb).T
        xyz = n_color.blend(xyz, self.measured_xyz, self.matrices_xyz)
        return np.asarray(xyz @ np.linalg.inv(self.to_xyz).T)

    @cached_property
    def base(self) -> Array:
        """The one matrix that does to the calibration's white what `blend` does."""
        to_xyz = self.to_xyz @ self.matrix_rgb
        white = n_color.chromaticity(to_xyz @ bend(self.white_rgb, self.gamma))
        weights = 1 / np.maximum(np.abs(n_color.chromaticity(self.measured_xyz) - white), 1e-14)
        blended = np.tensordot(weights / weights.sum(), self.matrices_xyz, 1)
        return np.asarray(np.linalg.solve(self.to_xyz, blended @ to_xyz))

    @property
    def lights(self) -> list[CalibratedLight]:
        return [CalibratedLight(self.white_rgb, self.seen_rgb, Response(self.base, self.gamma))]

    def weakened(self, strength: float) -> "NColorProfile":
        matrix = np.eye(3) + strength * (self.matrix_rgb - np.eye(3))
        moved = self.to_xyz @ matrix @ np.linalg.inv(self.to_xyz @ self.matrix_rgb)
        return replace(
            self,
            gamma=self.gamma**strength,
            flare_rgb=self.flare_rgb * strength,
            matrix_rgb=matrix,
            measured_xyz=self.measured_xyz @ moved.T,
            matrices_xyz=np.eye(3) + strength * (self.matrices_xyz - np.eye(3)),
        )

    @classmethod
    def from_document(
        cls, document: dict[str, Any], transfer: str, to_xyz: Array, reference: str
    ) -> Profile:
        choices = {"method": N_COLOR_METHODS, "adaptation": CONE_SPACES}
        for key, names in {**choices, "weighting": (n_color.WEIGHTING,)}.items():
            check_choice(key, document[key], names)
        if not (isinstance(targets := document["targets"], list) and 1 <= len(targets) <= 24):
            raise ValueError("it needs 1 to 24 targets")
        profile = cls(
            transfer,
            to_xyz,
            reference,
            numbers(document, "white_rgb", (3,), 1e-6),
            float(numbers(document, "gamma", (), 0.2, 5)),
            numbers(document, "flare_rgb", (3,), -1, 1),
            invertible(numbers(document, "matrix_rgb", (3, 3))),
            tuple(int(numbers(target, "patch", (), 1, 24)) for target in targets),
            np.stack([numbers(target, "measured_xyz", (3,)) for target in targets]),
            np.stack([numbers(target, "reference_xyz", (3,)) for target in targets]),
            np.stack([invertible(numbers(target, "matrix_xyz", (3, 3))) for target in targets]),
            document["method"],
            document["adaptation"],
            numbers(document, "patches_rgb", (24, 3), 0),
        )
        mapped = np.einsum("nij,nj->ni", profile.matrices_xyz, profile.measured_xyz)
        if not np.allclose(mapped, profile.reference_xyz, rtol=1e-3, atol=1e-6):
            raise ValueError("its matrices do not take its targets to their references")
        return profile

    def _document(self) -> dict[str, Any]:
        keys = ("patch", "measured_xyz", "reference_xyz", "matrix_xyz")
        columns = self.targets, self.measured_xyz, self.reference_xyz, self.matrices_xyz
        return {
            "version": 1,
            "weighting": n_color.WEIGHTING,
            **{key: getattr(self, key) for key in _PLAIN},
            "targets": [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)],
            "patches_rgb": self.seen_rgb,
        }
