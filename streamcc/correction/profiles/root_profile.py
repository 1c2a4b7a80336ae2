"""Profiles of version 2: a mapping for each light, blended by chromaticity."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from streamcc.core.color.spaces import DEGREE, Array, to_log_chroma
from streamcc.correction.profiles import roots
from streamcc.correction.profiles.profile import CalibratedLight, Profile, Response, invertible
from streamcc.correction.profiles.roots import Mapping
from streamcc.formats.documents import numbers

MOST_LIGHTS = 16
_REACH = 1.0 * DEGREE  # of a light that lies between others


def shares(whites: Array, light: complex) -> Array:
    """Each calibrated light's part in this one; all are log chroma.

    The two lights that are furthest apart blend along their line. Each of the rest takes over only
    nearby, as a tube can have nearly the colour of a black body and quite another spectrum.
    """
    if len(whites) == 1:
        return np.ones(1)
    first, last = divmod(int(np.abs(whites - whites[:, None]).argmax()), len(whites))
    line = whites[last] - whites[first] or 1.0
    aside = ((whites - whites[first]) * (abs(line) / line)).imag
    square = np.abs(whites - light) ** 2 / (_REACH**2 + (0.4 * aside) ** 2) + 1e-12
    parts = 1 / (square * (1 + square))
    along = min(max(((light - whites[first]) / line).real, 0), 1)
    parts[first] += 1 - along
    parts[last] += along
    return np.asarray(parts / parts.sum())


@dataclass(frozen=True, eq=False)
class RootProfile(Profile, version=2):
    """Each part of `mappings`, and `seen_rgb`, has a row for each light."""

    mappings: Mapping
    seen_rgb: Array

    @cached_property
    def whites(self) -> Array:
        """The lights, in log chroma."""
        return np.array([to_log_chroma(1 / gains) for gains in self.mappings.gains_rgb])

    def blended(self, parts: Array) -> Mapping:
        """One mapping from these `shares`."""
        gains, curves, terms, reserves = self.mappings
        # The terms undo the gains' exposure, so both must take the same mean of it.
        exposures = np.log(gains).mean(1)
        weights = parts * np.exp(exposures - parts @ exposures)
        blend = (weights @ terms.reshape(-1, 18)).reshape(3, 6)
        return Mapping(np.exp(parts @ np.log(gains)), parts @ curves, blend, parts @ reserves)

    @cached_property
    def first(self) -> Mapping:
        """The first light's."""
        return Mapping(*(part[0] for part in self.mappings))

    def exact(self, linear_rgb: Array) -> Array:
        return exact(self.first, linear_rgb)

    @cached_property
    def lights(self) -> list[CalibratedLight]:  # type: ignore[override]
        found = []
        for gains, curve, terms, _, seen in zip(*self.mappings, self.seen_rgb, strict=True):
            gamma = 1 + roots.CURVE_CENTRE * float(curve[0])  # the slope of the curve, in logs
            response = Response(roots.near_gray(terms) * gains**gamma, gamma)
            found.append(CalibratedLight(gains.min() / gains, seen, response))
        return found

    def weakened(self, strength: float) -> "RootProfile":
        gains, curves, terms, reserves = self.mappings
        level = np.exp(np.log(gains).mean(1, keepdims=True))
        plain = np.eye(3, 6) / level[..., None]
        parts = level * (gains / level) ** strength, curves * strength
        return replace(self, mappings=Mapping(*parts, plain + strength * (terms - plain), reserves))

    @classmethod
    def from_document(
        cls, document: dict[str, Any], transfer: str, to_xyz: Array, reference: str
    ) -> Profile:
        if not (isinstance(lights := document["lights"], list) and 1 <= len(lights) <= MOST_LIGHTS):
            raise ValueError(f"it needs 1 to {MOST_LIGHTS} lights")
        limits = {
            "gains_rgb": ((3,), 1e-3, 1e6),
            "curve": ((3,), -50, 50),
            "terms": ((3, 6), -1e3, 1e3),
            "reserve": ((), 0, 1),
            "patches_rgb": ((24, 3), 0, 1e6),
        }
        *parts, seen = (np.stack([numbers(x, key, *limits[key]) for x in lights]) for key in limits)
        mappings = Mapping(*parts)
        ramp = np.linspace(0, 1, 50)[:, None]
        if not (np.diff(roots.toned(ramp, mappings.curve), axis=1) > 0).all():
            raise ValueError("one of its curves does not rise")
        for terms in mappings.terms:
            invertible(roots.near_gray(terms))
        return cls(transfer, to_xyz, reference, mappings, seen)

    def _document(self) -> dict[str, Any]:
        keys = *Mapping._fields, "patches_rgb"
        rows = zip(*self.mappings, self.seen_rgb, strict=True)
        return {"version": 2, "lights": [dict(zip(keys, row, strict=True)) for row in rows]}


def exact(mapping: Mapping, linear_rgb: Array) -> Array:
    """The formula in float64."""
    flat = np.reshape(linear_rgb, (-1, 3))
    return roots.in_gamut(roots.unbounded(mapping, flat), flat).reshape(np.shape(linear_rgb))
