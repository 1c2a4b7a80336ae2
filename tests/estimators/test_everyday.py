"""`auto` on what people point it at, and the estimator for water."""

import av
import numpy as np
import pytest
from PIL import Image, ImageDraw

from benchmarks import everyday, steadiness
from streamcc import WhiteBalancer, estimate_illuminant
from tests.helpers import angle, encoded, linear, lit, scene

NOISE = np.random.default_rng(0).normal(1, 0.06, (120, 160, 1))


def light(rgb):
    return estimate_illuminant(np.asarray(rgb, np.uint8), order="rgb").illuminant


@pytest.mark.parametrize(
    "gains", [(0.55, 1, 0.6), (1, 0.6, 1), (1, 0.62, 0.78)], ids=["green", "magenta", "pink"]
)
def test_strange_casts(gains):
    assert angle(light(lit(scene(), gains)), gains) < 0.4 * angle(gains)


def test_a_pink_wall_stays_pink():
    room = scene().copy()
    room[:, :100] = (np.linspace(1, 0.8, 120)[:, None, None] * (225, 160, 175) * NOISE**0.2)[
        :, :100
    ]
    assert angle(light(room)) < 4


@pytest.mark.parametrize("depth", [1, 1.8])
def test_a_face_that_fills_the_view_is_not_turned_gray(depth):
    face = encoded(linear(scene(512, 512)[75:165, 185:265]) ** depth).astype(np.uint8)
    before, after = (p.mean((0, 1)) for p in (face, WhiteBalancer(order="rgb").process(face)))
    assert after[0] - after[2] > 0.75 * (before[0] - before[2])


def bars():
    colors = [(1, 1, 1), (1, 1, 0), (0, 1, 1), (0, 1, 0), (1, 0, 1), (1, 0, 0), (0, 0, 1)]
    return np.repeat(np.tile(np.array(colors) * 191, (90, 1, 1)), 23, 1)


def page(paper, ink, bar):
    image = Image.new("RGB", (640, 360), paper)
    pen = ImageDraw.Draw(image)
    pen.rectangle((0, 0, 640, 40), bar)
    for line in range(14):
        pen.text((30, 60 + 20 * line), "The quick brown fox jumps over the lazy dog. " * 2, ink)
    return np.asarray(image)


@pytest.mark.parametrize(
    "picture",
    [bars(), page("white", "black", "#2060c0"), page("#282c34", "#e0e0e0", "#d07020")],
    ids=["bars", "slide", "editor"],
)
def test_graphics_stay_as_they_are(picture):
    assert angle(light(picture)) < 1


@pytest.mark.parametrize("name", ["page-under-lamp.png", "microscope-slide.png"])
def test_paper_and_bare_glass_come_out_gray(reported, name):
    picture = np.asarray(Image.open(reported / name).convert("RGB"))
    is_bare = picture[..., 1] >= np.quantile(picture[..., 1], 0.8)
    corrected = WhiteBalancer(order="rgb").process(picture)
    assert angle(linear(picture[is_bare]).mean(0)) > 14
    assert angle(linear(corrected[is_bare]).mean(0)) < 4


def test_a_green_screen_does_not_hide_the_lamp(reported):
    balancer = WhiteBalancer(order="rgb")
    with av.open(reported / "green-screen.mp4") as container:
        for frame in container.decode(video=0):
            balancer.process(frame, frame.time)
    assert angle(balancer.state.illuminant, (1, 0.66, 0.36)) < 6


@pytest.mark.parametrize("color", [(30, 70, 190), (40, 170, 70)], ids=["blue", "green"])
def test_a_backdrop_is_not_taken_for_the_light(color):
    y, x = np.mgrid[:120, :160]
    is_behind = ((x - 72) / 45) ** 2 + ((y - 85) / 80) ** 2 > 1
    backdrop = color * np.linspace(1, 0.8, 160)[:, None] * NOISE**0.2
    assert angle(light(np.where(is_behind[..., None], backdrop, scene()))) < 4


def test_the_mild_cast_on_the_dog(data):
    _, lights = steadiness.ours(steadiness.load("phone-1080p.mp4"))
    assert (angle(lights) > 5).all() and (lights[:, 0] > lights[:, 2]).all()


def test_places_faces_and_the_expected_error(data):
    for folder, plain, cast in (("coco", 2.0, 4.5), ("faces", 3.5, 6.5)):
        pictures = list(map(everyday.read, everyday.set_aside(folder)))
        assert everyday.scored(everyday.with_cast(pictures, None))[:, 1].mean() <= plain
        _, real, expected = everyday.scored(everyday.with_cast(pictures, "usual")).T
        assert real.mean() <= cast
        assert 0.7 < expected.mean() / real.mean() < 1.3


def test_under_water(data):
    assert everyday.underwater(estimator="underwater").mean() <= 8


def test_lost_red_comes_from_green_and_not_from_noise():
    deep = lit(scene(), (0, 0.6, 0.8))
    deep[..., 0] = np.random.default_rng(0).integers(0, 12, deep.shape[:2])
    result = WhiteBalancer(estimator="underwater", order="rgb").process(deep).astype(float)
    assert angle(linear(result).mean((0, 1))) < 5
    assert np.corrcoef(result[..., 0].ravel(), deep[..., 1].ravel())[0, 1] > 0.98


@pytest.mark.parametrize("red", [0, 0.15])
def test_under_water_is_steady_and_follows_a_dive(red):
    balancer, lights, whole = (
        WhiteBalancer(estimator="underwater", order="rgb"),
        [],
        scene(300, 200),
    )
    for k in range(300):
        water = red, 0.7 - 0.3 * np.clip(k / 100 - 1, 0, 1), 0.8
        left = round(30 + 25 * np.sin(k / 20))
        balancer.process(lit(whole[:, left : left + 240], water))
        lights.append(balancer.state.illuminant)
    moves = angle(lights[1:], lights[:-1])
    assert moves[:99].max() < 0.15 and moves.max() < 0.7  # the dive itself is 0.2° a frame
    assert angle(lights[-1], np.multiply(lights[99], (1, 0.4 / 0.7, 1))) < 3
