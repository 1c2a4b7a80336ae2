"""A camera's calibration, its exact formula, and its file."""

from __future__ import annotations

import json
import os
import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from streamcc.color.spaces import Array
from streamcc.color.transfer import bend
from streamcc.correction import n_color
from streamcc.errors import StreamccError, check_choice
from streamcc.settings.names import CONE_SPACES, METHODS, TRANSFERS
from streamcc.storage import documents
from streamcc.storage.output import Output

_FORMAT, _VERSION, _MAX_BYTES = "streamcc-profile", 1, 1 << 20


@dataclass(frozen=True, eq=False)
class Profile:
    """Made by `calibrate` or `Profile.load`. Its fields are private; its file is documented."""

    transfer: str
    to_xyz: Array
    white_rgb: Array  # the light at calibration, linear
    gamma: float
    flare_rgb: Array
    matrix_rgb: Array
    targets: tuple[int, ...]  # patch numbers, from 1
    measured_xyz: Array  # of each target, after gamma, flare and matrix
    reference_xyz: Array
    matrices_xyz: Array
    method: str
    adaptation: str
    reference: str
    patches_rgb: Array  # all 24 as the camera saw them, linear; 0 where left out

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Profile:
        """Read a profile of this or any earlier release."""
        text = documents.read_text(Path(path), _MAX_BYTES)
        try:
            document = json.loads(text)
            documents.check_version(document, _FORMAT, _VERSION)
            return _from_document(document)
        except KeyError as error:
            problem = f"{error} is missing"
        except (StreamccError, ValueError, TypeError, OverflowError, RecursionError) as error:
            problem = str(error)
        raise StreamccError(f"{path} is not a usable profile: {problem}")

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the profile as JSON."""
        text = json.dumps(_to_document(self), indent=2, default=np.ndarray.tolist)
        # One line for each colour or matrix row.
        text = re.sub(r"\[[^\[\]{}\"]*\]", lambda row: json.dumps(json.loads(row[0])), text)
        with Output(Path(path), overwrite) as temporary:
            temporary.write_text(text + "\n", encoding="utf-8")


ProfileLike = Profile | str | os.PathLike[str]


def loaded(profile: ProfileLike | None) -> Profile | None:
    """The profile, read from its file if need be."""
    return profile if profile is None or isinstance(profile, Profile) else Profile.load(profile)


def apply(profile: Profile, linear_rgb: Array) -> Array:
    """The exact formula, from linear RGB to linear RGB."""
    lit = np.maximum(bend(linear_rgb, profile.gamma) - profile.flare_rgb, 0)
    return Linearised(profile).blend(lit)


@dataclass(frozen=True, eq=False)
class Linearised:
    """The part of a profile that follows its gamma and flare."""

    profile: Profile

    def blend(self, rgb: Array) -> Array:
        """The matrix, then n-colour balancing."""
        p = self.profile
        xyz = n_color.blend(rgb @ (p.to_xyz @ p.matrix_rgb).T, p.measured_xyz, p.matrices_xyz)
        return np.asarray(xyz @ np.linalg.inv(p.to_xyz).T)

    @cached_property
    def base(self) -> Array:
        """The one matrix that does to the calibration's white what `blend` does."""
        p = self.profile
        to_xyz = p.to_xyz @ p.matrix_rgb
        white = n_color.chromaticity(to_xyz @ bend(p.white_rgb, p.gamma))
        weights = 1 / np.maximum(np.abs(n_color.chromaticity(p.measured_xyz) - white), 1e-14)
        blended = np.tensordot(weights / weights.sum(), p.matrices_xyz, 1)
        return np.asarray(np.linalg.solve(p.to_xyz, blended @ to_xyz))


def weakened(profile: Profile, strength: float) -> Profile:
    """The profile, moved toward one that changes nothing."""
    if strength == 1:
        return profile
    matrix = np.eye(3) + strength * (profile.matrix_rgb - np.eye(3))
    moved = profile.to_xyz @ matrix @ np.linalg.inv(profile.to_xyz @ profile.matrix_rgb)
    return replace(
        profile,
        gamma=profile.gamma**strength,
        flare_rgb=profile.flare_rgb * strength,
        matrix_rgb=matrix,
        measured_xyz=profile.measured_xyz @ moved.T,
        matrices_xyz=np.eye(3) + strength * (profile.matrices_xyz - np.eye(3)),
    )


def _to_document(p: Profile) -> dict[str, Any]:
    rows = zip(p.targets, p.measured_xyz, p.reference_xyz, p.matrices_xyz, strict=True)
    keys = ("patch", "measured_xyz", "reference_xyz", "matrix_xyz")
    return {
        "format": _FORMAT,
        "version": _VERSION,
        "method": p.method,
        "adaptation": p.adaptation,
        "reference": p.reference,
        "weighting": n_color.WEIGHTING,
        "transfer": p.transfer,
        "rgb_to_xyz": p.to_xyz,
        "white_rgb": p.white_rgb,
        "gamma": p.gamma,
        "flare_rgb": p.flare_rgb,
        "matrix_rgb": p.matrix_rgb,
        "targets": [dict(zip(keys, row, strict=True)) for row in rows],
        "patches_rgb": p.patches_rgb,
    }


def _from_document(document: dict[str, Any]) -> Profile:
    numbers, targets = documents.numbers, document["targets"]
    choices = {"method": METHODS, "adaptation": CONE_SPACES, "transfer": TRANSFERS}
    for key, names in {**choices, "weighting": (n_color.WEIGHTING,)}.items():
        check_choice(key, document[key], names)
    if not (isinstance(targets, list) and 1 <= len(targets) <= 24):
        raise ValueError("it needs 1 to 24 targets")
    profile = Profile(
        document["transfer"],
        numbers(document, "rgb_to_xyz", (3, 3)),
        numbers(document, "white_rgb", (3,), 1e-6),
        float(numbers(document, "gamma", (), 0.2, 5)),
        numbers(document, "flare_rgb", (3,), -1, 1),
        numbers(document, "matrix_rgb", (3, 3)),
        tuple(int(numbers(target, "patch", (), 1, 24)) for target in targets),
        np.stack([numbers(target, "measured_xyz", (3,)) for target in targets]),
        np.stack([numbers(target, "reference_xyz", (3,)) for target in targets]),
        np.stack([numbers(target, "matrix_xyz", (3, 3)) for target in targets]),
        document["method"],
        document["adaptation"],
        str(document["reference"]),
        numbers(document, "patches_rgb", (24, 3), 0),
    )
    for matrix in (profile.to_xyz, profile.matrix_rgb, *profile.matrices_xyz):
        if not np.linalg.cond(matrix) < 1e6:
            raise ValueError("one of its matrices has no inverse")
    mapped = np.einsum("nij,nj->ni", profile.matrices_xyz, profile.measured_xyz)
    if not np.allclose(mapped, profile.reference_xyz, rtol=1e-3, atol=1e-6):
        raise ValueError("its matrices do not take its targets to their references")
    return profile
