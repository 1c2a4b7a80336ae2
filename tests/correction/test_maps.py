"""Corrections that vary across the frame, against a float64 reference."""

import copy
import json
from pathlib import Path

import av
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from benchmarks import maps
from streamcc import Pipeline, StreamccError, WhiteBalancer
from streamcc.core.frame import video
from tests.correction.test_kernels import as_yuv, shown, stored
from tests.helpers import (
    LAMP,
    SRGB_TO_XYZ,
    adaptation_matrix,
    angle,
    assert_close_colour,
    encoded,
    linear,
    lit,
    mosaic,
    read_clip,
    scene,
    write_clip,
    yuv,
)

DOWN, ACROSS = np.meshgrid(np.linspace(0, 1, 25), np.linspace(0, 1, 33), indexing="ij")
RADII = (ACROSS - 0.45) ** 2 + 0.6 * (DOWN - 0.55) ** 2
GAINS = np.stack([1 + 4 * RADII + 0.3 * ACROSS, 1 + 3 * RADII, 1 + 2 * RADII + 0.2 * DOWN])


def lens_profile(folder, transfer="srgb"):
    """Written by hand, as `docs/profile-format.md` describes it."""
    document = {
        "format": "streamcc-profile",
        "version": 3,
        "color_version": 0,
        "reference": "",
        "transfer": transfer,
        "rgb_to_xyz": SRGB_TO_XYZ.tolist(),
        "shading": [{"white_rgb": [1, 1, 1], "gains_rgb": GAINS.tolist()}],
    }
    (path := folder / "lens.json").write_text(json.dumps(document))
    return path


def gains_for(height, width, devignette):
    places = np.meshgrid(*((np.arange(n) + 0.5) / n for n in (height, width)), indexing="ij")
    grid = np.moveaxis(GAINS / GAINS[1] ** (1 - devignette), 0, -1)
    return RegularGridInterpolator((DOWN[:, 0], ACROSS[0]), grid)(tuple(places))


def shaded(width, height, devignette):
    return 0.7 * linear(scene(width, height)) * LAMP / gains_for(height, width, devignette)


def corrected(before, devignette, adaptation="gains"):
    evened = before * gains_for(*before.shape[:2], devignette)
    return (evened @ adaptation_matrix(LAMP, adaptation).T).clip(0, 1)


@pytest.mark.parametrize(
    ("dtype", "white", "channels", "adaptation", "devignette"),
    [
        ("u1", 255, 3, "gains", 0),
        ("u1", 255, 3, "gains", 1),
        ("u1", 255, 4, "bradford", 0.5),
        ("u2", 65535, 3, "gains", 1),
        ("f4", 1, 3, "gains", 1),
    ],
)
def test_rgb(tmp_path, dtype, white, channels, adaptation, devignette):
    codes = np.ones((151, 203, channels), dtype)
    codes[..., :3] = encoded(shaded(203, 151, devignette), white) + 0.5 * (dtype != "f4")
    settings = {"gains": 1 / LAMP, "adaptation": adaptation, "devignette": devignette}
    balancer = WhiteBalancer(profile=lens_profile(tmp_path), order="rgb", threads=2, **settings)
    wanted = corrected(linear(codes[..., :3], white), devignette, adaptation)
    assert_close_colour(linear(balancer.process(codes)[..., :3], white), wanted)


@pytest.mark.parametrize(
    ("name", "devignette"),
    [
        ("yuv420p", 0),
        ("yuv420p", 1),
        ("yuv420p10le", 1),
        *(
            pytest.param(name, 1, marks=pytest.mark.slow)
            for name in ("nv12", "yuyv422", "yuv444p", "yuv440p", "p010le", "yuv444p12le")
        ),
    ],
)
def test_yuv(tmp_path, name, devignette):
    before = as_yuv(np.rint(encoded(shaded(412, 410, devignette))).astype("u1"), name)
    balancer = WhiteBalancer(profile=lens_profile(tmp_path), gains=1 / LAMP, devignette=devignette)
    wanted = corrected(linear(shown(before), 1), devignette)
    assert_close_colour(linear(shown(balancer.process(before)), 1), stored(wanted, name))


@pytest.mark.parametrize(("dtype", "black", "white"), [("u1", 16, 255), ("u2", 256, 4095)])
def test_mosaics(tmp_path, dtype, black, white):
    codes = np.rint(black + (white - black) * mosaic(shaded(402, 300, 0.3), "grbg")).astype(dtype)
    settings = {"layout": "bayer_grbg", "black_level": black, "white_level": white}
    settings |= {"profile": lens_profile(tmp_path, "linear"), "gains": 1 / LAMP, "devignette": 0.3}
    wanted = black + (codes - float(black)) * mosaic(
        gains_for(300, 402, 0.3) * adaptation_matrix(LAMP, "gains").diagonal(), "grbg"
    )
    result = WhiteBalancer(**settings).process(codes)
    np.testing.assert_allclose(result, wanted, atol=0.7, rtol=0.003)
    picture = WhiteBalancer(develop=True, order="rgb", **settings).process(codes)
    right = corrected(shaded(402, 300, 0.3), 0.3)
    by_blocks = [x.reshape(10, 30, 6, 67, 3).mean((1, 3)) for x in (linear(picture), right)]
    np.testing.assert_allclose(*by_blocks, rtol=0.03, atol=0.002)


