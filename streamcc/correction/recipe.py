"""A balancer's fixed settings, which turn each light into a corrector."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcc.core.color.spaces import Array, from_log_chroma, to_log_chroma
from streamcc.core.color.transfer import encode
from streamcc.core.errors import FrameError
from streamcc.core.frame.pixels import Pixels
from streamcc.core.frame.thumbnail import Thumbnail
from streamcc.core.settings.names import LOGS
from streamcc.correction import tone
from streamcc.correction.balance import balance_matrix, red_from_green
from streamcc.correction.corrector import Chain, Correction, Corrector
from streamcc.correction.profiles import root_profile
from streamcc.correction.profiles.profile import Profile
from streamcc.correction.profiles.roots import Mapping


class Removal(NamedTuple):
    """What to take out of one frame. Lights are log chroma."""

    light: complex
    applied: complex = 0j  # the camera's own gains, which have done a part of the work
    clipped: bool = True  # False once float data has run past white
    tone_offsets: Array | None = None


@dataclass
class Recipe:
    """Lights are log chroma. `resting` is the one that needs no removing."""

    strength: float
    whole_profile: Profile | None
    adaptation: str
    restores_red: bool

    def __post_init__(self) -> None:
        self.strength = float(self.strength)
        whole = self.whole_profile
        self.profile = whole.weakened(self.strength) if whole and self.strength else None
        lights = whole.lights if whole else []
        self.whites = np.array([to_log_chroma(seen.white_rgb) for seen in lights] or [0j])
        self.resting = complex(self.whites[0])
        self._last: tuple[tuple[object, ...], Array | None, Chain] | None = None

    def _blend(self, light: complex) -> tuple[complex, Mapping | None]:
        """The nearest light that the profile knows, and what it does there."""
        if not isinstance(self.profile, root_profile.RootProfile):
            return self.resting, None
        parts = root_profile.shares(self.whites, light)
        return complex(parts @ self.whites), self.profile.blended(parts)

    def _matrix(self, light: complex, known: complex, to_xyz: tuple[float, ...]) -> Array:
        change = (light - known) * self.strength
        if abs(change) < 1e-9:
            return np.eye(3)
        source, target = (from_log_chroma(known + c) for c in (change, 0))
        if self.restores_red:
            mix = red_from_green(source / target)
            return balance_matrix(mix @ source, target, to_xyz, self.adaptation) @ mix
        return balance_matrix(source, target, to_xyz, self.adaptation)

    def tone_offsets(self, thumbnail: Thumbnail, light: complex) -> Array | None:
        """The casts that remain in each tone once the light and the profile are applied."""
        rgb = thumbnail.linear_rgb[thumbnail.valid].astype(float)
        known, mapping = self._blend(light)
        rgb = rgb @ self._matrix(light, known, tuple(thumbnail.to_xyz.flat)).T
        if self.profile:
            rgb = root_profile.exact(mapping, rgb) if mapping else self.profile.exact(rgb)
        return tone.measure(255 * encode(rgb.clip(0, 1), thumbnail.transfer))

    def corrector(self, removal: Removal, pixels: Pixels) -> Chain:
        """The corrector for a frame; the last one, if nothing changed."""
        if not pixels.layout.color:
            return Chain([])
        light, applied, clipped, offsets = removal
        clipped = clipped or not pixels.may_pass_white
        encoding = pixels.encoding
        dtype = pixels.layout.dtype
        key = (light, applied, clipped, encoding, dtype)
        last = self._last  # read once, since a sink's thread may be here too
        if last and last[0] == key and last[1] is offsets:
            return last[2]
        transfers = {encoding.transfer, self.profile.transfer} if self.profile else set()
        if self.profile and len(transfers) > 1 and transfers & {"linear", "hlg", "pq", *LOGS}:
            raise FrameError(
                f"the profile was measured on {self.profile.transfer} frames, and these are "
                f"{encoding.transfer}; calibrate the camera in this mode"
            )
        known, mapping = self._blend(light)
        matrix = self._matrix(light + applied, known, encoding.matrix_to_xyz)
        scaled = None if offsets is None else offsets * self.strength
        if self.profile and (not mapping or (len(self.whites) == 1 and dtype == "u1")):
            steps = [  # the profile has a pass of its own, whose tables do not depend on the light
                Correction(matrix, None, None, clipped),
                Correction(np.eye(3), self.profile, scaled, clipped),
            ]
        else:
            steps = [Correction(matrix, None, scaled, clipped, mapping)]
        corrector = Chain([Corrector(step, encoding, dtype) for step in steps])
        self._last = key, offsets, corrector
        return corrector
