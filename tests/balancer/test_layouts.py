"""Arrays as cameras give them, and driving a camera's own gains."""

import subprocess
import sys
import warnings
from collections import deque

import av
import numpy as np
import pytest

from streamcc import Pipeline, StreamccError, WhiteBalancer, calibrate, estimate_illuminant
from streamcc.core.frame import video
from streamcc.sinks.virtual import planes_of
from tests.correction.test_kernels import as_yuv, shown
from tests.helpers import (
    LAMP,
    ROOT,
    adaptation_matrix,
    angle,
    camera,
    cast,
    chart_srgb,
    encoded,
    linear,
    lit,
    mosaic,
    read_clip,
    scene,
    yuv,
)

SENSOR = np.array([0.55, 1, 0.42])  # a raw white
RAW = 0.6 * linear(scene(200, 120)) * SENSOR
YUV = ["nv12", "nv21", "i420", "yuyv", "uyvy"]


@pytest.mark.parametrize(
    ("sites", "dtype", "black", "white"),
    [
        ("rggb", "u2", 256, 4095),
        ("bggr", "u1", 16, 255),
        ("grbg", "u2", 0, 65535),
        ("gbrg", "u2", 64, 1023),
        ("rggb", "u1", 0, 255),
    ],
)
def test_each_site_of_a_mosaic_gets_its_own_gain(sites, dtype, black, white):
    noise = np.random.default_rng(0).normal(0, 0.002, RAW.shape)
    codes = (black + mosaic(RAW + noise, sites) * (white - black)).round().clip(0).astype(dtype)
    codes[:2, :2] = white
    levels = {"layout": f"bayer_{sites}", "black_level": black, "white_level": white}
    balancer = WhiteBalancer(gains=1 / SENSOR, **levels)
    gains = mosaic(np.ones_like(RAW) * adaptation_matrix(SENSOR, "gains").diagonal(), sites)
    wanted = (black + (codes - float(black)) * gains).clip(0, white)
    wanted[:2, :2] = white
    np.testing.assert_allclose(result := balancer.process(codes), wanted, atol=0.6)
    assert result.dtype == dtype and (balancer.process(codes, out=codes) == result).all()


@pytest.mark.parametrize("bits", [8, 12])
@pytest.mark.parametrize("name", ["adaptation", "profile", "estimator"])
def test_a_mosaic_is_balanced_as_its_rgb_is(name, bits):
    settings = {
        "adaptation": {"gains": 1 / SENSOR, "adaptation": "bradford"},
        "profile": {"profile": calibrate(camera(chart_srgb(), SENSOR), transfer="linear").profile},
        "estimator": {"estimator": "gray-world"},
    }[name]
    white, black, dtype = 2**bits - 1, 2**bits // 16, f"u{1 + bits // 9}"
    codes = (black + RAW.repeat(2, 0).repeat(2, 1) * (white - black)).round().astype(dtype)
    plain = ((codes - float(black)) / (white - black)).astype("f4")
    wanted = WhiteBalancer(order="rgb", transfer="linear", **settings).process(plain)
    settings |= {"black_level": black, "white_level": white}
    wanted = black + wanted * (white - black)
    as_rgb = WhiteBalancer(order="rgb", transfer="linear", **settings).process(codes)
    as_sites = WhiteBalancer(layout="bayer_grbg", **settings).process(mosaic(codes, "grbg"))
    np.testing.assert_allclose(as_rgb, wanted, atol=white / 200)
    np.testing.assert_allclose(as_sites, mosaic(wanted, "grbg"), atol=white / 200)


def test_real_scenes_as_mosaics(data):
    from benchmarks.robots import mosaic_errors

    rgb, *mosaics = mosaic_errors(step=3).values()
    assert max(mosaics) < rgb + 0.2


@pytest.mark.parametrize("layout", YUV)
def test_yuv_is_corrected_in_its_own_layout(cv2, layout, tmp_path):
    code = getattr(cv2, f"COLOR_YUV2RGB_{layout.upper()}")
    frame = yuv(lit(scene(202, 122), LAMP), layout)
    before = cv2.cvtColor(frame, code)
    result = (balancer := WhiteBalancer(layout=layout)).process(frame)
    assert cast(before) > 10 and cast(cv2.cvtColor(result, code)) < 0.4 * cast(before)
    balancer.lock()
    (twin := WhiteBalancer(order="rgb")).lock(balancer.state.illuminant)
    as_rgb = twin.process(before)
    assert abs(cv2.cvtColor(result, code).astype(int) - as_rgb).mean() < 1.5
    padded = np.full((len(frame), 256, *frame.shape[2:]), 7, np.uint8)
    for source in (frame, padded[:, :202]):
        padded[:, :202] = frame
        balancer.process(source, out=padded[:, :202])
        assert (padded[:, :202] == result).all() and (padded[:, 202:] == 7).all()
    Pipeline([frame] * 2, tmp_path / "out.mkv", balancer=balancer, quality=0).run()
    assert cast(read_clip(tmp_path / "out.mkv")[0][0], as_rgb) < 1


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_one_channel_passes_through_and_keeps_the_light(dtype):
    balancer, depth = WhiteBalancer(order="rgb"), scene()[..., 0].astype(dtype)
    balancer.process(lit(scene(), LAMP))
    light = balancer.state.illuminant
    for frame in (depth, depth[..., None], depth.T):
        assert np.array_equal(result := balancer.process(frame), frame) and result is not frame
    assert (balancer.state.illuminant == light).all()
    assert estimate_illuminant(depth).confidence == 0