@pytest.mark.parametrize("name", ["rgb24", "yuv420p"])
def test_a_gray_ramp_shows_no_bands_or_blocks(tmp_path, name):
    ramp = np.linspace(20, 130, 1280)[:, None] * np.ones((720, 1, 3))
    frame = av.VideoFrame.from_ndarray(np.rint(ramp).astype("u1"), "rgb24").reformat(format=name)
    balancer = WhiteBalancer(profile=lens_profile(tmp_path), gains=(1, 1, 1), devignette=1)
    result = balancer.process(frame).to_ndarray().astype(int)[:720]
    assert abs(np.diff(result, axis=0)).max() <= 1
    assert abs(np.diff(result, axis=1)).max() <= 2  # one code of the input, and the gain on it


def test_blown_highlights_stay_white_and_no_strength_changes_nothing(tmp_path):
    frame = lit(scene(), LAMP)
    frame[:20] = frame[-20:] = 255
    settings = {"profile": lens_profile(tmp_path), "order": "rgb"}
    for more in ({}, {"adaptation": "camera", "devignette": 1}):
        result = WhiteBalancer(**settings, **more).process(frame)
        assert (result[:20] == 255).all() and (result[-20:] == 255).all()
    assert (WhiteBalancer(strength=0, **settings).process(frame) == frame).all()


def spot_angles(picture):
    return [angle(linear(picture[y : y + h, x : x + w]).mean((0, 1))) for x, y, w, h in maps.SPOTS]


@pytest.mark.parametrize("kind", [0, 1])
def test_three_spots_leave_less_than_half_the_error_of_one(kind):
    assert maps.spots_left(3, kind) < 0.5 * maps.spots_left(1, kind)


def test_between_spots_the_change_is_smooth_and_has_no_overshoot():
    wall = np.full((240, 320, 3), 0.3, np.float32)
    frame = wall.copy()
    for (x, y, w, h), light in zip(maps.SPOTS, ((1, 1, 1), (0.7, 0.9, 1), LAMP), strict=True):
        frame[y : y + h, x : x + w] *= light
    balancer = WhiteBalancer(gray_region=maps.SPOTS, order="rgb", transfer="linear")
    balancer.process(frame)
    balancer.lock()
    log_gains = np.log(balancer.process(wall))
    for first, second, low, high in ((0, 1, 0.7 / 0.9, 1 / 0.72), (0, 2, 0.7, 1 / 0.42)):
        removed = log_gains[..., second] - log_gains[..., first]
        assert np.log(low) - 0.01 < removed.min() < removed.max() < np.log(high) + 0.01
        assert max(abs(np.diff(removed, axis=axis)).max() for axis in (0, 1)) < 0.01


def test_the_map_stays_while_the_overall_light_is_followed():
    frame, _ = maps.room(maps.SPOTS, 1)
    balancer = WhiteBalancer(gray_region=maps.SPOTS, order="rgb")
    for _ in range(60):
        assert max(spot_angles(first := balancer.process(frame))) < 0.7
    covered = frame.copy()
    covered[60:76, 16:32] = (200, 30, 30)
    for _ in range(30):
        result = balancer.process(covered)
    assert abs(result.astype(int) - first)[100:].max() <= 3

    restarted = WhiteBalancer(gray_region=maps.SPOTS, order="rgb")
    restarted.restore_state(json.loads(json.dumps(balancer.save_state())))
    for other in (restarted, copy.copy(balancer)):
        assert abs(other.process(covered).astype(int) - first)[100:].max() <= 3

    for _ in range(30):
        result = balancer.process(lit(frame, (1, 0.85, 0.65)))
    assert max(spot_angles(result)) < 2


def test_a_spot_is_measured_once_it_can_be_seen(caplog):
    frame, _ = maps.room(maps.SPOTS, 0)
    balancer = WhiteBalancer(gray_region=maps.SPOTS[:2], order="rgb")
    for shown_frame in (frame * 0, frame * 0, frame):
        result = balancer.process(shown_frame)
    assert max(spot_angles(result)[:2]) < 0.7 < spot_angles(result)[2]
    assert caplog.text.count("black or clipped") == 2
    balancer.configure(gray_region=maps.SPOTS)
    assert max(spot_angles(balancer.process(frame))) < 0.7
    assert max(spot_angles(balancer.process(frame.repeat(2, 0).repeat(2, 1))[::2, ::2])) < 1


@pytest.mark.parametrize("more", [[], ["--two-pass"], ["--estimator", "gray-world"]])
def test_gray_regions_as_flags(cli, more):
    write_clip("in.mkv", [maps.room(maps.SPOTS, 0)[0]] * 5, "ffv1", "bgr0")
    flags = [f"--gray-region={','.join(map(str, box))}" for box in maps.SPOTS]
    ran = cli("run", "in.mkv", "out.mkv", *flags, *more)
    assert ran.status == 0 and "warning" not in ran.err
    assert max(spot_angles(read_clip("out.mkv")[0][-1])) < 1


