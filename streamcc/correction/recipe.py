"""A balancer's fixed settings, which turn each light into a corrector."""

from dataclasses import dataclass

import numpy as np

from streamcc.color.spaces import Array, from_log_chroma, to_log_chroma
from streamcc.color.transfer import encode
from streamcc.correction import profile as profiles
from streamcc.correction import tone
from streamcc.correction.balance import balance_matrix, red_from_green
from streamcc.correction.corrector import Chain, Correction, Corrector
from streamcc.errors import FrameError
from streamcc.frame.pixels import Pixels
from streamcc.frame.thumbnail import Thumbnail
from streamcc.settings.names import LOGS


@dataclass
class Recipe:
    """Lights are log chroma. `resting` is the one that needs no removing."""

    strength: float
    whole_profile: profiles.Profile | None
    adaptation: str
    restores_red: bool

    def __post_init__(self) -> None:
        self.strength, whole = float(self.strength), self.whole_profile
        self.profile = profiles.weakened(whole, self.strength) if whole and self.strength else None
        self.resting = to_log_chroma(whole.white_rgb) if whole else 0j
        self._last: tuple[tuple[object, ...], Array | None, Chain] | None = None

    def _matrix(self, light: complex, to_xyz: tuple[float, ...]) -> Array:
        change = (light - self.resting) * self.strength
        if abs(change) < 1e-9:
            return np.eye(3)
        source, target = (from_log_chroma(self.resting + c) for c in (change, 0))
        if self.restores_red:
            mix = red_from_green(source / target)
            return balance_matrix(mix @ source, target, to_xyz, self.adaptation) @ mix
        return balance_matrix(source, target, to_xyz, self.adaptation)

    def tone_offsets(self, thumbnail: Thumbnail, light: complex) -> Array | None:
        """The casts that remain in each tone once the light and the profile are applied."""
        rgb = thumbnail.linear_rgb[thumbnail.valid].astype(float)
        rgb = rgb @ self._matrix(light, tuple(thumbnail.to_xyz.flat)).T
        rgb = profiles.apply(self.profile, rgb) if self.profile else rgb
        return tone.measure(255 * encode(rgb.clip(0, 1), thumbnail.transfer))

    def corrector(
        self, light: complex, offsets: Array | None, clipped: bool, pixels: Pixels
    ) -> Chain:
        """The corrector for one frame; the last one, while nothing has changed."""
        encoding, dtype = pixels.encoding, pixels.layout.dtype
        key = (light, clipped, encoding, dtype)
        if self._last and self._last[0] == key and self._last[1] is offsets:
            return self._last[2]
        transfers = {encoding.transfer, self.profile.transfer} if self.profile else set()
        if self.profile and len(transfers) > 1 and transfers & {"linear", "hlg", "pq", *LOGS}:
            raise FrameError(
                f"the profile was measured on {self.profile.transfer} frames, and these are "
                f"{encoding.transfer}; calibrate the camera in this mode"
            )
        matrix = self._matrix(light, encoding.matrix_to_xyz)
        scaled = None if offsets is None else offsets * self.strength
        steps = [Correction(matrix, None, None if self.profile else scaled, clipped)]
        if self.profile:  # in a pass of its own, whose tables do not depend on the light
            steps.append(Correction(np.eye(3), self.profile, scaled, clipped))
        corrector = Chain([Corrector(step, encoding, dtype) for step in steps])
        self._last = key, offsets, corrector
        return corrector
