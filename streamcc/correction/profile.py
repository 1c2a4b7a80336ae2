"""A camera's calibration. Each version of its file has a formula, and a class, of its own."""

from __future__ import annotations

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcc.color.spaces import Array
from streamcc.errors import StreamccError, check_choice
from streamcc.settings.names import TRANSFERS
from streamcc.storage import documents
from streamcc.storage.output import Output

_FORMAT, _NEWEST, _MAX_BYTES = "streamcc-profile", 2, 1 << 20


class Response(NamedTuple):
    """What a profile does near gray under one light: a power, and then a matrix."""

    matrix_rgb: Array
    gamma: float


class Sighting(NamedTuple):
    """The chart under one light, in the camera's linear RGB."""

    white_rgb: Array
    patches_rgb: Array  # all 24, with shading removed; 0 where left out
    response: Response


@dataclass(frozen=True, eq=False)
class Profile:
    """Made by `calibrate` or `Profile.load`. All but `load` and `save` is private."""

    transfer: str
    to_xyz: Array
    reference: str

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Profile:
        """Read a profile of this or any earlier release."""
        from streamcc.correction import n_color_profile, root_profile

        try:
            text = documents.read_text(Path(path), _MAX_BYTES)
        except StreamccError as error:
            if Path(path).suffix.lower() == ".json":
                raise
            raise StreamccError(
                f"{path} is not a profile, the JSON file that `streamcc calibrate` writes"
            ) from error
        try:
            document = json.loads(text)
            documents.check_version(document, _FORMAT, _NEWEST)
            check_choice("transfer", document["transfer"], TRANSFERS)
            to_xyz = invertible(documents.numbers(document, "rgb_to_xyz", (3, 3)))
            read = n_color_profile.read if document["version"] == 1 else root_profile.read
            return read(document, document["transfer"], to_xyz, str(document["reference"]))
        except KeyError as error:
            problem = f"{error} is missing"
        except (StreamccError, ValueError, TypeError, OverflowError, RecursionError) as error:
            problem = str(error)
        raise StreamccError(f"{path} is not a usable profile: {problem}")

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the profile as JSON."""
        space = {"reference": self.reference, "transfer": self.transfer, "rgb_to_xyz": self.to_xyz}
        document = {"format": _FORMAT, "version": None, **space, **self._document()}
        text = json.dumps(document, indent=2, default=np.ndarray.tolist)
        # One line for each colour or matrix row.
        text = re.sub(r"\[[-+.,e\d\s]*\]", lambda row: json.dumps(json.loads(row[0])), text)
        with Output(Path(path), overwrite) as temporary:
            temporary.write_text(text + "\n", encoding="utf-8")

    def _document(self) -> dict[str, Any]:
        raise NotImplementedError

    @property
    def sightings(self) -> list[Sighting]:
        """One for each light."""
        raise NotImplementedError

    @property
    def patches_rgb(self) -> Array:
        """Under the first light."""
        return self.sightings[0].patches_rgb

    def exact(self, linear_rgb: Array) -> Array:
        """The formula in float64, under the first light."""
        raise NotImplementedError

    def weakened(self, strength: float) -> Profile:
        """Moved toward one that changes nothing."""
        raise NotImplementedError


ProfileLike = Profile | str | os.PathLike[str]


def loaded(profile: ProfileLike | None) -> Profile | None:
    """The profile, read from its file if need be."""
    return profile if profile is None or isinstance(profile, Profile) else Profile.load(profile)


def apply(profile: Profile, linear_rgb: Array) -> Array:
    """From linear RGB to linear RGB."""
    return profile.exact(linear_rgb)


def invertible(matrix: Array) -> Array:
    """A stored matrix, checked."""
    if not np.linalg.cond(matrix) < 1e6:
        raise ValueError("one of its matrices has no inverse")
    return matrix
