"""Cameras and lamps: simulated from measured spectra, or read from camera modules' tuning."""

import json
from pathlib import Path
from typing import NamedTuple

import colour
import numpy as np

from streamcc.core.color.spaces import XYZ_TO_SRGB, Array
from training import curves

SHAPE = colour.SpectralShape(380, 780, 5)
PRESET_MIREDS = np.linspace(90, 430, 69)


class Simulation(NamedTuple):
    srgb_to_raw: Array  # camera, lamp, 3, 3: a surface's colour to the sensor's response
    raw_to_srgb: Array  # camera, 3, 3: for balanced values; keeps white
    raw_to_xyz: Array  # camera, 3, 3
    preset_raw: Array  # camera, preset, 3: the response to each of PRESET_MIREDS
    preset_xyz: Array  # preset, 3
    surface_srgb: Array  # surface, 3
    skin_srgb: Array  # person, 3; the darkest first
    module_raw: Array  # camera module, preset, 3: its white at each of PRESET_MIREDS
    module_to_srgb: Array  # camera module, preset, 3, 3: the matrix that it uses there
    tone_curves: Array  # of those modules, as `curves.py` holds them


def read_spectra(path: Path) -> Array:
    """The columns of a rawtoaces file, by wavelength."""
    table = json.loads(path.read_text())["spectral_data"]["data"]["main"]
    return np.array([table[str(int(nm))] for nm in SHAPE.wavelengths], float)


def read_skin(path: Path) -> Array:
    """Each person's reflectance, by wavelength."""
    nm, *people = np.loadtxt(path, delimiter=",", skiprows=1).T
    return np.array([np.interp(SHAPE.wavelengths, nm, person) for person in people])


def lamp(name: str) -> Array:
    """The spectrum of a CIE illuminant."""
    return np.asarray(colour.SDS_ILLUMINANTS[name].copy().align(SHAPE).values)


def observer() -> Array:
    """The CIE 1931 colour-matching functions."""
    return np.asarray(
        colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"].copy().align(SHAPE).values
    )


def _thermal(mired: float) -> Array:
    if mired > 205:
        return np.asarray(colour.sd_blackbody(1e6 / mired, SHAPE).values)
    daylight = colour.sd_CIE_illuminant_D_series(colour.temperature.CCT_to_xy_CIE_D(1e6 / mired))
    return np.asarray(daylight.align(SHAPE).values)


def _fit_keeping_white(source: Array, target: Array) -> Array:
    matrix = np.linalg.lstsq(source, target, rcond=None)[0].T
    return np.asarray(matrix + (1 - matrix.sum(1, keepdims=True)) / 3)


def _modules(data: Path) -> tuple[Array, Array]:
    """The white and the matrix of each Raspberry Pi camera, at each of PRESET_MIREDS."""
    sensors = json.loads((data / "cameras/raspberry-pi.json").read_text())["sensors"]
    whites = []
    matrices = []
    for sensor in sensors.values():
        kelvin, red, blue = np.transpose(sensor["whites"])
        # A straight line in log chroma reaches beyond the lamps that were measured.
        log_red = np.polyval(np.polyfit(1e6 / kelvin, np.log(red), 1), PRESET_MIREDS)
        log_blue = np.polyval(np.polyfit(1e6 / kelvin, np.log(blue), 1), PRESET_MIREDS)
        whites.append(np.exp(np.column_stack([log_red, np.zeros_like(log_red), log_blue])))
        mireds = 1e6 / np.array(list(sensor["matrices"]), float)
        nearest = np.abs(PRESET_MIREDS[:, None] - mireds).argmin(1)
        chosen = np.array(list(sensor["matrices"].values()))[nearest]
        matrices.append(chosen / chosen.sum(2, keepdims=True))
    return np.array(whites), np.array(matrices)


def simulate(data: Path) -> Simulation:
    """Every camera in `spectra/` under daylight, incandescent, fluorescent and LED lamps."""
    surfaces = read_spectra(data / "spectra/reflectances.json").T
    sensors = [read_spectra(path) for path in sorted((data / "spectra/cameras").glob("*.json"))]
    presets = np.stack([_thermal(mired) for mired in PRESET_MIREDS])
    presets /= presets @ observer()[:, 1:2]
    artificial = [name for name in colour.SDS_ILLUMINANTS if name.startswith(("FL", "LED"))]
    lamps = [lamp("D65"), *presets[2:62], *map(lamp, artificial)]

    def balanced(sensor: Array, light: Array) -> Array:
        return np.asarray((surfaces * light) @ sensor / (light @ sensor))

    white_xyz = lamps[0] @ observer()
    surface_srgb = (balanced(observer(), lamps[0]) * white_xyz / white_xyz[1]) @ XYZ_TO_SRGB.T
    skin_xyz = (read_skin(data / "spectra/skin.csv") * lamps[0]) @ observer() / white_xyz[1]
    srgb_to_raw = np.array(
        [
            [
                (light @ sensor / (light @ sensor)[1])[:, None]
                * _fit_keeping_white(surface_srgb, balanced(sensor, light))
                for light in lamps
            ]
            for sensor in sensors
        ]
    )
    daylight = srgb_to_raw[:, 0]
    return Simulation(
        srgb_to_raw,
        np.linalg.inv(daylight / daylight.sum(2, keepdims=True)),
        np.linalg.inv(daylight @ XYZ_TO_SRGB),
        np.stack([presets @ sensor for sensor in sensors]),
        presets @ observer(),
        surface_srgb.clip(0.005),
        skin_xyz[skin_xyz[:, 1].argsort()] @ XYZ_TO_SRGB.T,
        *_modules(data),
        curves.measured(data),
    )