@pytest.mark.parametrize(
    "value", ["[[16, 60, 16, 16], [288, 50, 16, 16]]", '["16,60,16,16", "288,50,16,16"]']
)
def test_gray_regions_in_a_config(cli, value):
    write_clip("in.mkv", [maps.room(maps.SPOTS, 0)[0]], "ffv1", "bgr0")
    Path("c.toml").write_text(f"gray-region = {value}")
    assert cli("run", "in.mkv", "out.mkv", "--config", "c.toml").status == 0
    assert max(spot_angles(read_clip("out.mkv")[0][0])[1:]) < 1
    assert "LUT" in cli("export-lut", "in.mkv", "-o", "x.cube", "--config", "c.toml").err


@pytest.mark.parametrize(
    ("settings", "hint"),
    [
        ({"gray_region": [(0, 0, 8, 8), (0, 0, 8)]}, "x, y, width"),
        ({"gray_region": [(0, 0, 8, 8)] * 2}, "twice"),
        ({"gray_region": [(0, 0, 8, 8), (155, 0, 8, 8)]}, "leaves"),
        ({"gray_region": maps.SPOTS, "gray_colors": [(1, 1, 1)]}, "for each"),
        ({"only": (100, 0, 100, 8), "gains": (1, 1, 2)}, "leaves"),
        ({"only": (0, 0, 8, 8), "develop": True}, "every pixel"),
    ],
)
def test_bad_boxes_are_refused(settings, hint):
    with pytest.raises(StreamccError, match=hint):
        WhiteBalancer(**settings).process(scene())


@pytest.mark.parametrize("layout", [None, "nv12", "i420", "yuyv", "bayer_rggb"])
@pytest.mark.parametrize("box", [(20, 30, 100, 60), (21, 31, 139, 58), (3, 3, 1, 1)])
def test_only_the_box_changes(layout, box):
    x, y, width, height = box
    warm = lit(scene(), LAMP)
    inside = np.zeros(warm.shape, np.uint8)
    inside[y : y + height, x : x + width] = 1

    def packed(rgb):
        return rgb if not layout else mosaic(rgb, "rggb") if "bayer" in layout else yuv(rgb, layout)

    # A sample that no pixel outside the box has a share in is blind to whatever lies there.
    others = [np.where(inside, warm, np.uint8(fill)) for fill in ((255, 0, 0), (0, 90, 255))]
    is_own = packed(others[0]) == packed(others[1])
    frame = packed(warm)
    whole = WhiteBalancer(gains=1 / LAMP, layout=layout).process(frame)
    balancer = WhiteBalancer(gains=1 / LAMP, layout=layout, only=box)
    result = balancer.process(frame)
    assert (result == frame)[~is_own].all()
    assert ((result == frame) | (result == whole)).all()
    assert (result == whole)[is_own].mean() >= (1 if x % 2 == 0 else 0.95 if width > 1 else 0)
    assert (balancer.process(frame, out=frame) == result).all()


def test_interlaced_video_under_a_map_and_in_a_box(tmp_path):
    plain = as_yuv(np.rint(encoded(shaded(160, 120, 1))).astype("u1"), "yuv420p")
    fields = video.filtered(plain, ("setfield", "tff"))
    settings = {"profile": lens_profile(tmp_path), "gains": 1 / LAMP, "devignette": 1}
    before, wanted, whole, boxed = (
        frame.to_ndarray()[:120].astype(int)
        for frame in (
            plain,
            WhiteBalancer(**settings).process(plain),
            WhiteBalancer(**settings).process(fields),
            WhiteBalancer(only=(20, 30, 100, 60), **settings).process(fields),
        )
    )
    assert abs(whole - wanted).mean() < 1
    assert abs(boxed - whole)[32:88, 20:120].max() <= 1
    boxed[32:88, 20:120] = before[32:88, 20:120]
    assert (boxed == before).all()


def test_a_box_under_a_map_gets_its_own_part_of_it(tmp_path):
    settings = {"profile": lens_profile(tmp_path), "gains": 1 / LAMP}
    whole = WhiteBalancer(**settings).process(scene())
    part = WhiteBalancer(only=(90, 10, 60, 50), **settings).process(scene())
    assert abs(part.astype(int) - whole)[10:60, 90:150].max() <= 1


def test_a_picture_in_a_picture(reported):
    path = reported / "picture-in-picture.mp4"
    *_, (frame, _) = Pipeline(path, balancer=WhiteBalancer(only=(344, 134, 128, 128)))
    after = frame.to_ndarray(format="rgb24")
    before = read_clip(path)[0][-1]
    inset = np.s_[134:262, 344:472]
    alone = WhiteBalancer(order="rgb").process(before[inset])
    means = [linear(picture).mean((0, 1)) for picture in (after[inset], alone, before[inset])]
    assert angle(means[0], means[1]) < 2.5 and angle(means[0]) < angle(means[2]) - 5
    after[132:264, 342:474] = before[132:264, 342:474]
    assert (after == before).all()
