"""The values that settings take."""

ESTIMATORS = (
    "auto",
    "pca",
    "planck",
    "block",
    "gray-world",
    "white-patch",
    "shades-of-gray",
    "gray-edge",
)
UNDERWATER = "underwater"  # an estimator too, but no method for light in air
CONE_SPACES = ("von-kries", "bradford", "cat16", "xyz")
ADAPTATIONS = (*CONE_SPACES, "gains", "camera")
SMOOTHERS = ("adaptive", "exponential")
# Each camera's log curve, and the gamut that it is usually recorded in.
LOGS = {
    "slog3": "sgamut3cine",
    "vlog": "vgamut",
    "clog3": "cinemagamut",
    "applelog": "bt2020",
    "dlog": "dgamut",
    "logc3": "awg3",
}
TRANSFERS = ("srgb", "linear", "gamma22", "gamma24", "gamma28", "hlg", "pq", *LOGS)
PRIMARIES = tuple(
    dict.fromkeys(("bt709", "bt470bg", "smpte170m", "bt2020", "p3", "sgamut3", *LOGS.values()))
)
# Each YUV layout of an array, and FFmpeg's name for it.
YUV_LAYOUTS = {
    "nv12": "nv12",
    "nv21": "nv21",
    "i420": "yuv420p",
    "yuyv": "yuyv422",
    "uyvy": "uyvy422",
}
MOSAICS = tuple(f"bayer_{sites}" for sites in ("rggb", "bggr", "grbg", "gbrg"))
LAYOUTS = (*MOSAICS, *YUV_LAYOUTS)
MATRICES = ("bt601", "bt709", "bt2020")
RANGES = ("limited", "full")
COLORCHECKERS = ("after-2014", "before-2014")
SPYDERCHECKR = "spydercheckr24"
CHARTS = (*COLORCHECKERS, SPYDERCHECKR)
N_COLOR_METHODS = ("n-color", "matrix", "both")
METHODS = ("cautious", *N_COLOR_METHODS)
KELVIN_RANGE = (1500.0, 25000.0)
NEUTRAL_KELVIN = 6504.0  # D65
TINT_LIMIT = 100
MOST_WARMTH = 100  # mireds
PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower")
