"""Raw charts, cameras' own curves, charts of other makes, and profiles as plain numbers."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from streamcc import Profile, StreamccError, WhiteBalancer, calibrate
from tests.calibration.test_calibration import CORNERS, error
from tests.helpers import (
    LAMP,
    camera,
    chart_picture,
    chart_srgb,
    colour,
    delta_e,
    encoded,
    linear,
    mosaic,
)

MIXING = np.array([[0.75, 0.2, 0.05], [0.12, 0.75, 0.13], [0.04, 0.21, 0.75]])
SENSOR = np.array([0.6, 1, 0.5])
TWELVE_BITS = {"layout": "bayer_rggb", "black_level": 256, "white_level": 4095}
TWELVE_BIT_FLAGS = ["--layout", "bayer_rggb", "--black-level", 256, "--white-level", 4095]
OTHER_COLORS = np.random.default_rng(1).uniform(0.05, 0.6, (60, 3))


def sensed(colors, light=SENSOR):
    return 0.85 * (colors @ MIXING.T).clip(0) * light


def drawn(colors, columns=6, pitch=70):
    """A chart in linear light, and the centres of its corner patches."""
    rows = len(colors) // columns
    picture = np.full((pitch * (rows + 3), pitch * (columns + 3), 3), 0.2) * colors.mean(0)
    picture[pitch : -pitch - pitch // 4, pitch : -pitch - pitch // 4] *= 0.1
    centres = pitch * (np.stack(np.divmod(np.arange(len(colors)), columns), 1) + 2) - pitch // 8
    half = int(0.41 * pitch)
    for (y, x), color in zip(centres, colors, strict=True):
        picture[y - half : y + half, x - half : x + half] = color
    return picture, centres[[0, columns - 1, -1, -columns], ::-1].ravel().tolist()


def in_bytes(unit):
    noise = np.random.default_rng(0).normal(0, 1, unit.shape)
    return np.rint(255 * unit + noise).clip(0, 255).astype("u1")


def twelve_bits(picture):
    noise = np.random.default_rng(0).normal(0, 3, picture.shape)
    return np.rint(256 + 3839 * picture + noise).astype("u2")


def lab_of(colors):
    d50 = np.array([0.3457, 0.3585])
    return colour.XYZ_to_Lab(colour.RGB_to_XYZ(colors, "sRGB", d50, "Bradford"), d50)


def at_exposure_of(wanted, result):
    return result * wanted[:, 1].sum() / result[:, 1].sum()


RAW_CHART, RAW_CORNERS = drawn(sensed(chart_srgb()))


@pytest.mark.parametrize("sites", ["rggb", "gbrg"])
def test_a_mosaic_is_calibrated_and_developed(cv2, sites):
    keywords = TWELVE_BITS | {"layout": f"bayer_{sites}"}
    codes = mosaic(twelve_bits(RAW_CHART), sites)
    result = calibrate(codes, **keywords)
    assert result.warnings == []
    assert error(result.profile, sensed(OTHER_COLORS), OTHER_COLORS) < 0.5
    picture = WhiteBalancer(profile=result.profile, develop=True, **keywords).process(codes)
    patches = linear(picture[132:343:70, 132:483:70, ::-1]).reshape(-1, 3)
    assert delta_e(at_exposure_of(chart_srgb(), patches), chart_srgb()).mean() < 1.2


def calibrates_raw_chart(cli, source, *flags):
    corners = ",".join(map(str, RAW_CORNERS))
    ran = cli("calibrate", source, "-o", "p.json", *TWELVE_BIT_FLAGS, "--corners", corners, *flags)
    assert ran.status == 0 and "warning" not in ran.err, ran.err
    return error(Profile.load("p.json"), sensed(OTHER_COLORS), OTHER_COLORS) < 0.5


def test_the_command_takes_a_mosaic(cli):
    Image.fromarray(mosaic(twelve_bits(RAW_CHART), "rggb")).save("mosaic.png")
    assert calibrates_raw_chart(cli, "mosaic.png")


def test_no_keyword_is_ignored():
    levels = {"transfer": "linear", "black_level": 256, "white_level": 4095, "order": "rgb"}
    picture = twelve_bits(RAW_CHART)
    patches = np.rint(256 + 3839 * sensed(chart_srgb()))
    for source, more in ((picture, {"corners": RAW_CORNERS}), (patches, {})):
        profile = calibrate(source, **levels, **more).profile
        assert error(profile, sensed(OTHER_COLORS), OTHER_COLORS) < 0.5
    listed = calibrate([picture] * 2, corners=RAW_CORNERS, **levels).profile
    assert error(listed, sensed(OTHER_COLORS), OTHER_COLORS) < 0.5
    [warning] = calibrate(patches, topic="/a", layout="bayer_rggb", **levels).warnings
    assert warning == "no effect with this source: layout, topic"
    with pytest.raises(TypeError, match="black_level"):
        calibrate(patches, blacklevel=256)


CURVES = {
    "linear values;": lambda x: x,
    "linear values, with black at 1": lambda x: (16 + 239 * x) / 255,
    "a gamma of 1.5": lambda x: x ** (1 / 1.5),
    "shoulder": lambda x: encoded(7 * x**1.7 / (1 + 6 * x**1.7), 1),
}


@pytest.mark.parametrize("said", CURVES)
def test_the_cameras_own_curve_is_found(tmp_path, said):
    curve = CURVES[said]
    light = np.array([0.8, 1, 0.7])
    picture = in_bytes(curve(drawn(sensed(chart_srgb(), light))[0]))
    result = calibrate(picture, order="rgb", corners=RAW_CORNERS)
    assert said in result.verdict and result.warnings == []
    result.profile.save(tmp_path / "p.json")
    others = np.rint(255 * curve(sensed(OTHER_COLORS, light))).astype("u1")
    shown = linear(WhiteBalancer(profile=tmp_path / "p.json", order="rgb").process(others[None])[0])
    assert delta_e(at_exposure_of(OTHER_COLORS, shown), OTHER_COLORS).mean() < 1.5
    assert 0.6 < shown.sum() / OTHER_COLORS.sum() < 1.3  # an ordinary picture, and not a dark one


def test_an_ordinary_camera_gets_no_curve():
    assert "records" not in calibrate(encoded(camera(chart_srgb()))).verdict


@pytest.mark.parametrize("turns", [0, 1, 2])
def test_a_reference_in_any_order_drives_the_search(cv2, turns):
    colors = chart_srgb()[np.random.default_rng(turns).permutation(24)]
    picture = np.rot90(in_bytes(encoded(drawn(camera(colors))[0], 1)), turns)
    result = calibrate(picture, order="rgb", reference=lab_of(colors))
    assert error(result.profile) < 0.8 and result.warnings == []


def test_the_reported_layout(cli, cv2, reported):
    picture = reported / "spyder-layout.png"
    ran = cli("calibrate", picture, "-o", "p.json", "--reference", picture.with_suffix(".csv"))
    assert ran.status == 0 and "warning" not in ran.err
    assert float(re.search(r"left out +(\S+)", ran.out)[1]) < 1


@pytest.mark.parametrize(("columns", "rows", "grid"), [(8, 6, None), (14, 10, (14, 10))])
def test_a_chart_of_any_size(tmp_path, columns, rows, grid):
    rng = np.random.default_rng(0)
    colors = rng.uniform(0.03, 0.7, (columns * rows, 3))
    colors[rng.choice(len(colors), 8, replace=False)] = np.geomspace(0.03, 0.85, 8)[:, None]
    picture, corners = drawn(camera(colors), columns, 30)
    keywords = {"order": "rgb", "corners": corners, "grid": grid, "reference": lab_of(colors)}
    calibrate(in_bytes(encoded(picture, 1)), **keywords).profile.save(tmp_path / "p.json")
    assert error(Profile.load(tmp_path / "p.json")) < 0.8
    with pytest.raises(StreamccError, match="grid"):
        calibrate(picture, **keywords | {"grid": (5, 5)})


def test_a_spydercheckr_is_built_in_and_recognised(cv2, data):
    colors = linear(np.loadtxt(data / "spydercheckr24.csv", delimiter=",", skiprows=1))
    picture = chart_picture(camera(colors))
    for keywords, told in (({"reference": "spydercheckr24"}, 0), ({}, 1)):
        result = calibrate(picture, order="rgb", **keywords)
        assert error(result.profile) < 0.9 and result.profile.reference == "spydercheckr24"
        assert sum("another make" in warning for warning in result.warnings) == told
    usual = calibrate(encoded(camera(chart_srgb())), reference="spydercheckr24")
    assert usual.profile.reference == "after-2014"


def test_a_misprinted_patch_is_named():
    colors = chart_srgb().copy()
    colors[13] *= (1.1, 0.9, 2.2)
    result = calibrate(chart_picture(camera(colors)), order="rgb", corners=CORNERS)
    [warning] = result.warnings
    assert "stained" in warning and warning.endswith(": 14 (green)")
    assert error(result.profile) < 0.9


def test_a_refused_chart_is_drawn(cli):
    shuffled = camera(chart_srgb())[np.random.default_rng(0).permutation(24)]
    Image.fromarray(chart_picture(shuffled)).save("chart.png")
    corners = ",".join(map(str, CORNERS))
    ran = cli("calibrate", "chart.png", "-o", "p.json", "--corners", corners, "--picture", "p.png")
    assert ran.status == 1 and not Path("p.json").exists()
    sheet = np.asarray(Image.open("p.png")).astype(int)
    assert abs(sheet[120, 130] - encoded(shuffled[0])).max() < 8 and sheet.shape[1] > 1000


@pytest.mark.parametrize("kind", ["sensor", "srgb", "untagged linear"])
def test_a_profile_as_plain_numbers(cli, kind):
    lights = [SENSOR, SENSOR * LAMP]
    curve = (lambda x: encoded(x, 1)) if kind == "srgb" else (lambda x: x)
    transfer = "linear" if kind == "sensor" else "srgb"
    shots = [curve(sensed(chart_srgb(), light)) for light in lights]
    calibrate(*shots, transfer=transfer).profile.save("p.json")
    ran = cli("export-matrix", "p.json")
    numbers = json.loads(ran.out)
    assert cli("export-matrix", "p.json", "-o", "n.json").status == 0
    assert json.loads(Path("n.json").read_text()) == numbers
    for light, entry in zip(lights, numbers["lights"], strict=True):
        seen = sensed(OTHER_COLORS, light)
        if kind == "untagged linear":
            seen = np.interp(255 * seen, np.arange(256), numbers["to_linear"])
        result = (seen * entry["gains"]) @ np.transpose(entry["matrix"])
        assert delta_e(at_exposure_of(OTHER_COLORS, result), OTHER_COLORS).mean() < 0.5
        assert entry["mean_delta_e"] <= entry["max_delta_e"] < 3
        assert f"ΔE2000 {entry['mean_delta_e']}" in ran.err


def test_the_numbers_own_up_to_their_error(cli):
    seen = camera(chart_srgb())  # its curve is more than a matrix can follow
    (profile := calibrate(encoded(seen)).profile).save("p.json")
    [entry] = json.loads(cli("export-matrix", "p.json").out)["lights"]
    ours = WhiteBalancer(profile=profile, order="rgb").process(encoded(seen, 1)[None].astype("f4"))
    theirs = ((seen * entry["gains"]) @ np.transpose(entry["matrix"])).clip(0, 1)
    found = delta_e(theirs, linear(ours[0], 1)).mean()
    assert found > 0.5 and entry["mean_delta_e"] == pytest.approx(found, rel=0.3)
