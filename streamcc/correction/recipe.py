"""A balancer's fixed settings, which turn each light into a corrector."""

from dataclasses import dataclass

import numpy as np

from streamcc.color.spaces import Array, from_log_chroma, to_log_chroma
from streamcc.color.transfer import encode
from streamcc.correction import root_profile, tone
from streamcc.correction.balance import balance_matrix, red_from_green
from streamcc.correction.corrector import Chain, Correction, Corrector
from streamcc.correction.profile import Profile
from streamcc.correction.roots import Mapping
from streamcc.errors import FrameError
from streamcc.frame.pixels import Pixels
from streamcc.frame.thumbnail import Thumbnail
from streamcc.settings.names import LOGS


@dataclass
class Recipe:
    """Lights are log chroma. `resting` is the one that needs no removing."""

    strength: float
    whole_profile: Profile | None
    adaptation: str
    restores_red: bool

    def __post_init__(self) -> None:
        self.strength, whole = float(self.strength), self.whole_profile
        self.profile = whole.weakened(self.strength) if whole and self.strength else None
        sightings = whole.sightings if whole else []
        self.whites = np.array([to_log_chroma(seen.white_rgb) for seen in sightings] or [0j])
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

    def corrector(
        self, light: complex, shot: complex, offsets: Array | None, clipped: bool, pixels: Pixels
    ) -> Chain:
        """The corrector for a frame with `shot` gains in it; the last one, if nothing changed."""
        encoding, dtype = pixels.encoding, pixels.layout.dtype
        key = (light, shot, clipped, encoding, dtype)
        if self._last and self._last[0] == key and self._last[1] is offsets:
            return self._last[2]
        transfers = {encoding.transfer, self.profile.transfer} if self.profile else set()
        if self.profile and len(transfers) > 1 and transfers & {"linear", "hlg", "pq", *LOGS}:
            raise FrameError(
                f"the profile was measured on {self.profile.transfer} frames, and these are "
                f"{encoding.transfer}; calibrate the camera in this mode"
            )
        known, mapping = self._blend(light)
        matrix = self._matrix(light + shot, known, encoding.matrix_to_xyz)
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