@pytest.mark.parametrize(
    ("settings", "shape", "dtype", "hint"),
    [
        ({"layout": "nv12"}, (100, 64), "u1", "height × 3 / 2"),
        ({"layout": "nv12"}, (96, 64), "u2", "uint8"),
        ({"layout": "yuyv"}, (96, 63, 2), "u1", "even"),
        ({"layout": "bayer_rggb"}, (96, 64, 3), "u1", "mosaic"),
        ({"layout": "bayer_rggb"}, (95, 64), "u1", "even"),
        ({"layout": "bayer_rggb", "black_level": 256}, (96, 64), "u1", "black_level"),
        ({"layout": "bayer"}, (96, 64), "u1", "did you mean"),
        ({}, (96, 64, 2), "u1", "layout="),
    ],
)
def test_what_does_not_fit_is_refused(settings, shape, dtype, hint):
    with pytest.raises(StreamccError, match=hint):
        WhiteBalancer(**settings).process(np.zeros(shape, dtype))


def test_twelve_bits_taken_for_sixteen_get_one_warning():
    twelve, balancer = scene().astype("u2") * 16, WhiteBalancer()
    with pytest.warns(UserWarning, match="white_level") as told:
        for frame in (twelve * 0, twelve // 4, twelve):
            balancer.process(frame)
    assert [warning.filename for warning in told] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        WhiteBalancer(white_level=4095).process(twelve)
        for frame in (twelve * 0, twelve * 16, twelve):  # a true 16 bits, which then go dark
            (balancer := balancer if frame.any() else WhiteBalancer()).process(frame)


@pytest.mark.parametrize("delay", [0, 2, 5])
@pytest.mark.parametrize("kind", ["mosaic", "srgb"])
def test_driving_a_cameras_gains(delay, kind):
    rng, pending, track = np.random.default_rng(0), deque([np.ones(3)] * (delay + 1)), []
    sensor = {"layout": "bayer_rggb", "black_level": 256, "white_level": 4095}
    balancer, idle = (
        WhiteBalancer(order="rgb", **sensor if kind == "mosaic" else {}) for _ in "ab"
    )

    def shot(light):
        if kind == "srgb":
            return encoded(light).round().astype("u1")
        return (256 + mosaic(light, "rggb").clip(0, 1) * 3839).round().astype("u2")

    for k in range(180):
        light = 1.3 * RAW * (LAMP if k >= 90 else 1) + rng.normal(0, 0.001, RAW.shape)
        used = pending.popleft()
        result = balancer.process(shot(light * used), k / 30, camera_gains=used)
        pending.append(balancer.state.gains)
        track.append(np.log(balancer.state.gains))
        right = idle.process(shot(light), k / 30)
        if k == 90:  # the frame is right although the camera is late
            scale = np.median(result / right.clip(1))
            assert np.median(abs(result / right.clip(1) / scale - 1)) < 0.05
    assert balancer.state.gains[1] == 1 and angle(balancer.state.gains, idle.state.gains) < 1.5
    for part, start in ((np.array(track[:90]), 0), (np.array(track[90:]), track[89])):
        assert abs(part[30:] - part[-1]).max() < 0.02
        assert ((part - part[-1]) * np.sign(part[-1] - start)).max() < 0.02


def test_a_data_loader_gets_what_the_robot_got(tmp_path):
    frames = [lit(np.roll(scene(), k, 1), LAMP ** (k / 20))[..., ::-1] for k in range(24)]
    np.save(path := tmp_path / "episode.npy", frames)
    said = subprocess.check_output([sys.executable, ROOT / "demos/data_loader.py", path], text=True)
    assert said.startswith("24 of 24")


@pytest.mark.parametrize("matrix", ["ITU601", "ITU709"])
@pytest.mark.parametrize("name", ["yuvj422p", "yuv420p", "yuyv422", "nv21", "yuv444p"])
def test_a_virtual_camera_gets_limited_bt601(name, matrix):
    frame = as_yuv(scene(322, 240), name, matrix)
    wanted = yuv(
        255 * shown(frame, (0.299, 0.114) if "601" in matrix else (0.2126, 0.0722)), "i420"
    )
    errors = abs(planes_of(frame, 322, 240).astype(int) - wanted.ravel())
    assert errors.mean() < (0.6 if "444" in name else 0.1) and np.percentile(errors, 99) <= 3


@pytest.mark.parametrize("start", ["rgb24", "yuv444p"])
def test_converting_to_and_from_bt2020(start):
    frame = (
        av.VideoFrame.from_ndarray(scene(), "rgb24") if start == "rgb24" else as_yuv(scene(), start)
    )
    wide = video.convert(frame, "yuv444p10le", coding=(9, False))
    assert abs(255 * shown(wide, (0.2627, 0.0593)) - scene()).mean() < 0.7
    assert abs(video.convert(wide, "rgb24").to_ndarray().astype(int) - scene()).mean() < 0.7
