"""A lens's shading, from a plain surface."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from benchmarks import maps
from streamcc import Profile, Rig, StreamccError, WhiteBalancer, calibrate
from tests.calibration.test_calibration import FIXTURE, error
from tests.calibration.test_charts import OTHER_COLORS, RAW_CORNERS, drawn, in_bytes, sensed
from tests.helpers import LAMP, angle, chart_srgb, encoded, linear, scene

WHITE = np.array([0.9, 1, 0.85])


def through_lens(light_rgb, red_loss=0.8):
    height, width = light_rgb.shape[:2]
    down, across = np.mgrid[-0.4 : 0.4 : height * 1j, -0.5 : 0.5 : width * 1j]
    radii = (down**2 + across**2)[..., None]
    return in_bytes(encoded(light_rgb / (1 + radii * np.array([3 + 3 * red_loss, 3, 2.5])), 1))


def wall(light=WHITE, red_loss=0.8, size=(240, 320)):
    return through_lens(np.full((*size, 3), 0.6) * light, red_loss)


@pytest.mark.parametrize("step", [6, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("is_raw", [True, False], ids=["mosaic", "finished"])
@pytest.mark.slow
def test_real_lenses(data, is_raw, step):
    for name, lens in list(maps.lenses())[::step]:
        assert maps.shading_left(lens, is_raw)[1] < 1, name


def test_the_command(cli):
    Image.fromarray(wall()).save("wall.png")
    ran = cli("calibrate", "--flat", "wall.png", "-o", "p.json", "--picture", "p.png")
    assert ran.status == 0 and "strays" in ran.out and "warning" not in ran.err
    assert json.loads(Path("p.json").read_text())["version"] == 3 and Path("p.png").exists()
    Image.fromarray(larger := wall(size=(480, 640))).save("in.png")
    assert maps.most_degrees(larger) > 10
    for devignette, corner_share in ((0, 0.46), (0.5, 0.68), (1, 1)):
        name = f"out-{devignette}.png"
        ran = cli("run", "in.png", name, "--profile", "p.json", "--devignette", devignette)
        assert ran.status == 0 and "warning" not in ran.err
        green = linear(result := np.asarray(Image.open(name)))[..., 1]
        assert maps.most_degrees(result) < 1
        share = green[:8, :8].mean() / green[230:250, 310:330].mean()
        assert share == pytest.approx(corner_share, abs=0.02)
    assert "LUT cannot hold" in cli("export-lut", "p.json", "-o", "x.cube").err
    assert "cannot hold" in cli("export-lut", "--kelvin=3000", "--only=0,0,8,8", "-o", "x.cube").err
    assert "--flat" in cli("calibrate", "-o", "q.json").err


def test_the_light_is_estimated_without_the_shading():
    light_rgb = 0.8 * linear(scene(320, 240)) * LAMP
    plain = WhiteBalancer(order="rgb", estimator="gray-world")
    plain.process(in_bytes(encoded(light_rgb, 1)))
    profile = calibrate(None, flat=wall(), order="rgb").profile
    errors = []
    for settings in ({}, {"profile": profile, "devignette": 1}):
        balancer = WhiteBalancer(order="rgb", estimator="gray-world", **settings)
        balancer.process(through_lens(light_rgb))
        errors.append(angle(balancer.state.illuminant, plain.state.illuminant))
    assert errors[1] < 0.5 < 3 < errors[0]
    (following := WhiteBalancer(order="rgb", profile=profile)).process(through_lens(light_rgb))
    assert angle(following.state.illuminant, LAMP) < 0.5 * angle(LAMP)


def test_a_chart_is_read_without_the_shading(cli):
    chart = through_lens(drawn(sensed(chart_srgb(), WHITE))[0])
    keywords = {"order": "rgb", "corners": RAW_CORNERS}
    lens = calibrate(None, flat=wall(), order="rgb").profile
    plain = calibrate(chart, **keywords).profile
    together = calibrate(chart, flat=wall(), **keywords).profile
    for profile in (together, calibrate(lens, chart, **keywords).profile):
        errors = [
            error(p, 0.7 * sensed(OTHER_COLORS, WHITE), OTHER_COLORS) for p in (profile, plain)
        ]
        assert errors[0] < 0.5 < 1 < errors[1]
        assert maps.most_degrees(WhiteBalancer(profile=profile, order="rgb").process(wall())) < 1

    plain.save("plain.json")
    assert json.loads(Path("plain.json").read_text())["version"] == 2
    calibrate(plain, flat=wall(), order="rgb").profile.save("added.json")
    assert "cannot hold" in cli("export-lut", "added.json", "-o", "added.cube", "--points=5").err
    cli("export-lut", "plain.json", "-o", "plain.cube", "--points=5")
    assert Path("added.cube").read_text() == Path("plain.cube").read_text()
    matched = Rig({"a": plain, "b": together}, match="a", order="rgb").process({"b": wall()})
    assert maps.most_degrees(matched["b"]) < 1


def test_each_light_gets_its_own_map(tmp_path):
    walls = [wall(WHITE, 0.2), wall(LAMP, 1.2)]
    first = calibrate(None, flat=walls[0], order="rgb").profile
    calibrate(first, flat=walls[1], order="rgb").profile.save(tmp_path / "p.json")
    for profile in (tmp_path / "p.json", calibrate(None, flat=walls, order="rgb").profile):
        for light, frame in zip((WHITE, LAMP), walls, strict=True):
            result = WhiteBalancer(profile=profile, order="rgb", gains=1 / light).process(frame)
            assert maps.most_degrees(result) < 1
    assert maps.most_degrees(WhiteBalancer(profile=first, order="rgb").process(walls[1])) > 5


def test_a_version_1_profile_can_take_a_map(tmp_path):
    calibrate(FIXTURE, flat=wall(), order="rgb").profile.save(tmp_path / "p.json")
    again = Profile.load(tmp_path / "p.json")
    np.testing.assert_allclose(again.exact(OTHER_COLORS), Profile.load(FIXTURE).exact(OTHER_COLORS))
    assert maps.most_degrees(WhiteBalancer(profile=again, order="rgb").process(wall(LAMP))) < 1.5


def spoiled(rows, columns, factors):
    picture = wall().astype(float)
    picture[rows, columns] *= factors
    return picture.clip(0, 255).astype("u1")


@pytest.mark.parametrize(
    ("picture", "hint"),
    [
        (spoiled(slice(100, 140), slice(None), 2), "clipped"),
        (wall() // 8, "too dark"),
        (spoiled(slice(None), slice(None), (1, 1, 0)), "no blue"),
        (spoiled(slice(20, 50), slice(250, 290), 0.8), "not plain: something at the top right"),
        (spoiled(slice(150, 240), slice(None), (1, 0.85, 0.8)), "not plain"),
        (scene(320, 240) // 2 + 40, "not plain"),
        (wall()[:20], "at least"),
    ],
    ids=["clipped", "dark", "no blue", "a switch", "a table", "a portrait", "tiny"],
)
def test_a_poor_flat_is_refused(picture, hint):
    with pytest.raises(StreamccError, match=hint):
        calibrate(None, flat=picture, order="rgb")


@pytest.mark.parametrize(
    "change",
    [{"shading": []}, {"shading": [{"gains_rgb": [1]}]}, {"shading": [3]}, {"color_version": 3}],
)
def test_a_damaged_map_is_refused(tmp_path, change):
    calibrate(None, flat=wall()).profile.save(path := tmp_path / "p.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(StreamccError, match="not a usable profile"):
        Profile.load(path)
