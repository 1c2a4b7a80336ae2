"""The 24-patch chart. Patches run in rows from dark skin (1) to black (24)."""

import numpy as np

from streamcc.core.color.difference import D65_XYZ, lab_to_xyz
from streamcc.core.color.spaces import XYZ_TO_CONES, XYZ_TO_SRGB, Array, Bool, adapt
from streamcc.core.settings.names import CHARTS

# X-Rite's L*a*b* under D50, for charts made after and before November 2014.
_LAB = {
    "dark skin": ((37.54, 14.37, 14.92), (37.986, 13.555, 14.059)),
    "light skin": ((64.66, 19.27, 17.5), (65.711, 18.13, 17.81)),
    "blue sky": ((49.32, -3.82, -22.54), (49.927, -4.88, -21.905)),
    "foliage": ((43.46, -12.74, 22.72), (43.139, -13.095, 21.905)),
    "blue flower": ((54.94, 9.61, -24.79), (55.112, 8.844, -25.399)),
    "bluish green": ((70.48, -32.26, -0.37), (70.719, -33.397, -0.199)),
    "orange": ((62.73, 35.83, 56.5), (62.661, 36.067, 57.096)),
    "purplish blue": ((39.43, 10.75, -45.17), (40.02, 10.41, -45.964)),
    "moderate red": ((50.57, 48.64, 16.67), (51.124, 48.239, 16.248)),
    "purple": ((30.1, 22.54, -20.87), (30.325, 22.976, -21.587)),
    "yellow green": ((71.77, -24.13, 58.19), (72.532, -23.709, 57.255)),
    "orange yellow": ((71.51, 18.24, 67.37), (71.941, 19.363, 67.857)),
    "blue": ((28.37, 15.42, -49.8), (28.778, 14.179, -50.297)),
    "green": ((54.38, -39.72, 32.27), (55.261, -38.342, 31.37)),
    "red": ((42.43, 51.05, 28.62), (42.101, 53.378, 28.19)),
    "yellow": ((81.8, 2.67, 80.41), (81.733, 4.039, 79.819)),
    "magenta": ((50.63, 51.28, -14.12), (51.935, 49.986, -14.574)),
    "cyan": ((49.57, -29.71, -28.32), (51.038, -28.631, -28.638)),
    "white": ((95.19, -1.03, 2.93), (96.539, -0.425, 1.186)),
    "light gray": ((81.29, -0.57, 0.44), (81.257, -0.638, -0.335)),
    "gray": ((66.89, -0.75, -0.06), (66.766, -0.734, -0.504)),
    "mid gray": ((50.76, -0.13, 0.14), (50.867, -0.153, -0.27)),
    "dark gray": ((35.63, -0.46, -0.48), (35.656, -0.421, -1.231)),
    "black": ((20.64, 0.07, -0.46), (20.461, -0.079, -0.973)),
}
NAMES = tuple(_LAB)
COLUMNS = 6
ROWS = 4
PATCH_COUNT = COLUMNS * ROWS
GRID_XY = np.array([(patch % COLUMNS, patch // COLUMNS) for patch in range(PATCH_COUNT)], float)
GRAYS = GRID_XY[:, 1] == ROWS - 1  # the bottom row
_D50_XYZ = np.array([0.96422, 1.0, 0.82521])


def lab_d50_to_xyz(lab: Array) -> Array:
    """XYZ under D65, the white of video."""
    d50_to_d65 = adapt(_D50_XYZ, D65_XYZ, XYZ_TO_CONES["bradford"])
    return lab_to_xyz(lab, _D50_XYZ) @ d50_to_d65.T


def published_xyz(era: str = CHARTS[0]) -> Array:
    """The patches under D65."""
    column = CHARTS.index(era)
    lab_d50 = np.array([by_era[column] for by_era in _LAB.values()])
    return lab_d50_to_xyz(lab_d50)


def published_srgb() -> Array:
    """The later chart in linear sRGB, with cyan moved into the gamut."""
    return np.asarray(np.maximum(published_xyz() @ XYZ_TO_SRGB.T, 0))


def describe(patches: Bool) -> str:
    """The numbers and names of the patches that a mask selects."""
    return ", ".join(f"{index + 1} ({NAMES[index]})" for index in np.flatnonzero(patches))
